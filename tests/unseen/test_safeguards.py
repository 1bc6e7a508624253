"""Generated problems that the search got wrong as a rule, before the safeguard that is named."""

from itertools import islice

import pytest
from unseen import references
from unseen.trial import Settings, trial

BOTH = ("lower", "upper")
CASES = {
    "each mode screened from its own design points": (17, "black-box", [0, 0.5, 1], BOTH),
    "screening in other directions": (139, "formula", [0], BOTH),
    "last calls kept for tests": (9, "adaptive", [0], ["upper"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_at_least_two_of_six_seeds_are_right_and_converged(name):
    """These are hard enough that any one seed may fail."""
    seed, form, alphas, sides = CASES[name]

    def is_right(rng):
        bounds = trial(seed, references.read()[seed], Settings(form, alphas, rng))["bounds"]
        found = {(b["verdict"], b["status"]) for b in bounds if b["side"] in sides}
        return found == {("right", "converged")}

    assert len([*islice(filter(is_right, range(1, 7)), 2)]) == 2

"""Each safeguard of the search, on a generated problem whose bound is wrong without it."""

import pytest
from unseen import references
from unseen.trial import Settings, trial

SLOW = pytest.mark.slow
BOTH = ("lower", "upper")


def case(name, *values, marks=()):
    return pytest.param(*values, id=name, marks=marks)


@pytest.mark.parametrize(
    ("seed", "settings", "sides"),
    [
        case(
            "each mode screened from its own design points",
            *(17, Settings("black-box", [0, 0.5, 1], 1), BOTH),
            marks=SLOW,
        ),
        case("screening in other directions", 139, Settings("formula", [0], 1), BOTH, marks=SLOW),
        case("a bounded slope correction", 44, Settings("formula", [0], 1), ["lower"], marks=SLOW),
        case("last calls kept for tests", 9, Settings("adaptive", [0], 1), ["upper"], marks=SLOW),
    ],
)
def test_the_bound_is_right_and_converged(seed, settings, sides):
    record = trial(seed, references.read()[seed], settings)
    found = {(b["verdict"], b["status"]) for b in record["bounds"] if b["side"] in sides}
    assert found == {("right", "converged")}

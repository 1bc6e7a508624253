"""What must hold of any bounds of p_F, tried on generated problems with no reference."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from unseen.generator import generate
from unseen.trial import problem_of

from optrel import FailureProbability

QUICK, MORE = (11, 56), (22, 29, 34, 45)
pytestmark = pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in MORE)]
)
# Two estimates, each with a CoV of 1% and at the end of its own search.
TOLERANCE = 0.08


def solved(case, alpha, rng):
    result = FailureProbability(problem_of(case)).solve(alpha=alpha, rng=rng)
    assert result.is_complete
    return {cut.alpha: np.array([cut.lower.value, cut.upper.value]) for cut in result.cuts}


@cache
def swept(seed):
    return solved(generate(seed), [0, 0.5, 1], rng=1)


def precise(case, theta):
    """The problem with each imprecise quantity fixed."""
    at = dict(zip(case.quantities, map(float, theta), strict=True))

    def fixed(entries):
        return {key: at.get(value, value) for key, value in entries.items()}

    return replace(
        case,
        variables={
            n: replace(v, parameters=fixed(v.parameters)) for n, v in case.variables.items()
        },
        constants=case.constants | {name: at[name] for name in case.inputs},
        correlations=fixed(case.correlations),
        quantities={},
        inputs=[],
    )


def test_a_level_alone_agrees_with_that_level_in_a_sweep(seed):
    alone = solved(generate(seed), [0.5], rng=1)
    np.testing.assert_allclose(alone[0.5], swept(seed)[0.5], rtol=TOLERANCE)


def test_random_seeds_agree(seed):
    for alpha, bounds in solved(generate(seed), [0, 0.5, 1], rng=2).items():
        np.testing.assert_allclose(bounds, swept(seed)[alpha], rtol=TOLERANCE)


def test_no_point_of_the_cut_beats_the_bounds(seed):
    case, (lower, upper) = generate(seed), swept(seed)[0]
    low, high = case.cut(0)
    # Half the coordinates lie at an end, where most extremes are.
    shares = np.random.default_rng(seed).uniform(-0.5, 1.5, (8, len(low))).clip(0, 1)
    for theta in low + np.unique(shares, axis=0) * (high - low):
        value = solved(precise(case, theta), [0], rng=3)[0][1]
        assert lower * (1 - TOLERANCE) <= value <= upper * (1 + TOLERANCE), theta

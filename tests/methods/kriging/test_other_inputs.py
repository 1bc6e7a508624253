"""The surrogate is of g alone, so it serves discrete variables and free p-boxes too."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import poisson

from optrel import (
    BlackBox,
    FailureProbability,
    Interval,
    Normal,
    OptrelError,
    Problem,
    RandomSet,
    SciPyDistribution,
)


def test_a_rare_impact_governs_and_is_only_ever_present_or_absent(logged, holds):
    box, calls = logged(lambda hit, x, y: 6 - x - hit * (4 + y))
    variables = {"hit": SciPyDistribution("bernoulli", p=Interval(1e-4, 1e-3))}
    problem = Problem(box, variables | dict.fromkeys("xy", Normal(0, 1)))
    result = FailureProbability(problem).solve(rng=1, max_calls=150)
    assert result.method == "adaptive"
    for bound, p in ((result.cut(0).lower, 1e-4), (result.cut(0).upper, 1e-3)):
        holds(bound, (1 - p) * ndtr(-6) + p * ndtr(-(2**0.5)))
    assert {hit for hit, _, _ in calls} == {0, 1}


def test_a_count_of_shocks(holds):
    variables = {"n": SciPyDistribution("poisson", mu=2), "x": Normal(0, 1)}
    problem = Problem(BlackBox(lambda n, x: 6 - 0.5 * n - x), variables)
    counts = np.arange(40)
    truth = poisson(2).pmf(counts) @ ndtr(0.5 * counts - 6)
    holds(FailureProbability(problem, "adaptive").solve(rng=1).cut(0).upper, truth)


@pytest.mark.parametrize("method", ["adaptive", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_free_p_box_fails_on_both_sides_at_once(logged, holds, method):
    box, calls = logged(lambda x: 9 - x**2)
    problem = Problem(box, {"x": Normal(Interval(-0.5, 0.5), 1, pbox="free")})
    result = FailureProbability(problem, method).solve(rng=1, max_calls=100)
    assert (result.method, result.calls) == ("adaptive", len(calls))
    holds(result.cut(0).upper, 2 * ndtr(-2.5))  # twice what any one normal law gives
    holds(result.cut(0).lower, 2 * ndtr(-3.5))
    assert result.cut(0).upper.details["real_g"] == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_free_p_boxes_beside_other_variables(holds):
    variables = dict.fromkeys("ab", Normal(Interval(-0.3, 0.3), 1, pbox="free"))
    variables |= dict.fromkeys("cde", Normal(0, 1))
    problem = Problem(BlackBox(lambda a, b, c, d, e: 8 - a - b - c - d - e), variables)
    result = FailureProbability(problem, "adaptive").solve(side="upper", rng=1)
    holds(result.cut(0).upper, ndtr(-7.4 / 5**0.5))
    assert result.calls < 80


def test_a_free_p_box_has_no_program_and_keeps_to_a_small_budget():
    problem = Problem(BlackBox(lambda x: 9 - x**2), {"x": Normal(Interval(-1, 1), 1, pbox="free")})
    pf = FailureProbability(problem, "adaptive")
    with pytest.raises(OptrelError, match="no program"):
        pf.program()
    result = pf.solve(rng=1, max_calls=8, side="upper")
    assert (result.calls, result.cut(0).upper.status) == (8, "stopped")


def test_a_random_set_is_refused_by_name():
    variables = {"x": Normal(0, 1), "z": RandomSet([(0, 1, 0.7), (0.5, 2, 0.3)])}
    with pytest.raises(OptrelError, match="random set"):
        FailureProbability(Problem("4 - x - z", variables), "adaptive")

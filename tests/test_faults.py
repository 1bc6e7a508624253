"""Kinds of fault that users of reliability programs report, each against a closed form."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from optrel import (
    BlackBox,
    FailureProbability,
    Fuzzy,
    InputError,
    Interval,
    Normal,
    Problem,
    ReliabilityIndex,
    Uniform,
)

STANDARD = Normal(0, 1)
SHIFTED = Normal(Interval(0, 1), 1)


def pf(g, method="form", **variables):
    return FailureProbability(Problem(g, variables), method).solve(rng=1)


def beta(g, **variables):
    return ReliabilityIndex(Problem(g, variables)).solve(rng=1)


def ends(result):
    return [result.cut(0).lower.value, result.cut(0).upper.value]


def test_a_design_point_lies_on_the_limit_state():
    cut = beta("20 - x**3 - y**3 - x*y", x=SHIFTED, y=STANDARD).cut(0)
    for x, y in (bound.point.values() for bound in (cut.lower, cut.upper)):
        assert x**3 + y**3 + x * y == pytest.approx(20, rel=1e-6)


def test_a_minimum_of_g_above_zero_is_no_design_point():
    assert ends(pf("0.01 + (x - 2)**2", x=SHIFTED)) == [0, 0]


def test_a_variable_that_g_does_not_use():
    result = pf("3 - x", x=SHIFTED, idle=SHIFTED)
    assert ends(result) == pytest.approx(ndtr([-3, -2]))
    assert any("idle" in warning for warning in result.warnings)


@pytest.mark.parametrize("g", ["4.5 - x*y", BlackBox(lambda x, y: 4.5 - x * y)])
def test_no_slope_at_the_mean(g):
    assert ends(beta(g, x=STANDARD, y=STANDARD)) == pytest.approx([3, 3], rel=1e-4)


def test_a_mean_that_already_fails():
    assert ends(beta("0.25 - x", x=SHIFTED)) == pytest.approx([-0.75, 0.25])
    assert ends(pf("0.25 - x", x=SHIFTED)) == pytest.approx(ndtr([-0.25, 0.75]))


@pytest.mark.parametrize("method", ["form", "auto"])
def test_probabilities_of_exactly_zero_and_one(method):
    assert ends(pf("k - x", method, x=Uniform(0, 1), k=Interval(-1, 2))) == [0, 1]


@pytest.mark.parametrize(
    "g", ["sqrt(x + 1) + 1", lambda x: math.sqrt(x + 1) + 1, BlackBox(lambda x: math.nan)]
)
def test_where_g_is_undefined_is_not_taken_for_safe(g):
    sampled = FailureProbability(Problem(g, {"x": SHIFTED}), "monte-carlo", samples=500)
    upper = sampled.solve(rng=1).cut(0).upper
    assert (upper.status, upper.value) == ("failed", None)
    assert "undefined" in upper.message


def test_a_model_that_takes_only_scalars():
    def g(x):
        return 3 - x if x > 0 else 3 - math.tanh(x)

    assert ends(pf(g, x=SHIFTED)) == pytest.approx(ndtr([-3, -2]), rel=1e-4)


def test_a_deviation_that_turns_negative_inside_a_cut():
    with pytest.raises(InputError, match=r"'x'.*std"):
        pf("3 - x", x=Normal(0, Fuzzy(-0.1, 1, 2)))


def test_intervals_of_zero_width():
    result = pf("k - x", x=Normal(Interval(1, 1), Fuzzy(1, 1, 1)), k=Interval(3, 3))
    assert ends(result) == pytest.approx(ndtr([-2, -2]))


def test_the_search_goes_past_eight_deviations():
    assert ends(beta("20 - x", x=SHIFTED)) == pytest.approx([19, 20])
    assert ends(pf("20 - x", x=SHIFTED)) == pytest.approx(ndtr([-20, -19]), rel=1e-4, abs=0)


@pytest.mark.parametrize("method", ["form", "auto", "importance"])
def test_a_support_that_moves_with_theta(method):
    result = pf("4 - x", method, x=Uniform(0, Interval(3, 5)))
    assert ends(result) == pytest.approx([0, 0.2], rel=0.05)


def test_an_extreme_inside_the_box():
    upper = pf("2 + (k - 0.3)**2 - x", x=STANDARD, k=Interval(-1, 1)).cut(0).upper
    assert upper.value == pytest.approx(ndtr(-2))
    assert upper.at["k"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("allowed", [3, 12, 25])
def test_the_call_budget_counts_finite_differences(allowed):
    points = []

    def g(**x):
        points.append(x)
        return 9 - np.sum(np.exp(np.array(list(x.values())) / 3))

    problem = Problem(BlackBox(g), dict.fromkeys("abcde", SHIFTED))
    result = FailureProbability(problem, "form").solve(max_calls=allowed, rng=1)
    assert result.calls == len(points) <= allowed
    assert not result.is_complete

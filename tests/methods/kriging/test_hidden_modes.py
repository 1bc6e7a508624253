"""A black box's own minimum or maximum of margins in different units hides some of them."""

import math

import pytest
from scipy.stats import norm

from optrel import BlackBox, FailureProbability, Normal, Problem


def solved(g, names, max_calls=80, rng=1):
    problem = Problem(g, {name: Normal(0, 1) for name in names})
    return FailureProbability(problem, "adaptive").solve(rng=rng, max_calls=max_calls)


def margins(a, b, c, d, e, f):
    return {"plain": 7 - a, "steep": 1e6 * (6.8 - (b - c) / 2**0.5)}


def warns_of_a_kink(result):
    return bool(result.warnings) and "kink" in result.warnings[0]


@pytest.mark.parametrize("max_calls", [44, 100, pytest.param(None, marks=pytest.mark.slow)])
def test_one_that_governs_keeps_the_bound_from_converging(max_calls):
    def g(a, b, c, d, e, f):
        return min(margins(a, b, c, d, e, f).values())

    result = solved(BlackBox(g), "abcdef", max_calls, rng=2)
    assert result.cut(0).upper.status == "stopped"
    # The fewest calls end in the middle of the tests.
    assert "was tested" in result.warnings[0] if max_calls == 44 else warns_of_a_kink(result)


def test_the_same_calls_are_enough_once_the_modes_are_named():
    result = solved(BlackBox(margins), "abcdef")
    ratio = (bound := result.cut(0).upper).value / (norm.sf(7) + norm.sf(6.8))
    assert (bound.status, ratio, result.warnings) == ("converged", pytest.approx(1, abs=0.1), ())


def test_one_that_does_not_matter_leaves_the_surrogate_alone():
    def g(a, b, c, d):  # the second mode fails where all four are 5.75, which is tested
        return min(7 - a, 1e6 * (9 - (a + b + c + d) / 2))

    result = solved(BlackBox(g), "abcd")
    bound = result.cut(0).upper
    assert (bound.status, bound.value / norm.sf(7)) == ("converged", pytest.approx(1, abs=0.05))
    assert warns_of_a_kink(result)


def test_the_smaller_member_of_a_parallel_system_is_not_taken_for_zero():
    result = solved(BlackBox(lambda a, b, c: max(1e9 * (5 - a), 4 - b)), "abc")
    assert result.cut(0).upper.status == "stopped"
    assert warns_of_a_kink(result)


def test_the_warning_of_a_kink_goes_before_the_others_though_the_bound_converges():
    result = solved(BlackBox(lambda a, b: min(3 - a, 3.2 - b)), "abc", None)
    assert result.cut(0).upper.value == pytest.approx(1 - norm.cdf(3) * norm.cdf(3.2), rel=0.05)
    assert result.is_complete and warns_of_a_kink(result) and len(result.warnings) == 2


@pytest.mark.parametrize(
    "g", [lambda a, b: 3 - a + 0.5 * math.sin(3 * b), lambda a, b: 9 - math.exp(a) / (1 + b * b)]
)
def test_a_smooth_bend_is_no_kink(g):
    assert not solved(BlackBox(g), "ab", None).warnings

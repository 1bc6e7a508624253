"""A black box's own minimum or maximum of margins in different units hides some of them."""

import pytest
from scipy.stats import norm

from optrel import BlackBox, FailureProbability, Normal, Problem


def solved(g, names, max_calls=80):
    problem = Problem(g, {name: Normal(0, 1) for name in names})
    return FailureProbability(problem, "adaptive").solve(rng=1, max_calls=max_calls).cut(0).upper


def margins(a, b, c, d, e, f):
    return {"plain": 7 - a, "steep": 1e6 * (6.8 - (b - c) / 2**0.5)}


def test_one_that_governs_keeps_a_bound_of_few_calls_from_converging():
    def g(a, b, c, d, e, f):
        return min(margins(a, b, c, d, e, f).values())

    assert solved(BlackBox(g), "abcdef").status == "stopped"


def test_the_same_calls_are_enough_once_the_modes_are_named():
    bound = solved(BlackBox(margins), "abcdef")
    ratio = bound.value / (norm.sf(7) + norm.sf(6.8))
    assert (bound.status, ratio) == ("converged", pytest.approx(1, abs=0.1))


def test_one_that_does_not_matter_leaves_the_surrogate_alone():
    def g(a, b, c, d):  # the second mode fails where all four are 5.75, which is tested
        return min(7 - a, 1e6 * (9 - (a + b + c + d) / 2))

    bound = solved(BlackBox(g), "abcd")
    assert (bound.status, bound.value / norm.sf(7)) == ("converged", pytest.approx(1, abs=0.05))


def test_the_smaller_member_of_a_parallel_system_is_not_taken_for_zero():
    bound = solved(BlackBox(lambda a, b, c: max(1e9 * (5 - a), 4 - b)), "abc", None)
    ratio = bound.value / (norm.sf(5) * norm.sf(4))
    assert (bound.status, ratio) == ("converged", pytest.approx(1, abs=0.15))

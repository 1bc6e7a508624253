"""Sensitivities by importance sampling, against closed forms."""

import pytest
from scipy.stats import norm

from optrel import BlackBox, Interval, Normal, Problem, Sensitivity, Uniform, UnsupportedError


def cut_of(problem, name, cov=0.02, **options):
    result = Sensitivity(problem, name, "importance", cov).solve(rng=1, **options)
    assert result.method == "importance"
    return result.cut(0)


def assert_near(bound, truth):
    half = (bound.ci[1] - bound.ci[0]) / 2
    assert bound.status == "converged" and half < 0.11 * abs(truth)
    assert bound.value == pytest.approx(truth, abs=2 * half)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "de"])
def test_extremes_inside_the_box_on_both_sides_of_one_half(solver):
    cut = cut_of(Problem("5 - x", {"x": Normal(Interval(2, 8), 2)}), "x.std", solver=solver)
    assert_near(cut.lower, -norm.pdf(1) / 2)
    assert_near(cut.upper, norm.pdf(1) / 2)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_mode_that_form_does_not_see(hidden):
    g = BlackBox(lambda a, b: min(3 - a, 3.3 - b)) if hidden else "min(3 - a, 3.3 - b)"
    problem = Problem(g, {"a": Normal(0, 1), "b": Normal(Interval(-0.3, 0.2), 1)})
    assert Sensitivity(problem, "b.mean").solve(rng=1).cut(0).upper.value == 0
    cut = cut_of(problem, "b.mean", cov=0.05)
    assert_near(cut.lower, norm.pdf(3.6) * norm.cdf(3))
    assert_near(cut.upper, norm.pdf(3.1) * norm.cdf(3))


def test_a_support_that_moves():
    def slope(mean, high):
        def integral(t):
            return t * norm.cdf(t) + norm.pdf(t)

        return norm.cdf(high - mean) / high - (integral(high - mean) - integral(-mean)) / high**2

    problem = Problem("r - s", {"r": Normal(Interval(4, 5), 1), "s": Uniform(0, Interval(1.5, 2))})
    cut = cut_of(problem, "s.high", cov=0.04)
    assert_near(cut.lower, slope(5, 1.5))
    assert_near(cut.upper, slope(4, 2))


def test_one_use_of_a_shared_parameter():
    variables = {"x": Normal("mu", 3), "y": Normal("mu", 4)}
    cut = cut_of(Problem("20 - x - y", variables, parameters={"mu": Interval(0, 5)}), "y.mean")
    assert_near(cut.upper, norm.pdf(2) / 5)
    assert cut.upper.at == {"mu": 5}


def test_a_fixed_sample_size_and_a_budget():
    problem = Problem(BlackBox(lambda x: 3 - x), {"x": Normal(Interval(0, 1), 1)})
    fixed = Sensitivity(problem, "x.mean", "importance", samples=500).solve(rng=1)
    assert fixed.is_complete and fixed.cut(0).upper.details["samples"] == 500
    short = Sensitivity(problem, "x.mean", "importance", cov=0.005).solve(rng=1, max_calls=2000)
    assert short.calls <= 2000 and short.cut(0).upper.status == "stopped"
    assert short.cut(0).upper.value == pytest.approx(norm.pdf(2), rel=0.25)


def test_scip_is_refused():
    problem = Problem("5 - x", {"x": Normal(Interval(2, 8), 2)})
    with pytest.raises(UnsupportedError, match="sampled"):
        cut_of(problem, "x.std", solver="scip")

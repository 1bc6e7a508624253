"""Many random variables, the named estimators, and too many focal sets."""

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import binom, norm

from optrel import FailureProbability, Interval, Normal, Problem, RandomSet

X = RandomSet([(0, 0.3, 0.4), (0.2, 0.5, 0.6)])
NOISE = {f"u{i}": Normal(0, 1) for i in range(8)}


def many(level):
    variables = {"x": Normal(X, 1), **NOISE, "z": Normal(Interval(-0.2, 0.2), 1)}
    return Problem(f"{level} - x - z - {' - '.join(NOISE)}", variables, model_variables=["z"])


def upper_of_many(level):
    return 0.4 * norm.sf((level - 0.5) / 10**0.5) + 0.6 * norm.sf((level - 0.7) / 10**0.5)


def covers(bound, wanted):
    """Within twice the interval, which a correct estimate misses once in a thousand."""
    return abs(bound.value - wanted) <= bound.ci[1] - bound.ci[0] + 1e-6 * wanted


@pytest.mark.parametrize(
    ("method", "level"), [("auto", 20), ("line", 20), ("importance", 20), ("monte-carlo", 5)]
)
def test_ten_random_variables(method, level):
    result = FailureProbability(many(level), method, cov=0.03).solve(rng=1)
    upper = result.cut(0).upper
    assert upper.status == "converged" and covers(upper, upper_of_many(level))
    assert upper.ci[1] - upper.ci[0] <= 0.14 * upper.value
    assert result.method == ("line" if method == "auto" else method)


@pytest.mark.parametrize("notion", ["random-set", "irrelevance"])
def test_form_is_exact_on_a_plane(bounds, notion):
    assert bounds(many(14), notion, method="form")[1] == pytest.approx(upper_of_many(14), rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "form", pytest.param("line", marks=pytest.mark.slow)])
def test_an_extreme_over_z_inside_a_sampled_integral(method):
    z = Normal(0, Interval(0.5, 1))
    problem = many(12).replace(variables={"x": Normal(0, 1), **NOISE, "z": z})
    upper = FailureProbability(problem, method, "irrelevance", cov=0.03).solve(rng=1).cut(0).upper

    def given(s):  # the sum of the basic variables; past the limit, the least deviation is worst
        return norm.pdf(s, scale=3) * norm.sf((12 - s) / (1 if s < 12 else 0.5))

    wanted = integrate.quad(given, 0, 25, points=[12])[0]
    assert upper.value == pytest.approx(wanted, rel=0.1)


def test_every_mode_of_a_series_system_is_sampled():
    variables = {"x": Normal(X, 1), "a": Normal(0, 1), "b": Normal(0, 1), "c": Normal(0, 1)}
    problem = Problem("min(5.4 - x, 5 - a, 5.1 + b, 5.2 - abs(c))", variables)
    wanted = 0.4 * norm.sf(5.1) + 0.6 * norm.sf(4.9) + norm.sf(5) + norm.sf(5.1) + 2 * norm.sf(5.2)
    upper = FailureProbability(problem).solve(rng=1).cut(0).upper
    assert upper.value == pytest.approx(wanted, rel=0.02)


def test_four_free_p_boxes():
    box = Normal(Interval(-0.5, 0.5), 1, pbox="free")
    problem = Problem("10 + a + b + c - d", dict.fromkeys("abcd", box))
    cut = FailureProbability(problem).solve(rng=1).cut(0)
    assert covers(cut.lower, norm.sf(6)) and covers(cut.upper, norm.sf(4))


def test_the_same_seed_gives_the_same_bounds_and_samples_fixes_the_size():
    pf = FailureProbability(many(5), "monte-carlo", samples=5000)
    first, second, other = (pf.solve(rng=seed).cut(0).upper for seed in (3, 3, 4))
    assert first.value == second.value != other.value
    assert first.details["samples"] == 5000


@pytest.mark.parametrize("notion", ["random-set", pytest.param("strong", marks=pytest.mark.slow)])
def test_past_the_stated_size_the_focal_sets_are_sampled(notion):
    coin = RandomSet([(0, 0.02, 0.5), (1, 1.02, 0.5)])
    names = [f"x{i}" for i in range(40)]  # 1.1e12 joint focal sets
    problem = Problem(f"22.5 - {' - '.join(names)}", dict.fromkeys(names, coin))
    result = FailureProbability(problem, independence=notion, cov=0.05).solve(rng=1)
    assert result.method == "monte-carlo" and "were sampled" in " ".join(result.reasons)
    assert covers(result.cut(0).lower, binom.sf(22, 40, 0.5))
    assert covers(result.cut(0).upper, binom.sf(21, 40, 0.5))


def test_the_size_is_an_option():
    x = RandomSet([(k / 50, k / 50 + 0.1, 0.02) for k in range(50)])
    problem = Problem("2 - x - e", {"x": x, "e": Normal(0, 1)})
    upper = FailureProbability(problem, max_focal_sets=10).solve(rng=1).cut(0).upper
    assert covers(upper, norm.sf(1.9 - np.arange(50) / 50).mean())


@pytest.mark.slow
def test_the_intervals_cover_the_truth_as_often_as_they_claim():
    variables = {"x": Normal(X, 1), **dict.fromkeys("abc", Normal(0, 1))}
    problem = Problem("4 - x + 0.1*(a**2 + b**2 + c**2)", variables)

    def given(r):
        q = 0.4 * norm.sf(3.7 + 0.1 * r**2) + 0.6 * norm.sf(3.5 + 0.1 * r**2)
        return q * 2 * r**2 * norm.pdf(r)

    wanted = integrate.quad(given, 0, 12)[0]
    cis = [FailureProbability(problem).program(rng=s).solve().ci for s in range(60)]
    assert sum(low <= wanted <= high for low, high in cis) >= 52


@pytest.mark.slow
def test_a_design_point_on_the_ridge_of_an_inner_extreme():
    box = Normal(Interval(-1, 1), Interval(1, 2), pbox="free")
    problem = Problem("14 + a + b + c + d + v**2", dict.fromkeys("abcdv", box))

    def given(u):
        return 2 * norm.pdf(u) * norm.sf((18 + (1 + 2 * u) ** 2) / 2)

    lower = FailureProbability(problem).program(0, "lower").solve(rng=1)
    assert covers(lower, integrate.quad(given, 0, 3, epsabs=0)[0])

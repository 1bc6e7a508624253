"""A design is met only where an ordinary solve agrees, and fails only after a look all over."""

import math
from pathlib import Path

import pytest
from scipy import integrate, stats
from scipy.optimize import brentq
from scipy.special import ndtr

from optrel import (
    BlackBox,
    Design,
    FailureProbability,
    Interval,
    Normal,
    Problem,
    Target,
)
from optrel.files.design import design_of
from optrel.files.problem_file import read

PROBLEMS = Path(__file__).with_name("problems")
BETA_3 = Target(beta=3)
LOAD = stats.gumbel_r(60 - 0.5772157 * 9 * 6**0.5 / math.pi, 9 * 6**0.5 / math.pi)


def design(name, model=None, **options):
    file = read(PROBLEMS / f"{name}.toml")
    problem = file.problem.replace(limit_state=BlackBox(model)) if model else file.problem
    return design_of(problem, file.design, **options)


def lognormal(mean, cov):
    return stats.lognorm(math.log1p(cov**2) ** 0.5, scale=mean / math.hypot(1, cov))


def under_the_load(failure):
    return integrate.quad(lambda p: failure(p) * LOAD.pdf(p), 20, 250)[0]


def peaked(width):
    """With x ~ N(0, 1), beta is d - 2 at the peak, and about d elsewhere."""

    def g(d, x, s):
        return min(d - x, d + 2 - x - 4 * math.exp(-(((s - 0.3137) / width) ** 2)))

    return Problem(BlackBox(g), {"d": 4, "x": Normal(0, 1), "s": Interval(0, 1)}, target=BETA_3)


def test_the_check_is_the_solve_that_a_user_would_run():
    def g(d, x, s):
        return d - x - math.sin(3 * s)

    problem = Problem(BlackBox(g), {"d": 9, "x": Normal(0, 1), "s": Interval(0, 1)}, target=BETA_3)
    best = Design(problem, "d", {"d": Interval(0, 9)}, method="form").solve(rng=1)
    again = FailureProbability(problem.set(**best.design), "form").solve(rng=1, side="upper")
    assert best.cost == pytest.approx(4, rel=1e-3) and again.verdict == best.verdict == "met"
    assert best.checks["system"].value == pytest.approx(again.cut(0).upper.value, rel=1e-4)


@pytest.mark.parametrize("method", ["form", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_narrow_peak_of_a_black_box_goes_back_into_the_search(method):
    best = Design(peaked(0.01), "d", {"d": Interval(0, 9)}, method=method).solve(rng=1)
    assert (best.status, best.verdict) == ("converged", "met") and 5 <= best.cost < 5.06


@pytest.mark.parametrize("calls", [30, 45, 70, 100, 150])
def test_a_stopped_design_is_met_only_after_a_whole_check(calls):
    sought = Design(peaked(0.03), "d", {"d": Interval(0, 9)}, method="form")
    best = sought.solve(max_calls=calls, rng=1)
    assert best.verdict == "not shown" or best.cost >= 5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["form", "auto"])
def test_a_resonance_that_moves_with_the_design(method):
    def g(k, w, F):
        return min(3 - 12 * F / k / math.hypot(1 - w**2 / k, 0.02 * w / k**0.5), 2 - 100 * F / k)

    best = design("resonance", g, method=method).solve(rng=1)
    least = 12 * lognormal(1, 0.1).isf(ndtr(-3)) / 0.02 / 3
    assert (best.status, best.verdict) == ("converged", "met") and least < best.cost < 1.02 * least


def test_a_design_lies_past_the_sizes_at_which_beta_levels_off():
    def pf(area):
        fails = lognormal(24 * area, 0.1).cdf
        return under_the_load(lambda p: 0.995 * fails(p) + 0.005 * fails(p + 200))

    best = design("rare_impact").solve(rng=1, progress=False)
    least = brentq(lambda area: pf(area) - ndtr(-3.2), 10, 20, xtol=1e-3)
    assert best.status == "converged" and least < best.cost < 1.01 * least


def test_the_designs_that_are_tried_elsewhere_keep_to_the_constraints():
    problem = Problem("a + b - x", {"a": 0, "b": 0, "x": Normal(0, 1)}, target=BETA_3)
    sizes = dict.fromkeys("ab", Interval(0, 9))
    best = Design(problem, "a + b", sizes, ["a + b <= 2"], method="form").solve(rng=1)
    assert (best.status, best.verdict) == ("failed", "not met")
    assert best.cost == pytest.approx(2, rel=1e-5)


def test_a_parallel_system_relies_on_its_cheaper_member():
    def cost(a1):
        def excess(a2):
            first, second = lognormal(24 * a1, 0.2).cdf, lognormal(20 * a2, 0.2).cdf
            return under_the_load(lambda p: first(p) * second(0.8 * p)) - ndtr(-3.2)

        return a1 + 0.9 * brentq(excess, 1, 12, xtol=1e-3)

    best = design("parallel").solve(rng=1, prove=False)
    assert best.status == "converged" and cost(1) < best.cost < 1.01 * cost(1)


@pytest.mark.slow
def test_a_parallel_black_box_is_designed_for_its_true_probability():
    def g(A1, A2, f1, f2, P):
        return {"a": A1 * f1 - P, "b": A2 * f2 - 0.8 * P}

    assert design("parallel", g).solve(rng=1).cost == pytest.approx(6.0354, rel=0.02)


def test_unnamed_modes_of_a_black_box_may_differ_in_their_units():
    def g(a, b, x, y):
        return min(1e6 * (a - x), 1e-3 * (b - y))

    variables = {"a": 8, "b": 8, "x": Normal(0, 1), "y": Normal(0, 1)}
    problem, sizes = Problem(BlackBox(g), variables), dict.fromkeys("ab", Interval(0, 9))
    best = Design(problem, "a + b", sizes, target=BETA_3).solve(rng=1)
    least = 2 * stats.norm.ppf(ndtr(3) ** 0.5)
    assert (best.method, best.status) == ("auto", "converged") and least < best.cost < 1.03 * least

"""The default method, on problems with known answers."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from optrel import (
    BlackBox,
    Ellipsoid,
    Exponential,
    FailureProbability,
    Fuzzy,
    Interval,
    Normal,
    Problem,
    Uniform,
    load,
)

EXAMPLES = Path(__file__).parents[3] / "examples"
UNIT = Normal(0, 1)


def alike(count, distribution=UNIT):
    return {f"x{i}": distribution for i in range(1, count + 1)}


def each(term, first, last, between=" + "):
    return between.join(term.format(i) for i in range(first, last + 1))


def mean(function, low=-12):
    return integrate.quad(lambda z: function(z) * stats.norm.pdf(z), low, 12, epsabs=0)[0]


def slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


def ends(problem, seed=1):
    result = FailureProbability(problem).solve(alpha=0, rng=seed)
    assert result.is_complete and not result.warnings
    return result.cut(0).lower.value, result.cut(0).upper.value


case = pytest.param
# The problems called RP are public benchmarks, collected in otbenchmark.
PRECISE = [
    case("2 - x2 + 256*x1^4", alike(2), 0.00322668, id="RP31"),
    case("min(2 - x2 + exp(-0.1*x1^2) + (0.2*x1)^4, 4.5 - x1*x2)", alike(2), 0.00347895, id="RP35"),
    case(each("x{}", 1, 20) + " - 8.951", alike(20, Exponential(1)), 9.906e-4, id="RP54"),
    case("12.5 - abs(x1*x2)", alike(2), 4 * mean(lambda x: ndtr(-12.5 / x), 1e-9), id="RP111"),
    case("69 - x1^2 - x2^2", alike(2), math.exp(-34.5), id="a ring at 1e-15"),
    case("x1 + x2 - 5", alike(2), ndtr(5 / 2**0.5), id="nearly one"),
    case("(x1-3)^2 + (x2-1)^2 - 1e-4", alike(2), stats.ncx2.cdf(1e-4, 2, 10), id="a tiny island"),
    case(f"where({each('x{}', 1, 10)} > 15, -1, 1)", alike(10), ndtr(-15 / 10**0.5), id="a jump"),
    case("2.999 - x1 - x2 - x3", alike(3, Uniform(0, 1)), 1e-9 / 6, id="a corner of the support"),
    case(
        f"min(4.5 - x1, 110 - ({each('x{}^2', 2, 50)}))",
        alike(50),
        ndtr(-4.5) + stats.chi2.sf(110, 49),
        id="a mode whose design point is remote",
    ),
    slow(f"min({each('5 - x{}', 1, 100, ', ')})", alike(100), 100 * ndtr(-5), id="100 members"),
    slow(f"max({each('1 - x{}', 1, 10, ', ')})", alike(10), ndtr(-1) ** 10, id="10 in parallel"),
    slow(f"200 - ({each('x{}^2', 1, 100)})", alike(100), stats.chi2.sf(200, 100), id="a sphere"),
]


@pytest.mark.parametrize(("g", "variables", "truth"), PRECISE)
def test_an_ordinary_reliability_analysis(g, variables, truth):
    lower, upper = ends(Problem(g, variables))
    assert lower == upper == pytest.approx(truth, rel=0.04)


def four_modes(y):
    return 1 - ndtr(4 - y) * ndtr(4.1 + y) ** 3


IMPRECISE = [
    case(
        "4 - abs(x1)",
        alike(1, Normal(Interval(-1, 2), 1)),
        (2 * ndtr(-4), ndtr(-2)),
        id="an extreme inside the box",
    ),
    case(
        "3 - x1 + y*x2^2",
        {**alike(2), "y": Interval(-0.15, 1)},
        (mean(lambda x: ndtr(-3 - x * x)), mean(lambda x: ndtr(0.15 * x * x - 3))),
        id="theta leaves beta alone",
    ),
    case(
        "min(4 - x1 - y, 4.1 - x2 + y, 4.1 - x3 + y, 4.1 - x4 + y)",
        {**alike(4), "y": Interval(-1, 1)},
        (four_modes(np.linspace(-1, 1, 999)).min(), four_modes(-1)),
        id="FORM picks the wrong end",
    ),
    case(
        "3 + max(y - 0.3, 4*(0.3 - y)) - x1",
        {**alike(1), "y": Interval(0, 1)},
        (ndtr(-4.2), ndtr(-3)),
        id="a kink in theta",
    ),
    case(
        "x1 - x2",
        {"x1": Uniform(Interval(0.8, 1.2), 2), "x2": Uniform(0, Interval(0.9, 1.1))},
        (0, 0.3**2 / 2 / 1.2 / 1.1),
        id="supports that move apart",
    ),
    slow(
        f"min({each('4.5 - x{}', 1, 20, ', ')})",
        alike(20, Normal(Interval(-0.3, 0.3), 1)),
        (20 * ndtr(-4.8), 20 * ndtr(-4.2)),
        id="20 imprecise members",
    ),
    slow(
        f"45 - ({each('x{}', 1, 100)})",
        alike(100, Normal(Interval(-0.1, 0.1), Interval(0.9, 1.1))),
        (ndtr(-55 / 9), ndtr(-35 / 11)),
        id="200 imprecise parameters",
    ),
]


@pytest.mark.parametrize(("g", "variables", "truth"), IMPRECISE)
def test_bounds(g, variables, truth):
    assert ends(Problem(g, variables)) == pytest.approx(truth, rel=0.04, abs=0)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("structures/shaft", (2.714287e-09, 0.832809)),
        ("benchmarks/correlated_lognormals", (1.494216e-06, 0.008373833)),
        ("benchmarks/rp110", (3.19579e-05,) * 2),
        ("benchmarks/rp63", (0.000376944,) * 2),
    ],
)
def test_examples(name, truth):
    assert ends(load(EXAMPLES / f"{name}.toml")) == pytest.approx(truth, rel=0.04, abs=0)


def test_an_ellipsoid():
    ellipsoid = Ellipsoid(["a", "b"], [0, 0], radii=[0.4, 0.15])
    problem = Problem("4 - x1 - a - 2*b", alike(1), ellipsoids=[ellipsoid])
    assert ends(problem) == pytest.approx((ndtr(-4.5), ndtr(-3.5)), rel=0.04)


@pytest.mark.parametrize("g", ["2.1 - x1 - x2", BlackBox(lambda x1, x2: 2.1 - x1 - x2)])
def test_impossible_failure_is_zero(g):
    assert ends(Problem(g, alike(2, Uniform(0, 1)))) == (0, 0)


def test_an_unbounded_black_box_that_never_fails_gets_a_limit():
    result = FailureProbability(Problem(BlackBox(lambda x1: 1 + x1**2), alike(1))).solve(rng=1)
    cut = result.cut(0)
    assert cut.lower.value == 0 < cut.upper.value == cut.upper.ci[1] < 0.01
    assert any("No sample failed" in warning for warning in result.warnings)


def test_a_black_box_with_many_regions():
    box = BlackBox(lambda **x: 5 - max(map(abs, x.values())))
    low, high = FailureProbability(Problem(box, alike(8))).solve(rng=1).cut(0).upper.ci
    assert 0.95 * low < 16 * ndtr(-5) < 1.05 * high


@pytest.mark.parametrize(("max_calls", "method"), [(60, "adaptive"), (16_000, "importance")])
def test_a_budget_decides_the_method_and_lasts_for_all_levels(max_calls, method):
    variables = {"x1": Normal(Fuzzy(-0.5, 0, 0.5), 1), "x2": UNIT}
    problem = Problem(BlackBox(lambda x1, x2: 4 - x1 - x2), variables)
    result = FailureProbability(problem).solve(levels=3, rng=1, max_calls=max_calls)
    assert result.method == method and result.is_complete and result.calls <= max_calls
    assert any(f"auto chose {method}" in reason for reason in result.reasons)
    assert result.cut(0).upper.value == pytest.approx(ndtr(-3.5 / 2**0.5), rel=0.15)

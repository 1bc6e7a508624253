"""Bounds by HDMR, against closed forms and quadrature."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import k0, ndtr

from optrel import (
    BlackBox,
    Ellipsoid,
    Exponential,
    FailureProbability,
    Fuzzy,
    Interval,
    Lognormal,
    Normal,
    Problem,
    Uniform,
    load,
)
from optrel.methods.hdmr.integration import Integration

EXAMPLES = Path(__file__).parents[3] / "examples"
STANDARD = Normal(0, 1)


def solve(problem, alpha=0, **options):
    return FailureProbability(problem, "hdmr", **options).solve(alpha=alpha, rng=1)


def ends(result, alpha=0):
    return result.cut(alpha).lower.value, result.cut(alpha).upper.value


def near(wanted, rel):
    return pytest.approx(wanted, rel=rel, abs=0)


def assert_ends(result, wanted, rel):
    assert ends(result) == near(tuple(wanted), rel)


def averaged(conditional):
    return integrate.quad(lambda v: stats.norm.pdf(v) * conditional(v), -9, 9, epsabs=0)[0]


@pytest.mark.parametrize(
    "options, rel",
    [
        ({}, 0.002),
        ({"points": 3}, 0.002),
        ({"references": 3, "components": "quadratic", "check": False}, 0.01),
        ({"scheme": "sf", "points": 5, "components": "quadratic"}, 0.01),
        ({"axes": "rotated", "integration": "fft"}, 0.03),
        ({"integration": "monte-carlo"}, 0.04),
    ],
)
def test_the_quadratic_is_a_noncentral_chi_square(options, rel):
    constants = [6 - a**2 - 4.6 * a + b**2 + 4.7 * b for a, b in [(4.96, 5.04), (5.04, 4.96)]]
    wanted = stats.ncx2.sf(np.array(constants) / 0.16, 4, 6.25)
    result = solve(load(EXAMPLES / "benchmarks" / "quadratic.toml"), **options)
    assert_ends(result, wanted, rel)
    assert result.is_complete and not result.warnings
    assert (result.cut(0).upper.ci is not None) == ("monte-carlo" in options.values())


def test_linear_components_give_form_and_say_that_it_is_off():
    result = solve(load(EXAMPLES / "benchmarks" / "quadratic.toml"), alpha=1, components="linear")
    assert ends(result, 1)[0] == near(ndtr(2.5 - np.sqrt(6.5) / 0.4), 0.01)
    assert "monte-carlo" in result.warnings[0]


@pytest.mark.parametrize("components, rel", [("auto", 0.005), ("quadratic", 0.05)])
def test_both_design_points_of_a_parabola_count(components, rel):
    wanted = [averaged(lambda v, b=b: ndtr(0.5 * (v - 0.1) ** 2 - b)) for b in (5.5, 4.5)]
    result = solve(load(EXAMPLES / "benchmarks" / "parabola.toml"), components=components)
    assert_ends(result, wanted, rel)
    assert result.cut(0).upper.details["design_points"] == 2


def test_calls_are_few_and_counted():
    made = []

    def g(b, x, y):
        made.append((b, x, y))
        return b - y - 0.5 * (x - 0.1) ** 2

    problem = Problem(BlackBox(g), {"b": Fuzzy(4.5, 5, 5.5), "x": STANDARD, "y": STANDARD})
    result = solve(problem, alpha=[0, 0.5, 1])
    assert result.calls == len(made) == len(set(made)) < 100


def test_a_fuzzy_part_with_its_extremes_inside_the_cut():
    result = solve(Problem("4 + sin(5*y) + 0.2*y - x", {"y": Interval(-2, 2), "x": STANDARD}))
    y = np.linspace(-2, 2, 100_001)
    margins = 4 + np.sin(5 * y) + 0.2 * y
    assert_ends(result, ndtr([-margins.max(), -margins.min()]), 0.02)


def test_exponentials_with_a_fuzzy_mean_down_to_1e_9():
    variables = {name: Exponential("m") for name in "abc"}
    result = solve(Problem("27 - a - b - c", variables, parameters={"m": Fuzzy(1, 2, 3)}))
    assert_ends(result, stats.gamma.sf([27, 9], 3), 0.01)
    assert ends(result)[0] < 1e-9


def test_correlated_lognormals():
    result = solve(load(EXAMPLES / "benchmarks" / "correlated_lognormals.toml"))
    assert_ends(result, [1.494216e-06, 0.008373833], 0.01)  # Nataf's model in closed form


def test_a_support_that_moves_and_a_probability_of_zero():
    variables = {"a": Uniform(0, Interval(0.8, 1.2)), "b": Uniform(0, 1)}
    assert_ends(solve(Problem("1.9 - a - b", variables)), [0, 0.3**2 / 2 / 1.2], 0.01)


def test_a_centre_that_fails():
    problem = Problem("k*z - 1", {"k": Interval(0.5, 2), "z": Lognormal(1, 0.2)})
    zeta = np.sqrt(np.log(1.04))
    wanted = ndtr((-np.log([2, 0.5]) + zeta**2 / 2) / zeta)
    lower, upper = ends(solve(problem))
    assert (lower, 1 - upper) == near([wanted[0], 1 - wanted[1]], 0.03)


def test_an_ellipsoid():
    disc = Ellipsoid(["a", "b"], [0, 0], radii=[0.6, 0.8])
    result = solve(Problem("3 + a + b - x", {"x": STANDARD}, ellipsoids=[disc]))
    assert_ends(result, ndtr([-4, -2]), 0.01)


def test_a_tilted_parabola_is_refitted_along_the_rotated_axes():
    variables = {"b": Fuzzy(2, 3, 6), "x": STANDARD, "y": STANDARD}
    problem = Problem("b + 0.1*(x - y)**2 - (x + y)/sqrt(2)", variables)
    result = solve(problem)
    wanted = [averaged(lambda v, b=b: ndtr(-b - 0.2 * v**2)) for b in (6, 2)]
    assert_ends(result, wanted, 0.01)
    assert result.cut(0).lower.details["axes"] == "rotated" and not result.warnings
    assert "does not fit" in " ".join(solve(problem, axes="original").warnings)


def test_a_product_that_is_flat_on_every_axis():
    result = solve(Problem("b - x*y", {"b": Interval(3, 5), "x": STANDARD, "y": STANDARD}))
    wanted = [integrate.quad(k0, b, np.inf)[0] / np.pi for b in (5, 3)]
    assert_ends(result, wanted, 0.03)


def test_fuzzy_inputs_that_act_only_together():
    variables = {"a": Interval(-1, 1), "b": Interval(-1, 1), "x": STANDARD}
    assert_ends(solve(Problem("3 + a*b - x", variables)), ndtr([-4, -2]), 0.01)


def test_a_failure_region_all_around_the_origin():
    problem = Problem("16 - x**2 - y**2 - z**2 - 0.2*x*y", dict.fromkeys("xyz", STANDARD))

    def outside(t):
        """The eigenvalues are 1.1, 0.9 and 1. Along a ray the squared radius is a chi-square."""
        angles = np.linspace(0, np.pi, 64, endpoint=False)
        return stats.chi2.sf(16 / (1 + 0.1 * (1 - t**2) * np.cos(2 * angles)), 3).mean()

    bound = solve(problem).cut(0).upper
    assert bound.value == near(integrate.quad(outside, 0, 1)[0], 0.04)
    assert bound.details["integration"] == "monte-carlo"


def test_a_sample_that_strays_by_chance_replaces_no_exact_value(monkeypatch):
    sample, drawn = Integration._sample, []

    def straying(self, fit, theta):
        drawn.append(found := sample(self, fit, theta))
        return replace(found, mass=1.1 * found.mass) if len(drawn) == 1 else found

    monkeypatch.setattr(Integration, "_sample", straying)
    problem = Problem("3 - x - y", {"x": STANDARD, "y": STANDARD}, correlations={("x", "y"): 0.5})
    bound = solve(problem).cut(0).upper
    assert len(drawn) == 2 and bound.ci is None
    assert bound.value == near(ndtr(-(3**0.5)), 1e-3)


def test_an_extreme_that_no_single_fit_follows():
    """p_F falls and rises with the curvature k, which each rotated cut knows at one k alone."""
    pf = FailureProbability(load(EXAMPLES / "collection" / "curved.toml"), "hdmr")
    result, ks = pf.solve(alpha=0, side="upper", rng=1), np.linspace(-0.15, 0.12, 10)
    wanted = [averaged(lambda v, k=k: ndtr(k * v**2 - 3 - 0.8 * k)) for k in ks]
    assert result.cut(0).upper.value == near(max(wanted), 0.03) and not result.warnings


@pytest.mark.parametrize("name", ["rp25", "rp53"])
def test_it_warns_where_nothing_fits(name):
    result = solve(load(EXAMPLES / "benchmarks" / f"{name}.toml"))
    assert "does not fit" in " ".join(result.warnings)


@pytest.mark.slow
def test_the_shear_frame():
    result = solve(load(EXAMPLES / "structures" / "shear_frame.toml"))
    assert_ends(result, [1.598967e-09, 0.01788594], 0.01)  # by direct convolution

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from optrel import (
    BlackBox,
    FailureProbability,
    Fuzzy,
    Interval,
    Lognormal,
    Normal,
    Problem,
    ReliabilityIndex,
    Uniform,
    load,
)

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = settings(derandomize=True, deadline=None, max_examples=12)
STANDARD = {"x": Normal(0, 1), "y": Normal(0, 1)}
# The cuts at 0, 0.5 and 1, from 30 starts inside a global search; the model; the cap on calls.
STRUCTURES = {
    "plastic_moment": (
        [1.515244, 4.893642, 2.248181, 3.927099, 3.049073, 3.049073],
        lambda x1, x2, x3: x1 * x2 - x3,
        600,
    ),
    "shaft": (
        [-0.9650156, 5.833966, 0.6365697, 4.040545, 2.303227, 2.303227],
        lambda r, T, M, d: r - 16 / (math.pi * d**3) * math.sqrt(4 * M**2 + 3 * T**2),
        1200,
    ),
    "roof_truss": (
        [-3.40704, 7.403461, -0.7246457, 4.540247, 1.751515, 1.751515],
        lambda q, L, As, Ac, Es, Ec: 0.028 - q * L**2 / 2 * (3.81 / (Ac * Ec) + 1.13 / (As * Es)),
        4000,
    ),
}


def ends(result, alphas=(0,)):
    return [bound.value for a in alphas for bound in (result.cut(a).lower, result.cut(a).upper)]


def widest(g, variables, **options):
    return ReliabilityIndex(Problem(g, variables)).solve(alpha=0, rng=1, **options).cut(0)


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("method", ["single-loop", "double-loop"])
@pytest.mark.parametrize("solver", ["auto", "slsqp", "ipopt"])
def test_the_structures(name, method, solver):
    problem = load(EXAMPLES / "structures" / f"{name}.toml")
    result = ReliabilityIndex(problem, method).solve(solver=solver, levels=3, rng=1)
    assert ends(result, (0, 0.5, 1)) == pytest.approx(STRUCTURES[name][0], rel=1e-5)
    assert (result.method, result.is_complete) == (method, True)


@pytest.mark.parametrize("name", STRUCTURES)
def test_eleven_cuts_of_a_black_box_take_few_calls(name):
    cuts, g, cap = STRUCTURES[name]
    problem = load(EXAMPLES / "structures" / f"{name}.toml").replace(limit_state=BlackBox(g))
    result = ReliabilityIndex(problem).solve(solver="slsqp", rng=1)
    assert ends(result, (0, 0.5, 1)) == pytest.approx(cuts, rel=1e-4)
    assert result.calls <= cap


@pytest.mark.parametrize("hide", [lambda g: g, BlackBox], ids=["traced", "black box"])
class TestHardShapes:
    def test_the_nearer_of_two_design_points_counts(self, hide):
        x = np.linspace(-4, 4, 400_001)
        expected = [np.hypot(x, b - 0.5 * (x - 0.1) ** 2).min() for b in (4.5, 5.5)]
        g = hide(lambda x, y, b: b - y - 0.5 * (x - 0.1) ** 2)
        cut = widest(g, STANDARD | {"b": Fuzzy(4.5, 5, 5.5)})
        assert [cut.lower.value, cut.upper.value] == pytest.approx(expected, rel=1e-5)

    def test_no_slope_at_the_mean(self, hide):
        cut = widest(hide(lambda x, y, b: b - x * y), STANDARD | {"b": Interval(2, 4.5)})
        assert [cut.lower.value, cut.upper.value] == pytest.approx([2, 3], rel=1e-5)

    def test_both_extremes_inside_the_box(self, hide):
        g = hide(lambda x, y, t: 3 + np.sin(t) - 0.6 * x - 0.8 * y)
        cut = widest(g, STANDARD | {"t": Interval(0.5, 5.5)})
        assert [cut.lower.value, cut.upper.value] == pytest.approx([2, 4], rel=1e-5)

    def test_the_corner_of_a_parallel_system(self, hide):
        g = hide(lambda x, y, b: np.maximum(b - x, 4 - y))
        cut = widest(g, STANDARD | {"b": Interval(3, 7.5)})
        assert [cut.lower.value, cut.upper.value] == pytest.approx([5, 8.5], rel=1e-5)
        assert cut.lower.status == cut.upper.status == "converged"

    def test_the_ridge_of_a_series_system(self, hide):
        g = hide(lambda x, y, t: np.minimum(1 + t - x, 5 - 2 * t - y))
        assert widest(g, STANDARD | {"t": Interval(0, 2)}).upper.value == pytest.approx(7 / 3, 1e-4)

    def test_a_design_point_far_past_eight_deviations(self, hide):
        cut = widest(hide(lambda x: 1e4 - x), {"x": Normal(0, Interval(10, 400))})
        assert [cut.lower.value, cut.upper.value] == pytest.approx([25, 1000], rel=1e-6)

    def test_a_support_that_reaches_failure_for_some_theta_only(self, hide):
        cut = widest(hide(lambda x: 0.9 - x), {"x": Uniform(0, Interval(0.5, 1))})
        assert ndtr(-cut.lower.value) == pytest.approx(0.1, rel=1e-4)
        assert cut.upper.value == math.inf

    def test_an_undefined_point_counts_only_if_it_is_nearer(self, hide):
        with np.errstate(invalid="ignore"):
            beyond = widest(hide(lambda x: np.sqrt(x) - 1), {"x": Normal(4, 1)})
            before = widest(hide(lambda x: 3 - np.sqrt(x)), {"x": Normal(2, 1)})
        assert beyond.lower.value == pytest.approx(3, rel=1e-5)
        assert before.lower.status == "failed"
        assert "undefined at x = -" in before.lower.message


def test_a_jump_is_found_and_not_passed_off_as_converged():
    lower = widest(BlackBox(lambda x: 1.0 if x < 2.5 else -1.0), {"x": Normal(0, 1)}).lower
    assert (lower.value, lower.status) == (pytest.approx(2.5), "stopped")


def test_a_mean_on_the_limit_state():
    cut = widest("x - y", {"x": Normal(Interval(1, 6), 3), "y": Normal(1, 4)})
    assert [cut.lower.value, cut.upper.value] == pytest.approx([0, 1], abs=1e-9)


def test_form_exchanges_the_sides_and_warns_of_other_design_points():
    result = FailureProbability(load(EXAMPLES / "benchmarks/parabola.toml"), "form").solve(levels=2)
    assert ends(result) == pytest.approx(ndtr([-3.067392, -2.734854]), rel=1e-5)
    assert any("nearest design point" in warning for warning in result.warnings)


def test_calls_that_run_out_leave_the_best_so_far():
    problem = load(EXAMPLES / "structures/shaft.toml")
    problem = problem.replace(limit_state=BlackBox(STRUCTURES["shaft"][1]))
    result = ReliabilityIndex(problem).solve(max_calls=200, rng=1)
    assert result.calls <= 200
    assert (result.cut(0).lower.status, result.cut(0.5).upper.status) == ("converged", "stopped")
    assert result.cut(0).lower.value == pytest.approx(STRUCTURES["shaft"][0][0], rel=1e-4)


def test_two_hundred_variables():
    variables = {f"x{i}": Normal(Fuzzy(0.9, 1, 1.1), Fuzzy(0.9, 1, 1.1)) for i in range(200)}
    result = ReliabilityIndex(Problem(f"270 - ({' + '.join(variables)})", variables)).solve(
        levels=2
    )
    assert ends(result) == pytest.approx(np.array([50 / 1.1, 90 / 0.9]) / 200**0.5)


@QUICK
@given(st.integers(-12, 12), st.floats(0.5, 4), st.floats(0.05, 0.4))
def test_cuts_are_nested_exact_and_free_of_units(power, ratio, cov):
    unit = 10.0**power
    strength = Lognormal(Fuzzy(0.7 * ratio * unit, ratio * unit, 1.2 * ratio * unit), cov=cov)
    problem = Problem("r - s", {"r": strength, "s": Lognormal(unit, cov=0.2)})
    result = ReliabilityIndex(problem).solve(levels=3, rng=1)
    shift, spread = np.log(1.04 / (1 + cov**2)) / 2, np.log(1.04 * (1 + cov**2)) ** 0.5
    expected = (np.log(ratio * np.array([0.7, 1.2, 0.85, 1.1, 1, 1])) + shift) / spread
    assert ends(result, (0, 0.5, 1)) == pytest.approx(expected, abs=1e-6)

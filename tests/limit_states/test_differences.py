"""Slopes of clean, rounded and noisy models, against the exact ones."""

import math
import zlib

import numpy as np
import pytest

from optrel import BlackBox, Interval, Normal, Problem, Response

VARIABLES = {"s": Normal(40, 5), "z": Normal(50, 2.5), "m": Normal(1000, 200)}
MEANS, SPREADS = np.array([40, 50, 1000.0]), np.array([5, 2.5, 200])


def moment(m):
    return m * math.exp(m / 5000)


def margin(s, z, m):
    return s * z - moment(m)


def six(value):
    return float(f"{value:.6g}")


def jitter(*point):
    """A number between −1 and 1 that the point fixes, as an iterative solver's error is."""
    return zlib.crc32(np.array(point).tobytes()) / 2**31 - 1


MODELS = {
    "clean": (margin, 1e-6),
    "six digits": (lambda s, z, m: six(margin(s, z, m)), 2e-3),
    "six digits in other units": (lambda s, z, m: six(margin(s, z, m) / 8.1e6) * 8.1e6, 5e-3),
    "one rounded term": (lambda s, z, m: s * z - six(moment(m)), 2e-3),
    "rounded inputs": (lambda s, z, m: margin(six(s), six(z), six(m)), 2e-3),
    "single precision": (lambda s, z, m: float(np.float32(margin(s, z, m))), 2e-4),
    "faint noise": (lambda s, z, m: margin(s, z, m) + 3e-6 * jitter(s, z, m), 2e-5),
    "noise": (lambda s, z, m: margin(s, z, m) + 0.03 * jitter(s, z, m), 5e-3),
}


@pytest.mark.parametrize("kind", MODELS)
def test_slopes_are_right_wherever_the_noise_was_measured(evaluator, kind):
    model, tolerance = MODELS[kind]
    for points in MEANS + SPREADS * np.random.default_rng(0).normal(0, 1.5, (20, 2, 3)):
        g = evaluator(model, VARIABLES)
        for s, z, m in points:
            exact = np.array([z, s, -math.exp(m / 5000) * (1 + m / 5000)]) * SPREADS
            error = g.gradient(np.array([s, z, m])) * SPREADS - exact
            assert np.linalg.norm(error) < tolerance * np.linalg.norm(exact)


@pytest.mark.parametrize(("kind", "first", "later"), [("clean", 8, 4), ("six digits", 11, 7)])
def test_what_a_gradient_costs(evaluator, kind, first, later):
    g = evaluator(MODELS[kind][0], VARIABLES)
    g.gradient(MEANS)
    g.gradient(MEANS)
    assert g.budget.calls == first
    g.gradient(MEANS + SPREADS)
    assert g.budget.calls == first + later


def test_rounding_is_reported(evaluator):
    g = evaluator(MODELS["six digits"][0], VARIABLES)
    g.gradient(MEANS)
    assert g.noise == pytest.approx(5e-4)
    assert "rounded, in steps of 0.001" in g.notes[0]


def test_declared_noise_is_taken_as_given(evaluator):
    g = evaluator(BlackBox(MODELS["noise"][0], noise=0.03), VARIABLES)
    assert g.gradient(MEANS) == pytest.approx([50, 40, -1.2 * math.exp(0.2)], rel=5e-3)
    assert g.noise == 0.03


@pytest.mark.parametrize("rounded", [float, six])
@pytest.mark.parametrize("corner", [(0, 0), (4, 4), (0, 4)])
def test_steps_stay_inside_an_interval(evaluator, rounded, corner):
    seen = []
    g = evaluator(lambda x, y: seen.append((x, y)) or rounded(math.exp(x / 4) + y * y / 7))
    exact = [math.exp(corner[0] / 4) / 4, 2 * corner[1] / 7]
    assert g.gradient(np.array(corner, float)) == pytest.approx(exact, abs=2e-3)
    assert 0 <= np.min(seen) <= np.max(seen) <= 4


def test_at_the_edge_of_its_domain_g_is_differenced_from_one_side(evaluator):
    g = evaluator(lambda x, y: 3 * x + y if x <= 1 else math.nan)
    assert g.gradient(np.ones(2)) == pytest.approx([3, 1])
    assert np.isnan(g.gradient(np.array([2.0, 1.0]))).all()


@pytest.mark.parametrize("blur", [six, lambda v: v + 1e-4 * jitter(v)], ids=["six", "noise"])
def test_a_range_with_an_inner_extreme(blur):
    box = BlackBox(lambda x, y: blur(100 + (x - 0.7) ** 2 + math.cosh(y - 1.2)))
    problem = Problem(box, {"x": Interval(0, 2), "y": Interval(0, 2)})
    cut = Response(problem).solve(solver="slsqp", rng=1).cut(0)
    assert cut.lower.value == pytest.approx(101, abs=2e-3)
    assert cut.lower.status == "converged"

"""SORM and quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr

from optrel import BlackBox, FailureProbability, Interval, Normal, OptrelError, Problem
from optrel.estimators.sorm import paraboloid

PAIR = {"x": Normal(0, 1), "y": Normal(0, 1)}


def mean(function):
    return integrate.quad(lambda z: function(z) * stats.norm.pdf(z), -14, 14, epsabs=0)[0]


def cut_of(g, variables, method):
    return FailureProbability(Problem(g, variables), method).solve(rng=1).cut(0)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(0, 7), st.floats(-0.12, 3))
def test_the_content_of_a_paraboloid(radius, kappa):
    truth = mean(lambda v: ndtr(-radius - kappa * v * v / 2))
    assert paraboloid(radius, np.array([kappa])) == pytest.approx(truth, rel=1e-4, abs=0)


@pytest.mark.parametrize("method", ["sorm", "quadrature"])
@pytest.mark.parametrize("hidden", [False, True])
def test_an_optimum_that_beta_does_not_see(method, hidden):
    g = BlackBox(lambda x, y, c: 3 - x + c * (1 - c) * y**2) if hidden else "3 - x + c*(1 - c)*y^2"
    cut = cut_of(g, {**PAIR, "c": Interval(0, 0.8)}, method)
    truth = mean(lambda y: ndtr(-3 - y * y / 4)), ndtr(-3)
    assert (cut.lower.value, cut.upper.value) == pytest.approx(truth, rel=0.01 if hidden else 1e-3)


@pytest.mark.parametrize("method", ["sorm", "quadrature"])
def test_several_design_points_and_a_mean_that_fails(method):
    assert cut_of("3 - abs(x)", PAIR, method).upper.value == pytest.approx(2 * ndtr(-3), rel=1e-3)
    assert cut_of("x + y - 2", PAIR, method).upper.value == pytest.approx(ndtr(2**0.5), rel=1e-4)


def test_a_corner_suits_quadrature_and_not_sorm():
    g = "max(2 - x, 3 - y)"
    truth = ndtr(-2) * ndtr(-3)
    assert cut_of(g, PAIR, "quadrature").upper.value == pytest.approx(truth, rel=1e-3)
    refused = cut_of(g, PAIR, "sorm").upper
    assert refused.status == "failed" and "corner" in refused.message


def test_sorm_warns_where_the_paraboloid_misleads():
    result = FailureProbability(Problem("2 - y + 256*x^4", PAIR), "sorm").solve(rng=1)
    assert any("disagrees" in warning for warning in result.warnings)


def test_quadrature_stops_at_undefined_points():
    assert "undefined" in cut_of("2 - x + 1e-9*sqrt(y + 2)", PAIR, "quadrature").upper.message


def test_quadrature_refuses_many_variables():
    problem = Problem("9 - a - b - c - d - e - f", dict.fromkeys("abcdef", Normal(0, 1)))
    with pytest.raises(OptrelError, match="at most 5 random variables"):
        FailureProbability(problem, "quadrature")

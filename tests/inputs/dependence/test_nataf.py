"""Pearson's coefficient holds at every θ."""

import numpy as np
import pytest
from scipy import stats

import optrel
from optrel import InputError, Interval, Lognormal, Normal, Problem, Uniform, limits
from optrel.problem import resolved

SPREAD = Interval(0.5, 3)
FAMILIES = [
    Normal(4, SPREAD),
    Lognormal(4, SPREAD),
    optrel.Gumbel(4, SPREAD),
    optrel.Weibull(4, SPREAD),
    optrel.Gamma(4, SPREAD),
    Uniform(0, SPREAD),
    optrel.SciPyDistribution("weibull_min", c=Interval(1, 3)),
]


def pearson(transform, theta):
    """By Gauss-Hermite quadrature."""
    z, w = np.polynomial.hermite_e.hermegauss(30)
    x = transform.to_x(np.stack(np.meshgrid(z, z), axis=-1).reshape(-1, 2), theta)
    covariance = np.cov(x.T, aweights=np.outer(w, w).ravel(), bias=True)
    return covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance)))


@pytest.mark.parametrize("rho", [-0.5, 0.7])
@pytest.mark.parametrize("first", FAMILIES)
@pytest.mark.parametrize("second", FAMILIES[:3])
def test_the_correlation_follows_theta(first, second, rho):
    problem = Problem("a - b", {"a": first, "b": second}, correlations={("b", "a"): rho})
    for theta in resolved(problem).transform.space.box(0):
        assert pearson(resolved(problem).transform, theta) == pytest.approx(rho, abs=1e-6)


def test_two_uniform_variables_have_a_closed_form():
    problem = Problem("a", {"a": Uniform(0, 1), "b": Uniform(2, 9)}, correlations={("a", "b"): 0.6})
    _, b = resolved(problem).transform.to_x(np.array([1.0, 0.0]), np.zeros(0))
    assert stats.norm.ppf((b - 2) / 7) == pytest.approx(2 * np.sin(0.6 * np.pi / 6), abs=1e-7)


def test_the_joint_density_and_the_way_back():
    variables = {name: Normal(mean, mean + 1) for mean, name in enumerate("abc")}
    pairs = {("a", "c"): 0.5, ("b", "c"): -0.3}
    transform = resolved(Problem("a", variables, correlations=pairs)).transform
    matrix = np.array([[1, 0, 0.5], [0, 1, -0.3], [0.5, -0.3, 1]]) * np.outer([1, 2, 3], [1, 2, 3])
    u, theta = np.random.default_rng(0).normal(size=(5, 3)), np.zeros(0)
    x = transform.to_x(u, theta)
    reference = stats.multivariate_normal([0, 1, 2], matrix)
    assert transform.log_density(x, theta) == pytest.approx(reference.logpdf(x))
    assert transform.to_u(x, theta) == pytest.approx(u)


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ({("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9}, "not positive definite"),
        ({("a", "wide"): 0.8}, "cannot have a correlation of 0.8"),
        ({("a", "b"): 0.1, ("b", "a"): 0.2}, "twice"),
        ({("a", "a"): 0.1}, "two different variables"),
        ({("a", "k"): 0.1}, "'k' is no random variable"),
    ],
)
def test_impossible_correlations(pairs, cause):
    variables = dict.fromkeys("abc", Normal(0, 1)) | {"wide": Lognormal(1, Interval(0.1, 1.25))}
    with pytest.raises(InputError, match=cause):
        Problem("a", variables | {f"k{'k' * i}": SPREAD for i in range(12)}, correlations=pairs)


def test_the_limit_on_correlated_variables():
    names = [f"x{i}" for i in range(limits.CORRELATED_VARIABLES + 1)]
    pairs = {(names[0], name): 0.01 for name in names[1:]}
    with pytest.raises(InputError, match="correlated variables pass the limit"):
        Problem("x0", dict.fromkeys(names, Normal(0, 1)), correlations=pairs)

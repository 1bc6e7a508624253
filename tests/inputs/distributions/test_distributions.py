"""Each family against SciPy, far into both tails."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import optrel
from optrel import InputError, Interval, Problem, SciPyDistribution
from optrel.problem import resolved

SCORES = np.array([-20, -9, -3, -0.5, 0, 1, 4, 9, 20.0])
NOTHING = np.zeros(0)


def weibull(mean, std):
    def excess(k):
        return stats.weibull_min(k).std() / stats.weibull_min(k).mean() - std / mean

    shape = optimize.brentq(excess, 0.1, 500, xtol=1e-14)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


GUMBEL_SCALE = 6 * math.sqrt(6) / math.pi
PAIRS = [
    (optrel.Normal(-3, 2), stats.norm(-3, 2)),
    (optrel.Normal(-3, cov=0.5), stats.norm(-3, 1.5)),
    (optrel.Lognormal(5, 10), stats.lognorm(math.sqrt(math.log(5)), scale=math.sqrt(5))),
    (optrel.Gumbel(30, 6), stats.gumbel_r(30 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE)),
    (optrel.Weibull(10, 0.2), weibull(10, 0.2)),
    (optrel.Weibull(10, cov=0.3), weibull(10, 3)),
    (optrel.Weibull(10, 30), weibull(10, 30)),
    (optrel.Gamma(6, 3), stats.gamma(4, scale=1.5)),
    (optrel.Exponential(4), stats.expon(scale=4)),
    (SciPyDistribution("genextreme", c=-0.1, loc=3, scale=2), stats.genextreme(-0.1, 3, 2)),
    (SciPyDistribution(stats.logistic, scale=2), stats.logistic(0, 2)),
    (stats.lognorm(0.3, scale=7), stats.lognorm(0.3, scale=7)),
    (stats.norm(3, scale=2), stats.norm(3, 2)),
    (stats.rayleigh(scale=2), stats.rayleigh(scale=2)),
]


def transform_of(family):
    return resolved(Problem("x", {"x": family})).transform


@pytest.mark.parametrize(("family", "reference"), PAIRS)
def test_quantiles_scores_and_densities(family, reference):
    tail = special.ndtr(-np.abs(SCORES))
    x = np.where(SCORES < 0, reference.ppf(tail), reference.isf(tail))[:, None]
    transform = transform_of(family)
    assert transform.to_x(SCORES[:, None], NOTHING) == pytest.approx(x, rel=1e-7, abs=1e-300)
    assert transform.to_u(x, NOTHING)[:, 0] == pytest.approx(SCORES, abs=1e-7)
    density = reference.logpdf(x[:, 0])
    assert transform.log_density(x, NOTHING) == pytest.approx(density, rel=1e-7)


@pytest.mark.parametrize("name", ["Normal", "Lognormal", "Gumbel", "Weibull", "Gamma"])
@pytest.mark.parametrize("cov", [0.001, 0.1, 0.8])
def test_the_moments_are_those_of_the_variable(name, cov):
    family = getattr(optrel, name)(Interval(5, 9), cov=Interval(1e-4, 1))
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    x = transform_of(family).to_x(z[:, None], np.array([7, cov]))[:, 0]
    assert np.average(x, weights=weights) == pytest.approx(7, rel=1e-8)
    assert np.average((x - 7) ** 2, weights=weights) ** 0.5 == pytest.approx(7 * cov, rel=1e-6)


def test_a_support_that_moves_with_theta():
    transform = transform_of(optrel.Uniform(Interval(0, 1), Interval(3, 5)))
    thetas = np.array([[0.0, 3.0], [1.0, 5.0]])
    assert transform.to_x(special.ndtri([0.25]), thetas)[:, 0] == pytest.approx([0.75, 2])
    assert transform.log_density(np.array([0.5]), thetas) == pytest.approx([-math.log(3), -np.inf])
    assert transform.to_u(np.array([4.0]), thetas)[:, 0] == pytest.approx([np.inf, 0.67448975])


@pytest.mark.parametrize("name", ["Lognormal", "Weibull", "Gamma", "Exponential"])
def test_below_the_support(name):
    transform = transform_of(getattr(optrel, name)(*([2] if name == "Exponential" else [2, 1])))
    assert transform.to_u(np.array([-1.0]), NOTHING) == -np.inf
    assert transform.log_density(np.array([-1.0]), NOTHING) == -np.inf


@pytest.mark.parametrize(
    "frozen",
    [
        stats.uniform(2, 3),
        stats.truncnorm(-1, 2, loc=5),
        stats.rv_histogram(([1, 3], [0.0, 1.0, 2.0]), density=True)(),
        stats.rv_histogram(([1, 3], [0.0, 1.0, 2.0]), density=True),
    ],
)
def test_frozen_distributions(frozen):
    x = transform_of(frozen).to_x(special.ndtri([[0.1], [0.8]]), NOTHING)
    assert x[:, 0] == pytest.approx(frozen.ppf([0.1, 0.8]))


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (optrel.Normal(0, optrel.Fuzzy(-0.1, 1, 2)), "std must stay above zero, but reaches -0.1"),
        (optrel.Normal(Interval(-1, 1), cov=0.1), "mean reaches zero"),
        (optrel.Lognormal(Interval(0, 1), 1), "mean must stay above zero"),
        (optrel.Uniform(Interval(0, 2), Interval(1, 3)), "low must stay below high"),
        (SciPyDistribution("t", df=Interval(-1, 3)), "not defined for df = -1"),
        (stats.poisson(3, loc=0.5), "whole numbers only"),
        (stats.norm([0, 1]), "must be a number"),
        (stats.Normal(), "frozen"),
        (stats.norm, "frozen"),
    ],
)
def test_parameters_that_leave_the_family(family, cause):
    with pytest.raises(InputError, match=f"variable 'x': .*{cause}"):
        transform_of(family)

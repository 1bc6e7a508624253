import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from optrel.estimators.sampling.gaussian import Gaussian
from optrel.estimators.sampling.mixture import Mixture


def skewed(size, rng):
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0][:, :2]
    spreads = rng.uniform(0.3, 2, axes.shape[1])
    return Gaussian(rng.normal(size=size), rng.uniform(0.5, 2, size), axes, spreads)


def covariance(part):
    root = np.eye(len(part.mean)) + part.axes * (part.spreads - 1) @ part.axes.T
    return np.outer(part.scales, part.scales) * (root @ root)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 6), st.integers(0, 1000))
def test_weights_are_the_ratio_of_the_densities(size, seed):
    rng = np.random.default_rng(seed)
    parts = [skewed(size, rng), skewed(size, rng), Gaussian.round(rng.normal(size=size))]
    u = rng.normal(size=(5, size))
    densities = [stats.multivariate_normal(p.mean, covariance(p)).pdf(u) for p in parts]
    wanted = stats.norm.pdf(u).prod(axis=1) / (np.array([0.5, 0.25, 0.25]) @ densities)
    assert Mixture(parts, [2, 1, 1]).weights(u) == pytest.approx(wanted)


def test_draws_follow_the_density():
    rng = np.random.default_rng(1)
    part = skewed(4, rng)
    u = Mixture([part], [1]).draw(100_000, rng)
    assert u.mean(axis=0) == pytest.approx(part.mean, abs=0.04)
    assert np.cov(u.T) == pytest.approx(covariance(part), abs=0.05, rel=0.05)


def test_a_fit_in_many_dimensions_keeps_the_signal_and_drops_the_noise():
    u = np.random.default_rng(1).normal(size=(150, 100))
    u[:, 0] = 3 + 0.3 * u[:, 0]
    fit = Gaussian.round(np.zeros(100)).fitted(u, np.ones(150), 150)
    assert (fit.mean[0], fit.scales[0]) == pytest.approx((3, 0.3), abs=0.08)
    assert fit.mean[1:] @ fit.mean[1:] < 0.2 * (u.mean(axis=0)[1:] ** 2).sum()
    assert fit.scales[1:] == pytest.approx(1, abs=0.02)

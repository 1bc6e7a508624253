import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel.methods.kriging.learning import most_informative, most_remote
from optrel.methods.kriging.process.likelihood import Likelihood
from optrel.methods.kriging.process.posterior import Process
from optrel.methods.kriging.process.warps import Scaling, Squeeze

quick = settings(derandomize=True, deadline=None, max_examples=30)


def points(count, seed=0):
    """Two positive inputs of very different sizes, and one of either sign."""
    return np.random.default_rng(seed).uniform([1e7, 1e-3, -1], [2e7, 3e-3, 1], (count, 3))


def smooth(x):
    return 1 - 1e4 / (x[:, 0] * x[:, 1]) + 0.3 * np.sin(2 * x[:, 2])


def scaling(x):
    return Scaling.of(x, x.min(axis=0))


@pytest.fixture(scope="module")
def process():
    x = points(40)
    return Process(Likelihood(scaling(x)).fit(x, smooth(x)), x, smooth(x))


def test_the_gradient_of_the_likelihood_matches_differences():
    x = points(20)
    likelihood = Likelihood(scaling(x))
    vector = likelihood._usual + np.random.default_rng(1).normal(0, 0.3, len(likelihood._usual))
    vector[8] = -6  # noise that is large enough to have a slope
    steps = 1e-5 * np.eye(len(vector))
    costs = [
        [likelihood.cost(vector + s * step, x, smooth(x))[0] for step in steps] for s in (1, -1)
    ]
    expected = np.subtract(*costs) / 2e-5
    assert likelihood.cost(vector, x, smooth(x))[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_a_smooth_function_is_foreseen_within_its_band(process):
    x = points(300, seed=1)
    mean, deviation = process.predict(x)
    assert process.prior.g(mean) == pytest.approx(smooth(x), abs=0.01)
    assert np.mean(np.abs(mean - process.prior.y(smooth(x))) < 3 * deviation) > 0.85


def test_the_quick_mean_and_the_covariance_agree_with_the_prediction(process):
    x = points(50, seed=2)
    mean, deviation = process.predict(x)
    assert process.mean(x) == pytest.approx(mean, abs=1e-6)
    assert np.diag(process.covariance(x)) == pytest.approx(deviation**2, rel=1e-2)


def test_the_rough_part_finds_the_direction_of_an_oblique_kink():
    x = np.random.default_rng(0).normal(size=(80, 4))
    g = np.minimum(1 - x[:, 0] - x[:, 1], 1 + x[:, 2])
    prior = Likelihood(scaling(x)).fit(x, g)
    ridge = prior.covariance.ridge / prior.scaling.width
    assert abs(ridge @ [1, 1, 1, 0]) > 0.95 * 3**0.5 * np.linalg.norm(ridge)


@quick
@given(st.floats(-5, 5), st.floats(0.05, 100), st.floats(-1e3, 1e3).filter(lambda g: abs(g) > 1e-6))
def test_the_squeeze_keeps_the_sign_and_can_be_undone(shift, knee, g):
    squeeze = Squeeze(shift, knee)
    assert np.sign(squeeze(g)) == np.sign(g)
    assert squeeze.inverse(squeeze(g)) == pytest.approx(g, rel=1e-6)


@quick
@given(st.floats(-3, 3))
def test_the_scaling_rises_through_its_floor_and_below_zero(power):
    typical = np.linspace(1, 3, 20)[:, None]
    z = scaling(typical)(np.linspace(-2, 5, 200)[:, None], np.array([power]))
    assert (np.diff(z[:, 0]) > 0).all()


def test_a_batch_does_not_spend_two_calls_on_one_doubt():
    covariance = np.array([[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1.0]])
    assert most_informative(covariance, np.array([3, 2.9, 1]), 2) == [0, 2]


def test_remote_points_keep_apart_and_never_repeat_a_call():
    line = np.array([[0.0], [1], [2], [3.9], [4]])
    assert most_remote(line, line[:1], 2) == [4, 2]
    assert most_remote(line, line, 2) == []

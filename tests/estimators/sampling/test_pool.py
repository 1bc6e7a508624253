import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from optrel import BlackBox, Interval, Normal, Problem, Uniform
from optrel.estimators.event import Event
from optrel.estimators.sampling.gaussian import Gaussian
from optrel.estimators.sampling.importance import MixtureSampler
from optrel.estimators.sampling.mixture import Mixture
from optrel.estimators.sampling.pool import Pool
from optrel.programs.run import Run


def pooled(variables, thetas, g=lambda x, c: c - x):
    """Samples around u = 2 at each θ, the last of them small, and the pool's view from there."""
    run, pool = Run(Problem(BlackBox(g), variables), rng=1), Pool()
    for theta in thetas:
        event = Event(run, np.array([theta], float))
        density = Mixture([Gaussian.round(np.full(event.size, 2.0))], [1])
        pool.add(
            MixtureSampler(event, density).sample(20 if theta == thetas[-1] else 3000), density
        )
    return pool.sample(event)


@pytest.mark.parametrize(
    ("x", "truth"),
    [(Normal(Interval(0, 1), 1), ndtr(-2.5)), (Uniform(Interval(0, 1), 3.1), 0.1 / 2.6)],
)
def test_the_calls_at_other_theta_give_the_probability_here(x, truth):
    assert pooled({"x": x, "c": 3}, [0, 1, 0.5]).mass == pytest.approx(truth, rel=0.1)


def test_calls_with_another_value_of_an_input_of_g_do_not_count():
    assert len(pooled({"x": Normal(0, 1), "c": Interval(2, 3)}, [2, 3, 2.5]).g) == 20


def test_a_discrete_variable_keeps_its_weight():
    variables = {"x": Normal(Interval(0, 1), 1), "on": stats.bernoulli(0.1)}
    found = pooled(variables, [0, 1, 0.5], lambda x, on: 4 - on - x)
    assert found.mass == pytest.approx(0.1 * ndtr(-2.5) + 0.9 * ndtr(-3.5), rel=0.2)

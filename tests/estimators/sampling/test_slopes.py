import numpy as np
import pytest
from scipy import stats

from optrel import Interval, Normal, Problem, Uniform
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import Estimator
from optrel.estimators.sampling.score_function import slopes
from optrel.programs.run import Run


def sampled(problem, theta):
    run = Run(problem, rng=1)
    theta = np.array([theta[name] for name in run.space.names], float)
    return run, Estimator(run).estimate(theta, Goal(cov=0.005), keep=True).sample


def assert_agree(run, found, truth):
    wanted = np.array([truth[name] for name in run.space.names])
    assert (np.abs(found.values - wanted) < 4 * found.errors).all()
    assert (found.errors < 0.06 * np.abs(wanted)).all()


@pytest.mark.parametrize("capacity", [7, -1])
def test_parameters_of_a_density_cost_no_call(capacity):
    problem = Problem(f"{capacity} - x", {"x": Normal(Interval(0, 2), Interval(1, 3))})
    run, sample = sampled(problem, {"x.mean": 1, "x.std": 2})
    before, beta = run.budget.calls, (capacity - 1) / 2
    density = stats.norm.pdf(beta)
    assert_agree(run, slopes(run, sample), {"x.mean": density / 2, "x.std": density * beta / 2})
    assert run.budget.calls == before


@pytest.mark.parametrize("y", [2.0, 3.0])
def test_an_imprecise_input_of_g_on_a_face_and_inside(y):
    run, sample = sampled(Problem("y - x", {"x": Normal(0, 1), "y": Interval(2, 4)}), {"y": y})
    assert_agree(run, slopes(run, sample), {"y": -stats.norm.pdf(y)})


def test_a_support_that_moves():
    run, sample = sampled(Problem("0.9 - x", {"x": Uniform(0, Interval(1, 1.2))}), {"x.high": 1.1})
    assert_agree(run, slopes(run, sample), {"x.high": 0.9 / 1.1**2})

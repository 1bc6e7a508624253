"""Each estimator of p_F at one θ, with no search around it."""

import numpy as np
import pytest
from scipy import integrate, stats

from optrel import Normal, Problem
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.estimate import Goal
from optrel.estimators.event import Event
from optrel.estimators.lines import quadrature
from optrel.estimators.lines.parallel import Bundles
from optrel.estimators.sampling.automatic import CheckedEstimator
from optrel.estimators.sampling.estimator import SAMPLERS, Estimator
from optrel.estimators.sampling.regions import Regions
from optrel.estimators.sorm import second_order
from optrel.programs.run import Run

N, NO_THETA = stats.norm, np.zeros(0)
PARABOLA = "2.5 - x + 0.2*y**2"
TRUTHS = {
    "2.5 - (x + y)/sqrt(2)": N.sf(2.5),
    PARABOLA: integrate.quad(lambda y: N.pdf(y) * N.sf(2.5 + 0.2 * y**2), -9, 9)[0],
    "min(2.5 - x, 1e3*(2.7 + y))": 1 - N.cdf(2.5) * N.cdf(2.7),
    "max(1.5 - x, 1.2 - y)": N.sf(1.5) * N.sf(1.2),
    "x - 1": N.cdf(1),
}


def run_of(g):
    return Run(Problem(g, dict.fromkeys("xy", Normal(0, 1))), rng=1)


@pytest.mark.parametrize("g", TRUTHS)
@pytest.mark.parametrize("name", [*SAMPLERS, "auto"])
def test_a_sampler_reaches_its_goal_and_is_within_five_times_that(name, g):
    run = run_of(g)
    estimator = CheckedEstimator(run, "stop") if name == "auto" else Estimator(run, name)
    found = estimator.estimate(NO_THETA, Goal(cov=0.015))
    assert found.cov <= 0.015 and not found.shortfall
    assert found.value == pytest.approx(TRUTHS[g], rel=0.075)


@pytest.mark.parametrize("g", [*TRUTHS][:4])
def test_quadrature(g):
    event = Event(run := run_of(g), NO_THETA)
    bundles = Bundles(event, Regions(run).centres(event, thorough=True))
    assert quadrature.refine(bundles, 1e-4, 1e6).mass == pytest.approx(TRUTHS[g], rel=5e-3)


def test_sorm_is_exact_on_a_parabola():
    points = DesignPoints(run_of(PARABOLA)).all(NO_THETA)
    assert second_order(points) == pytest.approx(TRUTHS[PARABOLA], rel=1e-3)

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from optrel import BlackBox, Normal, Problem
from optrel.estimators.event import Event
from optrel.estimators.sampling.conditional import conditional_points
from optrel.estimators.sampling.regions import Regions
from optrel.programs.run import Run


def test_conditioning_finds_the_region_behind_the_step_of_a_rare_load():
    """No slope leads there, and a search that is not thorough scatters no points."""
    variables = {"present": stats.bernoulli(1e-3), "x": Normal(0, 1)}
    problem = Problem(BlackBox(lambda present, x: 5 - 3 * present - x), variables)
    with Run(problem, rng=1) as run:
        centres = Regions(run).centres(Event(run, np.zeros(0)), thorough=False)
    assert centres[0] == pytest.approx([-ndtri(1e-3), 2], abs=0.11)


def test_conditioning_finds_the_corner_of_a_parallel_system():
    """With the load present, the first member fails nearest at (x, y) = (1, 3)."""
    variables = {"present": stats.bernoulli(1e-3), **dict.fromkeys("xyz", Normal(0, 1))}
    problem = Problem("max(1e-6*(10 - x - 3*present*y), 1e6*(2 - z))", variables)
    with Run(problem, rng=1) as run:
        regions, event = Regions(run), Event(run, np.zeros(0))
        found = conditional_points(event, regions.design_points.limit_state.modes(1), reach=6)
    assert found == pytest.approx(np.array([[-ndtri(1e-3), 1, 3, 2]]), abs=0.11)

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from optrel import BlackBox, Normal, Problem
from optrel.estimators.event import Event
from optrel.estimators.sampling.regions import Regions
from optrel.programs.run import Run


def test_conditioning_finds_the_region_behind_the_step_of_a_rare_load():
    """No slope leads there, and a search that is not thorough scatters no points."""
    variables = {"present": stats.bernoulli(1e-3), "x": Normal(0, 1)}
    problem = Problem(BlackBox(lambda present, x: 5 - 3 * present - x), variables)
    with Run(problem, rng=1) as run:
        centres = Regions(run).centres(Event(run, np.zeros(0)), thorough=False)
    assert centres[0] == pytest.approx([-ndtri(1e-3), 2], abs=0.11)

import numpy as np
import pytest
from scipy import integrate, stats

from optrel import BlackBox, FailureProbability, Normal, Problem
from optrel.estimators.event import Event
from optrel.estimators.sampling.rays import Rays
from optrel.programs.run import Run

NORMALS = dict.fromkeys("xyz", Normal(0, 1))


def test_a_thin_curved_shell_takes_few_calls():
    def shell(x, y, z):
        return abs(x - y * y - z * z - 3.005) - 0.005

    def given(s):
        return stats.chi2.pdf(s, 2) * (stats.norm.sf(3 + s) - stats.norm.sf(3.01 + s))

    result = FailureProbability(Problem(BlackBox(shell), NORMALS)).solve(rng=1)
    assert result.cut(0).upper.value == pytest.approx(integrate.quad(given, 0, 9)[0], rel=0.2)
    assert result.is_complete and result.calls < 30_000  # a Gaussian mixture needs 100,000


def test_rays_tell_when_they_pass_over_a_region_that_has_no_slope():
    run = Run(Problem("where(abs(x - 3.005) < 0.005, -1, 1)", NORMALS), rng=1)
    inside = np.column_stack([np.full(10, 3.005), np.linspace(-1, 1, 10), np.zeros(10)])
    assert Rays(Event(run, np.zeros(0)), inside[5:6]).misses(inside) > 0.5

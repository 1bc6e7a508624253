import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from optrel import BlackBox, Interval, Normal, Problem, SciPyDistribution
from optrel.estimators.event import Event
from optrel.estimators.sampling.regions import Regions
from optrel.programs.run import Run

NORMALS = dict.fromkeys("xyz", Normal(0, 1))
PRESENT = -ndtri(5e-4)  # the median score of a load that has a probability of 1e-3


def regions_of(problem, theta=()):
    regions = Regions(run := Run(problem, rng=1))
    return regions, regions.centres(Event(run, np.array(theta, float)), thorough=False)


def test_the_region_behind_the_step_of_a_rare_load():
    """No slope leads there, and a search that is not thorough scatters no points."""
    variables = {"present": stats.bernoulli(1e-3), "x": Normal(0, 1)}
    _, centres = regions_of(Problem(BlackBox(lambda present, x: 5 - 3 * present - x), variables))
    assert centres[0] == pytest.approx([PRESENT, 2], abs=0.01)


def test_the_corner_of_a_parallel_system_behind_a_step():
    """With the load present, the first member fails nearest at (x, y) = (1, 3)."""
    variables = {"present": stats.bernoulli(1e-3), **NORMALS}
    _, centres = regions_of(Problem("max(1e-6*(10 - x - 3*present*y), 1e6*(2 - z))", variables))
    assert centres[0] == pytest.approx([PRESENT, 1, 3, 2], abs=0.01)


C = np.linspace(2, 5, 7)


@pytest.mark.parametrize(
    ("g", "truth", "error"),
    [
        ("c - x", ndtr(-C), 1e-6),
        ("1 - x - c", ndtr(C - 1), 1e-6),
        ("min(c - x, 1e6*(3 + y))", 1 - ndtr(C) * ndtr(3), 0.01),
        ("min(c - x, 2*(c - x))", ndtr(-C), 0.01),  # one region, which counts once
        ("max(c - x, 1e-6*(3 - y))", ndtr(-C) * ndtr(-3), 0.25),
        ("max(c - x, 1 - x - y/10)", ndtr(-C), 0.01),  # the second member adds nothing
    ],
)
def test_the_first_order_index_at_many_theta(g, truth, error):
    regions, _ = regions_of(Problem(g, {**NORMALS, "c": Interval(2, 5)}), [3])
    assert regions.indices(C[:, None], widely=True) == pytest.approx(ndtri(truth), abs=error)


def test_that_index_follows_the_probability_of_a_discrete_value():
    present, p = SciPyDistribution("bernoulli", p=Interval(1e-4, 0.1)), np.array([1e-4, 0.01, 0.1])
    regions, _ = regions_of(Problem("5 - 3*on - x", {"on": present, "x": Normal(0, 1)}), [0.01])
    truth = p * ndtr(-2) + (1 - p) * ndtr(-5)
    assert regions.indices(p[:, None], widely=False) == pytest.approx(ndtri(truth), abs=1e-6)


def test_a_mode_that_a_black_box_hides_is_found_where_it_dips():
    def g(x, y, z, t):
        return min(1e-3 * (4 - x), 1e6 * (6 - 3 * np.exp(-(((t - 0.7) / 0.1) ** 2)) - y))

    regions, _ = regions_of(Problem(BlackBox(g), {**NORMALS, "t": Interval(0, 1)}), [0])
    thetas = np.linspace(0, 1, 21)[:, None]
    assert regions.look_along(thetas, regions.indices(thetas, widely=True), 800)
    assert regions.indices(thetas, widely=True)[14] == pytest.approx(-3, abs=0.05)

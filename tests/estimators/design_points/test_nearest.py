"""Design points and their slopes in θ, against closed forms."""

import numpy as np
import pytest

from optrel import BlackBox, Interval, Normal, Problem
from optrel.estimators.design_points.batch import indices_at
from optrel.estimators.design_points.first_order import rough_radii
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.programs.run import Run

XY = {"x": Normal(0, 1), "y": Normal(0, 1), "c": Interval(2, 5)}
AT_3 = np.array([3.0])


def points_of(g):
    return DesignPoints(Run(Problem(g, XY), rng=1))


@pytest.mark.parametrize(
    ("g", "q", "slope"),
    [
        ("5*c - 3*x - 4*y", [1.8, 2.4], 1),
        (BlackBox(lambda x, y, c: 5 * c - 3 * x - 4 * y), [1.8, 2.4], 1),
        ("c - x + 0.3*y**2", [3, 0], 1),
        ("max(c - x, 1e6*(4 - y))", [3, 4], 0.6),  # a corner, at the radius √(c² + 16)
    ],
)
def test_the_nearest_point_and_the_slope_of_its_radius(g, q, slope):
    point = points_of(g).all(AT_3)[0]
    assert point.converged and point.q == pytest.approx(q, abs=2e-3)
    assert point.gradient() == pytest.approx([slope], rel=1e-3)


def test_a_saddle_is_left_for_both_points_beside_it():
    """On x = c − y²/2, the radius is least at x = 1."""
    found = sorted(point.q.round(3).tolist() for point in points_of("c - x - y**2/2").all(AT_3)[:2])
    assert found == [[1, -2], [1, 2]]


def test_the_index_is_negative_where_the_centre_fails():
    assert points_of("x - c").nearest(AT_3).index == pytest.approx(-3)


def test_many_theta_at_once():
    points, thetas = points_of("c - x - y**2/2"), np.linspace(2, 5, 7)[:, None]
    start, exact = points.all(AT_3)[0], np.sqrt(2 * thetas[:, 0] - 1)
    assert indices_at(points, thetas).index == pytest.approx(exact, rel=1e-6)
    assert rough_radii(points.limit_state, thetas, start.q[None], 8) == pytest.approx(
        exact, rel=0.05
    )

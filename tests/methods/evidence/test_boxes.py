import numpy as np
import pytest

from optrel.methods.evidence.nested import boxes
from optrel.methods.evidence.nested.effort import EFFORTS


@pytest.mark.parametrize("size", [1, 2, 3, 7])
def test_each_box_gets_the_point_nearest_to_a_target(size):
    rng = np.random.default_rng(size)
    low, targets = rng.uniform(-2, 0, (30, size)), rng.uniform(-2, 2, (30, size))
    high = low + rng.uniform(0, 3, low.shape)

    def distance(rows, points):
        return 1 + ((points - targets[rows, None]) ** 2).sum(axis=2)

    found = boxes.minimise(distance, low, high, EFFORTS[3])
    assert found.points == pytest.approx(np.clip(targets, low, high), abs=0.02)
    assert ((low <= found.points) & (found.points <= high)).all()


def test_the_deeper_valley_wins_although_the_grid_favours_the_other():
    def function(rows, points):
        x = points[..., 0]
        return np.minimum(0.1 + x**2, 8 * abs(x - 0.71) - 0.05)

    found = boxes.minimise(function, np.zeros((1, 1)), np.ones((1, 1)), EFFORTS[2])
    assert found.values[0] == pytest.approx(-0.05, abs=1e-4)


def test_a_search_follows_a_ridge_that_lies_across_the_axes():
    def ridge(rows, points):
        x, y = points[..., 0], points[..., 1]
        return 1 + 3 * abs(x - 0.7 * y - 0.13) + (y - 0.42) ** 2

    shape = boxes.Shape(is_kinked=True)
    found = boxes.minimise(ridge, np.zeros((1, 2)), np.ones((1, 2)), EFFORTS[2], shape=shape)
    assert found.values[0] == pytest.approx(1, abs=2e-3)


def test_a_slight_tilt_leads_across_a_plateau():
    def window(rows, points):
        gap = abs(points[..., 0] - 0.4321) - 1e-3
        return np.where(gap > 0, 1 + 1e-7 * gap, 0)

    assert boxes.minimise(window, np.zeros((1, 1)), np.ones((1, 1)), EFFORTS[1]).values[0] == 0

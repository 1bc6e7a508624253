import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import chdtr, ndtr

from optrel.estimators.directions import Aim
from optrel.methods.kriging.rays import cross, ladder, reach, scout


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(2, 30), st.floats(0.01, 0.999))
def test_the_weights_of_a_fan_average_over_the_whole_sphere(size, length):
    aim = Aim.around(length * np.eye(2, size), np.array([1.0, 3.0]))
    fan = aim.fan(8000, np.random.default_rng(0))
    assert np.linalg.norm(fan.directions, axis=1) == pytest.approx(1)
    assert fan.weights.sum() == pytest.approx(1, abs=0.05)
    assert fan.weights @ fan.directions[:, 0] ** 2 == pytest.approx(1 / size, rel=0.15)


def test_a_ray_counts_a_shell_that_it_enters_and_leaves():
    def shell(u):
        return (np.linalg.norm(u, axis=1) - 2.5) ** 2 - 1

    found = cross(shell, np.eye(3), ladder(6))
    assert found.masses == pytest.approx(chdtr(3, 3.5**2) - chdtr(3, 1.5**2), rel=1e-4)


@pytest.mark.parametrize(("size", "index"), [(2, 3), (2, -1), (10, 6), (30, 4)])
def test_scouted_rays_give_the_probability_beyond_a_plane(size, index):
    def plane(u):
        return index - u.sum(axis=1) / np.sqrt(size)

    rng = np.random.default_rng(0)
    fan = scout(plane, rng.normal(size=(4, size)), 12).fan(6000, rng)
    found = cross(plane, fan.directions, ladder(reach(size, 1e-14)))
    assert fan.weights @ found.masses == pytest.approx(ndtr(-index), rel=0.04)


def test_scouts_find_each_mode_once():
    starts = np.random.default_rng(0).normal(size=(12, 5))
    aim = scout(lambda u: 3 - np.abs(u[:, 0]), starts, 12)
    assert sorted(aim.axes[:, 0]) == pytest.approx([-1, 1])

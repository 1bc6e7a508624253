import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import chdtr, ndtr

from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.surface import Differenced
from optrel.estimators.lines.directional import crossings, even_radii, reach
from optrel.estimators.lines.directions import DirectionMixture, towards_design_points

NO_THETA = np.zeros(0)


def surface(function, size):
    return Differenced(lambda u, _: function(u), Balls([size]), accuracy=1e-3)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(2, 30), st.floats(0.01, 0.999))
def test_the_weights_of_directions_average_over_the_whole_sphere(size, length):
    mixture = DirectionMixture.around(length * np.eye(2, size), np.array([1.0, 3.0]))
    drawn = mixture.draw(8000, np.random.default_rng(0))
    assert np.linalg.norm(drawn.vectors, axis=1) == pytest.approx(1)
    assert drawn.weights.sum() == pytest.approx(1, abs=0.05)
    assert drawn.weights @ drawn.vectors[:, 0] ** 2 == pytest.approx(1 / size, rel=0.15)


def test_a_ray_counts_a_shell_that_it_enters_and_leaves():
    def shell(u):
        return (np.linalg.norm(u, axis=1) - 2.5) ** 2 - 1

    found = crossings(surface(shell, 3), np.eye(3), even_radii(6), NO_THETA, 1e-6)
    assert found.masses == pytest.approx(chdtr(3, 3.5**2) - chdtr(3, 1.5**2), rel=1e-4)


@pytest.mark.parametrize(("size", "index"), [(2, 3), (2, -1), (10, 6), (30, 4)])
def test_rays_towards_the_design_point_give_the_probability_beyond_a_plane(size, index):
    def plane(u):
        return index - u.sum(axis=1) / np.sqrt(size)

    rng = np.random.default_rng(0)
    drawn = towards_design_points(
        surface(plane, size), rng.normal(size=(4, size)), NO_THETA, 12
    ).draw(6000, rng)
    found = crossings(
        surface(plane, size), drawn.vectors, even_radii(reach(size, 1e-14)), NO_THETA, 1e-4
    )
    assert drawn.weights @ found.masses == pytest.approx(ndtr(-index), rel=0.04)


def test_each_design_point_gets_one_component():
    starts = np.random.default_rng(0).normal(size=(12, 5))
    mixture = towards_design_points(surface(lambda u: 3 - np.abs(u[:, 0]), 5), starts, NO_THETA, 12)
    assert sorted(mixture.axes[:, 0]) == pytest.approx([-1, 1])

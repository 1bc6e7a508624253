"""Intervals, fuzzy numbers, random sets and ellipsoids."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import Ellipsoid, Fuzzy, InputError, Interval, JointRandomSet, RandomSet, limits
from optrel.inputs.space import Space


def test_cuts():
    assert Interval(2, 2).cut(0.3) == (2, 2)
    assert Fuzzy(0, 2, 4, 8).cut(0.25) == (0.5, 7)
    table = Fuzzy.from_cuts(np.array([(1, 3, 3), (0, 0, 10), (0.5, 2, 4)]))
    assert [table.cut(alpha) for alpha in (0.25, 0.75, 1)] == [(1, 7), (2.5, 3.5), (3, 3)]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e12, 1e12), min_size=3, max_size=4), st.floats(0, 1), st.floats(0, 1))
def test_cuts_are_nested(points, a, b):
    outer, inner = (Fuzzy(*sorted(points)).cut(alpha) for alpha in sorted([a, b]))
    assert min(points) <= outer[0] <= inner[0] <= inner[1] <= outer[1] <= max(points)


def test_rounded_masses_are_rescaled_and_empty_ones_dropped():
    thirds = RandomSet([(k, k + 1, 0.333333) for k in range(3)] + [(-9, 9, 0)])
    assert [mass for *_, mass in thirds.focal_sets] == pytest.approx([1 / 3] * 3, abs=1e-15)
    assert thirds.cut(0) == (0, 3)


def test_an_ellipsoid_by_its_matrix():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    ellipsoid = Ellipsoid(["a", "b"], np.array([1, -1]), matrix=matrix, size=2)
    reach = 2 * np.sqrt(np.linalg.inv(matrix)[0, 0])
    assert ellipsoid.extent("a") == pytest.approx((1 - reach, 1 + reach))
    assert ellipsoid.squared_norm({"a": 2, "b": 0}) == pytest.approx(7 / 4)
    offsets = Space({}, [ellipsoid]).sample(0, 200, np.random.default_rng(0)) - [1, -1]
    assert np.einsum("ni,ij,nj->n", offsets, matrix, offsets).max() == pytest.approx(4)


def test_radii_of_very_different_sizes():
    ellipsoid = Ellipsoid(["E", "t"], [2e11, 1e-3], [1e10, 1e-5])
    assert ellipsoid.extent("t") == pytest.approx((0.99e-3, 1.01e-3))


MANY = [f"x{i}" for i in range(limits.ELLIPSOID_VARIABLES + 1)]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Interval(2, 1), "low <= high"),
        (lambda: Interval(0, np.inf), "finite"),
        (lambda: Interval("0", 1), "must be a number"),
        (lambda: Interval(-1e308, 1e308), "too wide"),
        (lambda: Fuzzy(-1e308, 0, 1e308), "too wide"),
        (lambda: Fuzzy(3, 2, 4), "must rise"),
        (lambda: Fuzzy.from_cuts([(0, 0, 1), (0.5, 0, 1)]), "to alpha 1"),
        (lambda: Fuzzy.from_cuts([(0, 0, 1), (1, 0, 2)]), "nested"),
        (lambda: RandomSet([(0, 1, 0.5), (1, 2, 0.3)]), "sum to 1, not 0.8"),
        (lambda: RandomSet([(0, 1, 1.5), (1, 2, -0.5)]), "between 0 and 1"),
        (lambda: RandomSet([(0, 1, 0)] * (limits.FOCAL_SETS + 1)), "from 1 to 100,000"),
        (lambda: JointRandomSet(["a", "b"], [([(0, 1)], 1)]), "for each of: a, b"),
        (lambda: Ellipsoid("ab", [0, 0], [1, 1]), "must be a list"),
        (lambda: Ellipsoid(["a"], [0], [0]), "above zero"),
        (lambda: Ellipsoid(["a"], [0], [1], size=2), "either radii"),
        (lambda: Ellipsoid(["a", "b"], [0, 0], matrix=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: Ellipsoid(MANY, [0] * len(MANY), [1] * len(MANY)), "from 1 to 1,000"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(InputError, match=cause):
        build()

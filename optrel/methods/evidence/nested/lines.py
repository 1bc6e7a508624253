"""The normal probability of failure along each of many lines, from the roots of the margin."""

from functools import cache

import numpy as np

from optrel.arrays import Array
from optrel.estimators.roots import Function, Intervals, intervals, normal_mass


@cache
def nodes(reach: float, spacing: float) -> Array:
    """Places from −reach to reach, evenly spaced up to 5 and ever wider beyond."""
    length = 5 + 5 * np.log(reach / 5)
    even = np.linspace(-length, length, 2 * int(np.ceil(length / spacing)) + 1)
    return np.where(abs(even) <= 5, even, np.sign(even) * 5 * np.exp(abs(even) / 5 - 1))


def stretches(function: Function, count: int, grid: Array, tolerance: float) -> Intervals:
    """Where each of `count` lines fails."""
    return intervals(function, np.tile(grid, (count, 1)), tolerance, dips=True)


def beyond(found: Intervals) -> Array:
    """For a line with no root, minus its margin nearest to zero; for the others, 0."""
    return -(found.values.min(axis=1).clip(0) + found.values.max(axis=1).clip(None, 0))


def masses(found: Intervals, begin: Array | None = None) -> Array:
    """The probability of failure on each line, from its `begin` on where that is given."""
    ends = found.ends if begin is None else np.maximum(found.ends, begin[found.line, None])
    return np.bincount(found.line, normal_mass(*ends.T), len(found.values))

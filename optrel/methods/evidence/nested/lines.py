"""The normal probability of failure along each of many lines, from the roots of the margin."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from optrel.arrays import Array
from optrel.estimators.roots import Function, intervals, normal_mass


@cache
def nodes(reach: float, spacing: float) -> Array:
    """Places from −reach to reach, evenly spaced up to 5 and ever wider beyond."""
    length = 5 + 5 * np.log(reach / 5)
    even = np.linspace(-length, length, 2 * int(np.ceil(length / spacing)) + 1)
    return np.where(abs(even) <= 5, even, np.sign(even) * 5 * np.exp(abs(even) / 5 - 1))


@dataclass(frozen=True)
class Failing:
    """The stretches that fail: their `ends`, and the `line` of each. `hints` has one for a line."""

    line: Array
    ends: Array
    hints: Array

    def probabilities(self, begin: Array | None = None) -> Array:
        """For each line, counted from its `begin` on where that is given."""
        ends = self.ends if begin is None else np.maximum(self.ends, begin[self.line, None])
        return np.bincount(self.line, normal_mass(*ends.T), len(self.hints)) + 1j * self.hints


def stretches(function: Function, count: int, grid: Array, tolerance: float) -> Failing:
    """Where each line fails. One with no root gets its value nearest to zero as a hint."""
    found = intervals(function, np.tile(grid, (count, 1)), tolerance, dips=True)
    has_root = np.bincount(found.line, np.isfinite(found.ends).any(axis=1), count) > 0
    nearest = found.values[np.arange(count), abs(found.values).argmin(axis=1)]
    return Failing(found.line, found.ends, np.where(has_root, 0.0, -nearest))

"""The quantiles of a discrete SciPy family, by a search in a table of its cumulated masses."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.inputs.scores import score_of_tails

_LEAST_LOG = -790.0  # of a mass that is tabulated: a little past the least float
_EXACT = 2**15  # values on each side of the median that the table holds one by one
_GROWTH = 2e-4  # beyond those, the share of the distance from the median that one entry spans
_REACHES = (2**6, 2**9, 2**12, _EXACT, 2**21, 2**52)  # tried in turn; floats count up to 2⁵³


class Steps:
    """The normal score Φ⁻¹(F(k)) of each value k.

    Each tail is summed from its own end, and from the masses alone: SciPy's own tails give out near
    1e-16, and for a heavy one they can take hours.
    """

    def __init__(self, family: Any, shapes: tuple[float, ...]) -> None:
        low, high = family.support(*shapes)
        median = float(np.clip(family.ppf(0.5, *shapes), low, high))
        for reach in _REACHES:
            offsets = _offsets(reach)
            values = np.unique(np.clip(median + np.r_[-offsets, offsets], low, high))
            spans = np.diff(values, prepend=values[0] - 1)
            masses = family.logpmf(values - spans // 2, *shapes) + np.log(spans)
            if not ((values[[0, -1]] != (low, high)) & (masses[[0, -1]] > _LEAST_LOG)).any():
                break
        masses = np.where(np.isnan(masses), -np.inf, masses)  # some overflow very far out
        below = np.logaddexp.accumulate(np.r_[-np.inf, masses])
        above = np.logaddexp.accumulate(np.r_[-np.inf, masses[::-1]])[::-1]
        self._values = values
        self._scores = score_of_tails(below, above)  # the first is that of the value before

    def quantile(self, z: Array) -> Array:
        """The least k whose score reaches z."""
        return self._values[np.searchsorted(self._scores[1:], np.maximum(z, -np.finfo(float).max))]

    def score(self, x: Array) -> Array:
        """Φ⁻¹(F(x))."""
        return self._scores[np.searchsorted(self._values, x, side="right")]


@cache
def _offsets(reach: int) -> Array:
    exact = np.arange(min(reach, _EXACT) + 1.0)
    count = int(math.log(max(reach / _EXACT, 1)) / _GROWTH)
    return np.r_[exact, np.round(np.geomspace(_EXACT, reach, count))]


@lru_cache(maxsize=64)  # a search asks at one θ again and again
def steps_of(family: Any, shapes: tuple[float, ...]) -> Steps | None:
    """The table, or None where the family is not defined for these shapes."""
    with np.errstate(all="ignore"):
        return None if np.isnan(family.support(*shapes)).any() else Steps(family, shapes)

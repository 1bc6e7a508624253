"""The quantiles of a discrete SciPy family, by a search in a table of its cumulated masses."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from optrel.arrays import Array
from optrel.inputs.scores import score_of_tails

_LEAST_LOG = -790.0  # of a mass that is tabulated: a little past the least float
_REACHES = (2**6, 2**9, 2**12, 2**15, 2**18)  # values on each side of the median, tried in turn


class Steps:
    """The normal score Φ⁻¹(F(k)) of each value k. Each tail is summed from its own end."""

    def __init__(self, family: Any, shapes: tuple[float, ...]) -> None:
        self._family, self._shapes = family, shapes
        low, high = family.support(*shapes)
        median = float(np.clip(family.ppf(0.5, *shapes), low, high))
        for reach in _REACHES:
            self._values = np.arange(max(low, median - reach), min(high, median + reach) + 1)
            masses = family.logpmf(self._values, *shapes)
            is_cut = (self._values[[0, -1]] != (low, high)) & (masses[[0, -1]] > _LEAST_LOG)
            if not is_cut.any():
                break
        self._is_cut = is_cut
        before = family.logcdf(self._values[0] - 1, *shapes) if is_cut[0] else -math.inf
        after = family.logsf(self._values[-1], *shapes) if is_cut[1] else -math.inf
        below = np.logaddexp.accumulate(np.r_[before, masses])
        above = np.logaddexp.accumulate(np.r_[after, masses[::-1]])[::-1]
        self._scores = score_of_tails(below, above)  # the first is that of the value before

    def quantile(self, z: Array) -> Array:
        """The least k whose score reaches z."""
        places = np.searchsorted(self._scores[1:], np.maximum(z, -np.finfo(float).max))
        x = self._values[np.minimum(places, len(self._values) - 1)]
        # Only a very wide or heavy tail reaches past the table.
        if (early := self._is_cut[0] & (z < self._scores[0])).any():
            x[early] = self._family.ppf(special.ndtr(z[early]), *self._shapes)
        if (late := self._is_cut[1] & (z > self._scores[-1])).any():
            x[late] = self._family.isf(special.ndtr(-z[late]), *self._shapes)
        return np.where(np.isnan(z), np.nan, x)

    def score(self, x: Array) -> Array:
        """Φ⁻¹(F(x))."""
        z = self._scores[np.searchsorted(self._values, x, side="right")]
        early, late = x < self._values[0] - 1, x > self._values[-1]
        if (beyond := (self._is_cut[0] & early) | (self._is_cut[1] & late)).any():
            arguments = (x[beyond], *self._shapes)
            z[beyond] = score_of_tails(
                self._family.logcdf(*arguments), self._family.logsf(*arguments)
            )
        return np.where(np.isnan(x), np.nan, z)


@lru_cache(maxsize=64)  # a search asks at one θ again and again
def steps_of(family: Any, shapes: tuple[float, ...]) -> Steps:
    with np.errstate(all="ignore"):
        return Steps(family, shapes)

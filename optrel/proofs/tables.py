"""A variable as a function of its normal score, between two rising tables.

A quantile rises with its score. So the broken line through its bounds, moved sideways by one step
of the grid, lies on one side of it everywhere. Coarser copies of that line, each lowered below the
one before, let a straight line be put under any stretch of it from a few nodes.
"""

from functools import cached_property

import numpy as np

from optrel.algebra.affine import MARGIN
from optrel.algebra.intervals import Range
from optrel.arrays import Array

STRAIGHT = 128  # steps in the table of a normal variable
_NODES = np.arange(8)  # that are looked at in one stretch


class Table:
    """`bounds` holds the lower and the upper line at even steps from −`reach` to `reach`.

    Their number is a power of two. Beyond them, the variable is not known.
    """

    def __init__(self, bounds: Array, reach: float, is_whole: bool = False) -> None:
        self.bounds, self.reach, self.is_whole = bounds, reach, is_whole
        self.size = bounds.shape[1] - 1
        self.step = 2 * reach / self.size
        self.has_steps = self.size > STRAIGHT and not is_whole  # and so a line of its logarithm

    @cached_property
    def logarithm(self) -> "Table":
        logs = np.log(self.bounds)
        return Table(logs + MARGIN * (1 + np.abs(logs)) * [[-1], [1]], self.reach)

    @cached_property
    def jumps(self) -> Array:
        """Scores at which a cut parts the values of a discrete variable."""
        low, high = (
            np.flatnonzero(np.diff(line) > 0) * self.step - self.reach for line in self.bounds
        )
        return np.sort(np.r_[low + 1e-6 * self.step, high + (1 - 1e-6) * self.step])

    def ranges(self, z: Range, place: Array, trend: int) -> Range:
        """For the three rows of a range. Past the first, `place` says where between the lines.

        Where g has a `trend` in the variable, only its worse line is taken.
        """
        scores = np.concatenate([z[0], z[1][:2]])
        if trend and self.has_steps:  # which leaves room for the line of the logarithm
            scores[3 * (trend > 0)] += trend * self.step
        low = self._at(scores, 0, 0) if trend >= 0 else -self._at(scores, 0, 1)
        high = low if trend else -self._at(scores, 0, 1)
        least, most = low[0] - MARGIN * np.abs(low[0]), high[3] + MARGIN * np.abs(high[3])
        if self.is_whole:
            least = np.floor(low[0] + 1e-9) if trend < 0 else np.ceil(least)
            most = np.ceil(high[3] - 1e-9) if trend > 0 else np.floor(most)
        is_known = (z[0][0] >= -self.reach) & (z[1][0] <= self.reach)
        least, most = np.where(is_known, least, -np.inf), np.where(is_known, most, np.inf)
        likely = np.clip(low + place * (high - low), least, most)
        return np.array([least, likely[1], likely[2]]), np.array([most, likely[4], likely[2]])

    def band(self, z: Array) -> Array:
        """The distance between the two lines."""
        return -self._at(z, 0, 1) - self._at(z, 0, 0)

    def line(self, z: Range, side: Array, ends: Range) -> tuple[Array, Array, Array]:
        """The offset, slope and gap of a line in z: below the variable if `side` is 1, else above.

        `ends` is the variable's range, which serves where no line is better.
        """
        a, b, at = z[0][0], z[1][0], z[0][2]
        line, width = (side < 0).astype(int), np.maximum(b - a, 1e-300)
        level = np.ceil(np.log2(np.maximum(width / (self.step * (len(_NODES) - 2)), 1))).astype(int)
        level = np.clip(level, 0, len(self._starts) // 2 - 1)
        step = self.step * 2.0**level
        nodes = np.clip(
            (np.floor((a + self.reach) / step) + _NODES[:, None]) * step - self.reach, a, b
        )
        values = self._at(nodes, level, line)
        points = np.array(
            [z[0][1], z[1][1], at, np.maximum(at - step, a), np.minimum(at + step, b)]
        )
        near = self._at(points, 0, line)
        local = (near[4] - near[3]) / np.maximum(points[4] - points[3], 1e-300)
        slopes = np.array([(values[-1] - values[0]) / width, local])
        offsets = (values - slopes[:, None] * nodes).min(axis=1)
        offsets -= MARGIN * (np.abs(values).max(axis=0) + np.abs(slopes) * self.reach)
        heights = np.nan_to_num(offsets + slopes * at, nan=-np.inf)
        is_local = heights[1] > heights[0]
        slope, offset = np.where(is_local, *slopes[::-1]), np.where(is_local, *offsets[::-1])
        least = np.where(side > 0, ends[0][0], -ends[1][0])
        is_level = ~(heights.max(axis=0) > least) | ~np.isfinite(least)
        slope, offset = np.where(is_level, 0.0, slope), np.where(is_level, least, offset)
        near = np.minimum(near[:3], np.where(side > 0, ends[1][0], -ends[0][0]))
        gap = np.abs(near - offset - slope * points[:3]).mean(axis=0)
        return side * offset, side * slope, gap

    def _at(self, z: Array, level: Array | int, line: Array | int) -> Array:
        """The lower line, or for `line` 1 the negative of the upper one, at this coarseness."""
        size = self.size >> level
        place = np.fmin(np.fmax((z + self.reach) * (size / (2 * self.reach)), 0), size)
        node = np.minimum(place.astype(int), size - 1)
        index = node + self._starts[2 * level + line]
        first = self._levels.take(index)
        return first + (place - node) * (self._levels.take(index + 1) - first)

    @cached_property
    def _starts(self) -> Array:
        sizes = [(self.size >> level) + 1 for level in range(self.size.bit_length() - 2)]
        return np.cumsum([0, *np.repeat(sizes, 2)[:-1]])

    @cached_property
    def _levels(self) -> Array:
        lines = [self.bounds * [[1], [-1]]]
        for _ in range(len(self._starts) // 2 - 1):
            even, odd = lines[-1][:, ::2], lines[-1][:, 1::2]
            excess = np.maximum((even[:, 1:] + even[:, :-1]) / 2 - odd, 0)
            coarse = even.copy()
            coarse[:, 1:] -= excess
            coarse[:, :-1] = np.minimum(coarse[:, :-1], even[:, :-1] - excess)
            lines.append(coarse)
        return np.concatenate([own.ravel() for own in lines])

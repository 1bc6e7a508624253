"""Random sets as arrays, and their joint focal sets, which are called cells here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array


@dataclass(frozen=True, eq=False)
class Source:
    """One body of evidence: a box over some rows of θ, and a mass, for each focal set."""

    rows: Array
    low: Array
    high: Array
    masses: Array

    def clipped(self, low: Array, high: Array) -> "Source":
        """The focal sets, cut down to a box of the whole θ."""
        ends = np.maximum(self.low, low[self.rows]), np.minimum(self.high, high[self.rows])
        return replace(self, low=ends[0], high=ends[1])


def count_cells(sources: Sequence[Source]) -> int:
    return math.prod(len(source.masses) for source in sources)


@dataclass(frozen=True, eq=False)
class Cells:
    """Joint focal sets. Each row of `index` picks one focal set of each source."""

    sources: tuple[Source, ...]
    index: Array
    masses: Array

    @classmethod
    def every(cls, sources: Sequence[Source]) -> "Cells":
        count = stride = count_cells(sources)
        index, masses = np.empty((count, len(sources)), int), np.ones(count)
        for k, source in enumerate(sources):
            stride //= len(source.masses)
            index[:, k] = np.arange(count) // stride % len(source.masses)
            masses *= source.masses[index[:, k]]
        return cls(tuple(sources), index, masses)

    @classmethod
    def drawn(cls, sources: Sequence[Source], count: int, seed: int) -> "Cells":
        """A sample, in which each source's focal sets are stratified by their masses."""
        rng, index = np.random.default_rng(seed), np.empty((count, len(sources)), int)
        for k, source in enumerate(sources):
            levels = (rng.permutation(count) + rng.random(count)) / count
            index[:, k] = np.searchsorted(np.cumsum(source.masses)[:-1], levels, side="right")
        return cls(tuple(sources), index, np.full(count, 1 / count))

    def __len__(self) -> int:
        return len(self.masses)

    def boxes(self, low: Array, high: Array, rows: Array) -> tuple[Array, Array]:
        """Some rows of each cell's box. Those of no source come from `low` and `high`."""
        lows, highs = np.tile(low[rows], (len(self), 1)), np.tile(high[rows], (len(self), 1))
        for source, focal in zip(self.sources, self.index.T, strict=True):
            _, here, there = np.intersect1d(rows, source.rows, return_indices=True)
            lows[:, here], highs[:, here] = (
                source.low[focal][:, there],
                source.high[focal][:, there],
            )
        return lows, highs

    def seen_by(self, sources: Sequence[Source]) -> tuple["Cells", Array]:
        """The distinct cells of some of the sources, and which of them each cell belongs to."""
        own = self.index[:, [self.sources.index(source) for source in sources]]
        if len(sources) == len(self.sources) > 1:
            return Cells(tuple(sources), own, self.masses), np.arange(len(self))
        if len(sources) <= 1:  # all its focal sets, even those that a sample has missed
            return Cells.every(sources), own.sum(axis=1)
        index, back = np.unique(own, axis=0, return_inverse=True)
        return Cells(tuple(sources), index, np.bincount(back, self.masses)), back

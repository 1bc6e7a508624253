"""Which of some points to call next."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import resample
from optrel.methods.kriging.process.covariance import squared_distances


@dataclass(frozen=True)
class Doubts:
    """Inputs of g, a row each, and how much of some interval's width is owed to each."""

    x: Array
    shares: Array

    @classmethod
    def joined(cls, parts: list["Doubts"]) -> "Doubts":
        return cls(np.vstack([p.x for p in parts]), np.concatenate([p.shares for p in parts]))

    def scaled(self, total: float) -> "Doubts":
        return Doubts(self.x, self.shares * total / (self.shares.sum() or 1.0))

    def thinned(self, count: int, rng: np.random.Generator) -> "Doubts":
        """At most `count` of the points, which stand for all."""
        kept = self.shares > 0
        if kept.sum() <= count:
            return Doubts(self.x[kept], self.shares[kept])
        rows, times = np.unique(resample(self.shares, count, rng), return_counts=True)
        return Doubts(self.x[rows], times * self.shares.sum() / count)


def most_telling(covariance: Array, shares: Array, count: int) -> list[int]:
    """The points whose values would remove the most doubt, each given those before it."""
    matrix, first = covariance.copy(), np.diag(covariance).copy()
    chosen: list[int] = []
    for _ in range(min(count, len(shares))):
        left = np.maximum(np.diag(matrix), 1e-9 * first)
        explained = np.minimum(matrix**2 / np.outer(left, left), 1)
        gains = (shares * np.sqrt(left / first)) @ (1 - np.sqrt(1 - explained))
        gains[chosen] = -1
        chosen.append(best := int(np.argmax(gains)))
        matrix -= np.outer(matrix[best], matrix[best]) / left[best]
    return chosen


def most_remote(points: Array, taken: Array, count: int) -> list[int]:
    """The points that lie furthest from those taken, and from each other."""
    gaps = squared_distances(points, taken).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0) > 1e-12:
        chosen.append(best := int(np.argmax(gaps)))
        gaps = np.minimum(gaps, ((points - points[best]) ** 2).sum(axis=1))
    return chosen

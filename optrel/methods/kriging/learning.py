"""Active learning: which points to call next.

A batch is chosen greedily, by the variance that each point would remove from the others: the
stepwise uncertainty reduction of Bect et al. (2012).
"""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import resample
from optrel.methods.kriging.process.covariance import squared_distances


@dataclass(frozen=True)
class Candidates:
    """Inputs of g, a row each, and how much of some interval's width is owed to each."""

    x: Array
    weights: Array

    @classmethod
    def joined(cls, parts: list["Candidates"]) -> "Candidates":
        return cls(np.vstack([p.x for p in parts]), np.concatenate([p.weights for p in parts]))

    def scaled(self, total: float) -> "Candidates":
        return Candidates(self.x, self.weights * total / (self.weights.sum() or 1.0))

    def thinned(self, count: int, rng: np.random.Generator) -> "Candidates":
        """At most `count` of the points, which stand for all."""
        kept = self.weights > 0
        if kept.sum() <= count:
            return Candidates(self.x[kept], self.weights[kept])
        rows, times = np.unique(resample(self.weights, count, rng), return_counts=True)
        return Candidates(self.x[rows], times * self.weights.sum() / count)


def most_informative(covariance: Array, weights: Array, count: int) -> list[int]:
    """The points whose values would remove the most variance, each given those before it."""
    deviations = np.sqrt(np.diag(covariance))
    matrix = covariance / deviations / deviations[:, None]  # correlations cannot overflow
    chosen: list[int] = []
    for _ in range(min(count, len(weights))):
        left = np.maximum(np.diag(matrix), 1e-9)
        explained = np.minimum(matrix**2 / np.outer(left, left), 1)
        gains = (weights * np.sqrt(left)) @ (1 - np.sqrt(1 - explained))
        gains[chosen] = -1
        chosen.append(best := int(np.argmax(gains)))
        matrix = np.clip(matrix - np.outer(matrix[best], matrix[best]) / left[best], -1, 1)
    return chosen


def most_remote(points: Array, taken: Array, count: int) -> list[int]:
    """The points that lie furthest from those taken, and from each other."""
    gaps = squared_distances(points, taken).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0) > 1e-12:
        chosen.append(best := int(np.argmax(gaps)))
        gaps = np.minimum(gaps, ((points - points[best]) ** 2).sum(axis=1))
    return chosen

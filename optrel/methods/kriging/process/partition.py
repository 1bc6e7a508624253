"""A first guess at which points belong to which failure mode.

It fits the least of a few quadratics to the values, by alternating between the fit and the
assignment, as Magnani and Boyd (2009) do with planes.
"""

import math
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.methods.kriging.process.covariance import squared_distances

MOST_PIECES = 6
_TRIES = 12
_CROSS_TERMS = 4  # inputs up to which a quadratic has them all
# Curvature is let in slowly, since a quadratic would bend round a kink and stay there.
_STIFFNESS = (1e3,) * 8 + (1, 1, 0.1, 0.1, 1e-2, 1e-3, 1e-4, 1e-5)


@dataclass(frozen=True)
class Partition:
    """`sign` is 1 where y is the least of its pieces, and −1 where it is the greatest."""

    sign: int
    labels: Array
    cost: float


def partition(z: Array, y: Array, rng: np.random.Generator) -> Partition | None:
    """The best by Schwarz's criterion, if it beats a single quadratic."""
    size = z.shape[1]
    i, j = np.triu_indices(size) if size <= _CROSS_TERMS else np.diag_indices(size)
    terms = np.hstack([np.ones((len(z), 1)), z, z[:, i] * z[:, j]])
    most = min(MOST_PIECES, len(z) // (2 * size + 4))
    kinds = [(1, 1), *((sign, count) for count in range(2, most + 1) for sign in (1, -1))]
    best = min((_fitted(z, terms, y, *kind, rng) for kind in kinds), key=lambda p: p.cost)
    return best if np.ptp(best.labels) else None


def _fitted(
    z: Array, terms: Array, y: Array, sign: int, count: int, rng: np.random.Generator
) -> Partition:
    points, curved = len(z), np.arange(terms.shape[1]) > z.shape[1]
    seeds = rng.integers(points, size=_TRIES * count)
    labels = squared_distances(z[seeds], z).reshape(_TRIES, count, points).argmin(axis=1)
    for stiffness in _STIFFNESS:
        own = labels[:, None] == np.arange(count)[:, None]
        weighted = terms.T * own[:, :, None]
        normal = weighted @ terms + np.diag(1e-7 + stiffness * curved)
        fits = (terms @ np.linalg.solve(normal, weighted @ (sign * y)[:, None]))[..., 0]
        fits[own.sum(axis=2) < min(3, own.sum(axis=2).max())] = np.inf
        labels = fits.argmin(axis=1)
    errors = np.abs(fits.min(axis=1) - sign * y).mean(axis=1)
    best = int(np.argmin(errors))
    kept, labels = np.unique(labels[best], return_inverse=True)
    unknowns = len(kept) * terms.shape[1]
    cost = points * math.log(errors[best] + 1e-4) + 0.5 * unknowns * math.log(points)
    return Partition(sign, labels, cost)

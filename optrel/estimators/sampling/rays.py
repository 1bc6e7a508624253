"""Directional importance sampling, for a thin or curved region that no Gaussian mixture fits.

Each ray gives one point, drawn from the part of it that lies in the event and weighted by that
part's probability. The points are then an importance sample like any other.
"""

import math

import numpy as np
from scipy.special import chdtrc, chdtri

from optrel.arrays import Array
from optrel.estimators.event import Event, Sample, effective_size
from optrel.estimators.lines.directions import DirectionMixture
from optrel.estimators.roots import Intervals, intervals

_TOLERANCE = 2e-4  # of a root, since a region may be thin
_SPREADS = (1.0, 0.45, 0.2)
_TESTED = 20  # failure points that were found in another way


class Rays:
    """Around the `centres`. `cost` is the number of calls that a ray has lately taken."""

    def __init__(self, event: Event, centres: Array) -> None:
        self._event, self.cost = event, 1.0
        radii = np.linalg.norm(centres, axis=1)
        # A half-space spreads its points by one deviation across the ray, and a convex region less.
        means = [
            centres / np.hypot(radii, s * math.sqrt(event.size - 1))[:, None] for s in _SPREADS
        ]
        shares = np.tile(np.exp((radii[0] ** 2 - radii**2) / 4), len(_SPREADS))
        self._mixture = self._first = DirectionMixture.around(np.vstack(means), shares)
        self._fitted = self._first
        furthest = math.hypot(radii[0] + 2, math.sqrt(2 * event.size))
        count = 12 if event.run.effort.line_step else 5
        self._grid = np.append(0, np.linspace(0.8 * radii[0], furthest, count))

    def sample(self, count: int) -> Sample:
        event, rng, spent = self._event, self._event.run.rng, self._event.run.budget.spent
        drawn, rows = self._mixture.draw(2 * count, rng), 2 * rng.permutation(count)
        ways, weights = drawn.vectors[rows], 2 * count * drawn.weights[rows]  # one of each pair
        found = self._stretches(ways)
        tails = chdtrc(event.size, np.maximum(found.ends, 0) ** 2)
        parts = tails[:, 0] - tails[:, 1]
        # The stretch with the earliest exponential time is chosen in proportion to its mass.
        order = np.argsort(-rng.exponential(size=len(parts)) / (parts + 1e-300))
        radii, tail = np.zeros(count), tails[:, 1] + rng.random(len(parts)) * parts
        radii[found.line[order]] = np.sqrt(chdtri(event.size, tail[order] + 1e-320))
        sample = event.sample(
            ways * radii[:, None], weights * np.bincount(found.line, parts, count)
        )
        self.cost = max((event.run.budget.spent - spent) / count, 1.0)
        return sample

    def fit(self, sample: Sample) -> float:
        """Move the directions to where the sample's weight lies, and give its efficiency."""
        u, weights = sample.u[sample.hits], sample.weights[sample.hits]
        if weights.any():
            ways = u / np.linalg.norm(u, axis=1, keepdims=True)
            self._fitted = self._fitted.fitted(ways, weights)
            self._mixture = self._fitted.mixed(self._first, 0.25)
        return effective_size(weights) / len(sample.g)

    def misses(self, inside: Array) -> float:
        """The share of these points of the event that the scan of their own rays passes over."""
        inside = inside[:: 1 + len(inside) // _TESTED]
        radii = np.linalg.norm(inside, axis=1)
        found = self._stretches(inside / radii[:, None])
        is_within = np.abs(np.clip(radii[found.line], *found.ends.T) - radii[found.line]) < 0.01
        return 1 - len(np.unique(found.line[is_within])) / len(inside)

    def _stretches(self, ways: Array) -> Intervals:
        def heights(rays: Array, radii: Array) -> Array:
            u = (ways[rays, None] * radii[..., None]).reshape(-1, self._event.size)
            return self._event.heights(u).reshape(radii.shape)

        return intervals(heights, np.tile(self._grid, (len(ways), 1)), _TOLERANCE, dips=True)

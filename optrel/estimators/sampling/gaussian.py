"""One Gaussian in standard normal space, and its fit to weighted points.

In many dimensions a plain fit is mostly noise, and each unit of its squared error multiplies the
variance of an importance sample by e. So a fit keeps only what stands out from its own noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array

FEWEST = 12  # effective points that a fit needs
_SHAPED = 300  # coordinates up to which principal axes are looked for
_PLAIN = 8  # coordinates up to which principal axes alone will do


@dataclass(frozen=True, eq=False)
class Gaussian:
    """mean + scales · z, where z has the deviations `spreads` along the orthonormal columns of
    `axes`, and is standard across them."""

    mean: Array
    scales: Array
    axes: Array
    spreads: Array

    @staticmethod
    def round(mean: Array, scale: float = 1.0) -> Gaussian:
        return Gaussian(mean, np.full(len(mean), scale), np.zeros((len(mean), 0)), np.zeros(0))

    @staticmethod
    def beyond(centre: Array) -> Gaussian:
        """With the moments of the half-space behind a design point, and a little wider."""
        radius = float(np.linalg.norm(centre))
        depth = math.exp(-0.5 * radius**2 - log_ndtr(-radius)) / math.sqrt(2 * math.pi)
        spread = 1.45 * math.sqrt(max(1 - depth * (depth - radius), 1e-6))
        axis = centre / radius
        return Gaussian(depth * axis, np.ones(len(centre)), axis[:, None], np.array([spread]))

    def widened(self) -> Gaussian:
        """No narrower than the inputs themselves, so that the weights have a finite variance."""
        scales = np.maximum(self.scales, 1.0)
        spreads = 1.1 * self.spreads * np.linalg.norm(self.axes.T * self.scales / scales, axis=1)
        wide = spreads > 1
        return Gaussian(self.mean, scales, self.axes[:, wide], spreads[wide])

    def fitted(self, u: Array, weights: Array, count: float) -> Gaussian:
        """Moved to the moments of the points, which are worth `count` independent ones."""
        size = len(self.mean)
        if count < FEWEST:
            return self
        weights = weights / weights.sum()
        centred = u - (average := weights @ u)
        variances = np.maximum(weights @ centred**2, 1e-14)
        mean = self._moved(average, variances / count)
        scales = np.sqrt(_pooled(variances, count)) if size > _PLAIN else np.ones(size)
        if size > _PLAIN and size > min(count / 2, _SHAPED):
            return Gaussian(mean, scales, np.zeros((size, 0)), np.zeros(0))
        centred /= scales
        values, axes = np.linalg.eigh((centred.T * weights) @ centred)
        spreads = np.sqrt(np.maximum(values, 1e-14))
        # Noise alone spreads the eigenvalues this far (Marchenko and Pastur, 1967).
        distinct = np.abs(spreads - 1) > min(1.3 * math.sqrt(size / count), 0.95)
        if size > _PLAIN and not distinct.all():
            level = math.sqrt(values[~distinct].mean())
            scales, spreads = scales * level, spreads / level
        spreads *= np.where(spreads < 1, 1.2, 1.05) if size > 2 else 1.15
        return Gaussian(mean, scales, axes[:, distinct], spreads[distinct])

    def _moved(self, average: Array, noise: Array) -> Array:
        """The average, drawn towards the line of the present mean (James and Stein, 1961)."""
        length = self.mean @ self.mean
        base = self.mean * (average @ self.mean / length) if length > 1 else self.mean
        move = average - base
        faint = move**2 < 12 * noise
        if faint.sum() > 2 and (energy := move[faint] @ move[faint]) > 0:
            move[faint] *= max(0.0, 1 - noise[faint].sum() / energy)
        return base + move


def _pooled(variances: Array, count: float) -> Array:
    """Each variance, or the common one of those that noise alone could set apart."""
    logs = np.log(variances)
    alike = np.abs(logs - np.sort(logs)[len(logs) // 2]) < 3.5 * math.sqrt(2 / count)
    level = variances[alike].mean() * (1 + 1 / count)
    if abs(level - 1) < 3 * math.sqrt(2 / (count * alike.sum())):
        level = 1.0
    return np.where(alike, level, 1.1 * variances)

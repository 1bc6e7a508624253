"""Mixtures of Gaussians in standard normal space, and their fit to weighted points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import effective_size

_SHAPED = 300  # coordinates up to which principal axes are looked for
_FEWEST = 12  # effective points that a fit needs


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A deviation of `spreads` along the orthonormal columns of `axes`, and `spread` across."""

    mean: Array
    spread: float = 1.0
    axes: Array | None = None
    spreads: Array | None = None

    def widened(self) -> Gaussian:
        """No narrower than the inputs themselves, so that the weights have a finite variance."""
        spreads = None if self.spreads is None else np.maximum(1.1 * self.spreads, 1.0)
        return replace(self, spread=max(self.spread, 1.0), spreads=spreads)

    def fitted(self, u: Array, weights: Array) -> Gaussian:
        """Moved to the points' moments, as far as those stand out from their own noise.

        In many dimensions a plain fit is mostly noise, which costs a factor of e in variance for
        each unit of squared error.
        """
        count, size = effective_size(weights), len(self.mean)
        if count < _FEWEST:
            return self
        weights = weights / weights.sum()
        move = weights @ u - self.mean
        centred = u - (self.mean + move)
        variances = weights @ centred**2
        faint = move**2 * count < 9 * variances
        if faint.sum() > 2 and (energy := move[faint] @ move[faint]) > 0:
            move[faint] *= max(0.0, 1 - variances[faint].sum() / count / energy)
        mean, level = self.mean + move, float(variances.mean())
        axes = spreads = None
        if size <= min(count / 2, _SHAPED):
            values, vectors = np.linalg.eigh((centred.T * weights) @ centred)
            # Noise alone spreads the eigenvalues this far (Marchenko and Pastur, 1967).
            blur = 1.3 * math.sqrt(size / count)
            ratios = np.sqrt(np.maximum(values, 0) / max(np.median(values), 1e-300))
            distinct = (np.abs(ratios - 1) > blur) | (size <= 2)
            level = float(values[~distinct].mean()) if not distinct.all() else 1.0
            if distinct.any():
                spreads = np.sqrt(np.maximum(values[distinct], 1e-14))
                axes, spreads = vectors[:, distinct], spreads * np.where(spreads < 1, 1.2, 1.05)
        if abs(level - 1) < 4 * math.sqrt(2 / (count * size)):
            level = 1.0
        return Gaussian(mean, math.sqrt(max(level, 1e-14)) * (1 + 0.1 / size), axes, spreads)


class Mixture:
    """Gaussians with their shares, which need not be given to scale."""

    def __init__(self, parts: Sequence[Gaussian], shares: Array | Sequence[float]) -> None:
        self.parts, self.shares = list(parts), np.asarray(shares, float) / np.sum(shares)
        self._means = np.array([part.mean for part in parts])
        self._spreads = np.array([part.spread for part in parts])
        self._shaped = [
            (k, part.axes, part.spreads)
            for k, part in enumerate(parts)
            if part.axes is not None and part.spreads is not None
        ]
        self._offsets = np.log(self.shares) - self._means.shape[1] * np.log(self._spreads)
        for k, _, spreads in self._shaped:
            self._offsets[k] -= np.log(spreads / self._spreads[k]).sum()

    @staticmethod
    def of(*layers: tuple[float, Mixture]) -> Mixture:
        parts = [part for _, layer in layers for part in layer.parts]
        return Mixture(parts, np.concatenate([share * layer.shares for share, layer in layers]))

    def widened(self) -> Mixture:
        return Mixture([part.widened() for part in self.parts], self.shares)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        labels = np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(count))
        z = rng.standard_normal((count, self._means.shape[1]))
        u = z * self._spreads[labels, None]
        u += self._means.take(labels, axis=0)
        for k, axes, spreads in self._shaped:
            rows = np.flatnonzero(labels == k)
            u[rows] += (z.take(rows, axis=0) @ axes) @ (axes * (spreads - self._spreads[k])).T
        return u

    def weights(self, u: Array) -> Array:
        """φ(u) / q(u) at each row."""
        weights = np.empty(len(u))
        width = max(256, 200_000 // len(self.parts))
        for first in range(0, len(u), width):
            logs = self._log_ratios(u[first : first + width])
            top = logs.max(axis=0)
            logs -= top
            total = np.exp(np.maximum(logs, -50, out=logs), out=logs).sum(axis=0)
            weights[first : first + width] = np.exp(np.minimum(-top, 700)) / total
        return weights

    def memberships(self, u: Array) -> Array:
        """The probability of each part given each point, of shape (parts, points)."""
        logs = self._log_ratios(u)
        odds = np.exp(np.maximum(logs - logs.max(axis=0), -50))
        return odds / odds.sum(axis=0)

    def _log_ratios(self, u: Array) -> Array:
        """log(share · density / φ) of each part at each point."""
        squares, means = np.einsum("ij,ij->i", u, u), self._means
        precisions = self._spreads[:, None] ** -2
        logs = (means * precisions) @ u.T
        logs += (0.5 - 0.5 * precisions) * squares
        logs += self._offsets[:, None] - 0.5 * precisions * (means * means).sum(axis=1)[:, None]
        for k, axes, spreads in self._shaped:
            along = axes.T @ u.T - (means[k] @ axes)[:, None]
            logs[k] -= 0.5 * (spreads**-2 - precisions[k]) @ along**2
        return logs


def refitted(mixture: Mixture, u: Array, weights: Array) -> Mixture:
    """One step of expectation and maximisation. A part that finds few points stays as it is."""
    memberships = mixture.widened().memberships(u)
    # The largest weights are clipped, lest a handful of points decide the shapes.
    rank = len(weights) - 1 - math.isqrt(len(weights)) // 2
    clipped = np.minimum(weights, np.partition(weights, rank)[rank])
    parts = []
    for part, own in zip(mixture.parts, memberships, strict=True):
        rows = np.flatnonzero(own > 1e-3)
        enough = len(rows) >= _FEWEST and own.sum() >= _FEWEST
        parts.append(part.fitted(u[rows], own[rows] * clipped[rows]) if enough else part)
    masses = memberships @ (weights / weights.sum() + clipped / clipped.sum()) / 2
    trust = min(0.9, effective_size(clipped) / (effective_size(clipped) + 5 * len(parts)))
    return Mixture(parts, trust * masses + (1 - trust) * mixture.shares)

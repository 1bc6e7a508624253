"""Mixtures of Gaussians in standard normal space, and their fit to weighted points."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import effective_size
from optrel.estimators.sampling.gaussian import Gaussian


class Mixture:
    """Gaussians with their shares, which need not be given to scale."""

    def __init__(self, parts: Sequence[Gaussian], shares: Array | Sequence[float]) -> None:
        self.parts, self.shares = list(parts), np.asarray(shares, float) / np.sum(shares)
        self._means = np.array([part.mean for part in parts])
        self._scales = np.array([part.scales for part in parts])
        self._shaped = [(k, part) for k, part in enumerate(parts) if part.spreads.size]
        self._pulls = self._means / self._scales**2
        self._offsets = np.log(self.shares) - np.log(self._scales).sum(axis=1)
        self._offsets -= 0.5 * (self._pulls * self._means).sum(axis=1)
        for k, part in self._shaped:
            self._offsets[k] -= np.log(part.spreads).sum()

    @staticmethod
    def of(*layers: tuple[float, Mixture]) -> Mixture:
        parts = [part for _, layer in layers for part in layer.parts]
        return Mixture(parts, np.concatenate([share * layer.shares for share, layer in layers]))

    def widened(self) -> Mixture:
        return Mixture([part.widened() for part in self.parts], self.shares)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of an array whose columns are contiguous, as the kernels take them."""
        z, first = rng.standard_normal((self._means.shape[1], count)), 0
        for part, own in zip(self.parts, rng.multinomial(count, self.shares).tolist(), strict=True):
            block, first = z[:, first : first + own], first + own
            if part.spreads.size:
                block += (part.axes * (part.spreads - 1)) @ (part.axes.T @ block)
            block *= part.scales[:, None]
            block += part.mean[:, None]
        return z.take(rng.permutation(count), axis=1).T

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
        logs = self._pulls @ u.T
        logs += self._offsets[:, None]
        scaled = np.flatnonzero((self._scales != 1).any(axis=1))
        if scaled.size:
            logs[scaled] += (0.5 - 0.5 * self._scales[scaled] ** -2) @ (u * u).T
        for k, part in self._shaped:
            axes = part.axes.T / part.scales
            along = axes @ u.T - (axes @ part.mean)[:, None]
            logs[k] -= 0.5 * (part.spreads**-2 - 1) @ along**2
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
        mine = own[rows] * clipped[rows]
        parts.append(part.fitted(u[rows], mine, min(effective_size(mine), own.sum())))
    masses = memberships @ (weights / weights.sum() + clipped / clipped.sum()) / 2
    trust = min(0.9, effective_size(clipped) / (effective_size(clipped) + 5 * len(parts)))
    return Mixture(parts, trust * masses + (1 - trust) * mixture.shares)

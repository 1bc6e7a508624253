"""Mixtures of Gaussians in standard normal space, and their fit to weighted points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import effective_size
from optrel.estimators.sampling.gaussian import Gaussian


class Mixture:
    """Gaussians with their shares, which need not be given to scale."""

    def __init__(self, parts: Sequence[Gaussian], shares: Array | Sequence[float]) -> None:
        self.parts, self.shares = list(parts), np.asarray(shares, float) / np.sum(shares)

    @staticmethod
    def of(*layers: tuple[float, Mixture]) -> Mixture:
        parts = [part for _, layer in layers for part in layer.parts]
        return Mixture(parts, np.concatenate([share * layer.shares for share, layer in layers]))

    def widened(self) -> Mixture:
        return Mixture([part.widened() for part in self.parts], self.shares)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of an array whose columns are contiguous, as the kernels take them."""
        z, first = rng.standard_normal((len(self.parts[0].mean), count)), 0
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
            # Single precision is several times as quick, and far finer than any sample.
            odds = np.maximum(np.subtract(logs, top, out=logs), -50, dtype=np.float32)
            total = np.exp(odds, out=odds).sum(axis=0)
            weights[first : first + width] = np.exp(np.minimum(-top, 700)) / total
        return weights

    def memberships(self, u: Array) -> Array:
        """The probability of each part given each point, of shape (parts, points)."""
        logs = self._log_ratios(u)
        odds = np.exp(np.maximum(logs - logs.max(axis=0), -50))
        return odds / odds.sum(axis=0)

    def _log_ratios(self, u: Array) -> Array:
        """log(share · density / φ) of each part at each point."""
        pulls, offsets, bends = self._terms
        logs = pulls @ u.T
        logs += offsets[:, None]
        if (scaled := np.flatnonzero(bends.any(axis=1))).size:
            logs[scaled] += bends[scaled] @ (u * u).T
        for k, part in enumerate(self.parts):
            if part.spreads.size:
                axes = part.axes.T / part.scales
                along = axes @ u.T - (axes @ part.mean)[:, None]
                logs[k] -= np.einsum("i,ij,ij->j", 0.5 * (part.spreads**-2 - 1), along, along)
        return logs

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        """Of each part without its axes: the factors on u, the constant, and the factors on u²."""
        means, scales = np.array([(part.mean, part.scales) for part in self.parts]).swapaxes(0, 1)
        pulls, spreads = means / scales**2, [np.log(part.spreads).sum() for part in self.parts]
        offsets = np.log(self.shares) - (np.log(scales) + 0.5 * pulls * means).sum(axis=1) - spreads
        return pulls, offsets, 0.5 - 0.5 * scales**-2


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

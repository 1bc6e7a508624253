"""Directions in standard normal space, drawn mostly from where they lead to failure.

The density is a mixture of von Mises-Fisher laws, as in Papaioannou, Geyer and Straub (2019).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.surface import Surface

_STEPS = 400
_PLAIN = 0.15  # the share of directions that favour no side
_TIGHTEST = 2000.0
_COMPONENTS = 8
_SAME_WAY = 0.85  # the cosine above which two design points count as one


@dataclass(frozen=True)
class Directions:
    """Unit vectors in mirrored pairs, and their weights in an average over the whole sphere."""

    vectors: Array
    weights: Array


@dataclass(frozen=True)
class DirectionMixture:
    """Components around unit `axes`, a row each, with their `concentrations` and `shares`."""

    axes: Array
    concentrations: Array
    shares: Array

    @classmethod
    def uniform(cls, size: int) -> "DirectionMixture":
        return cls(np.eye(1, size), np.zeros(1), np.ones(1))

    @classmethod
    def around(cls, means: Array, shares: Array) -> "DirectionMixture":
        """Components a little wider than those whose mean directions are `means`."""
        lengths = np.clip(np.linalg.norm(means, axis=1), 1e-12, 1 - 1e-9)
        fitted = lengths * (means.shape[1] - lengths**2) / (1 - lengths**2)
        axes = means / np.linalg.norm(means, axis=1, keepdims=True)
        return cls(axes, np.minimum(0.8 * fitted, _TIGHTEST), shares / shares.sum())

    def mixed(self, other: "DirectionMixture", share: float) -> "DirectionMixture":
        return DirectionMixture(
            np.vstack([self.axes, other.axes]),
            np.append(self.concentrations, other.concentrations),
            np.append((1 - share) * self.shares, share * other.shares),
        )

    def log_densities(self, directions: Array) -> Array:
        """Of each component, times its share, against the uniform density."""
        cosines = directions @ self.axes.T
        return np.log(self.shares) + self.concentrations * (cosines - 1) - self._table[2]

    def draw(self, count: int, rng: np.random.Generator) -> Directions:
        """About `count` directions, stratified by component and by the angle to its axis."""
        size = self.axes.shape[1]
        whole = self.mixed(DirectionMixture.uniform(size), _PLAIN)
        angles, cumulative, _ = whole._table
        marks = (np.arange(count // 2) + rng.random(count // 2)) / (count // 2)
        starts = np.cumsum(whole.shares) - whole.shares
        levels = starts[:, None] + whole.shares[:, None] * cumulative
        angle = np.interp(marks, levels.ravel(), angles.ravel())[:, None]
        axes = whole.axes[np.searchsorted(starts, marks, "right") - 1]
        aside = rng.normal(size=axes.shape)
        aside -= axes * (aside * axes).sum(axis=1, keepdims=True)
        aside *= np.sin(angle) / np.linalg.norm(aside, axis=1, keepdims=True)
        along = np.cos(angle) * axes
        directions = np.stack([along + aside, along - aside], axis=1).reshape(-1, size)
        return Directions(
            directions, 1 / np.exp(whole.log_densities(directions)).sum(axis=1) / len(directions)
        )

    def fitted(self, directions: Array, masses: Array) -> "DirectionMixture":
        """The components moved to where the masses lie. Few heavy directions move them little."""
        size, mixture = self.axes.shape[1], self
        angles, cumulative, _ = self._table
        cosines = (np.diff(cumulative) * np.cos(angles[:, 1:])).sum(axis=1, keepdims=True)
        before = self.axes * cosines
        for _ in range(3):
            logs = mixture.log_densities(directions)
            belongs = np.exp(logs - logs.max(axis=1, keepdims=True))
            parts = belongs * (masses / masses.sum() / belongs.sum(axis=1))[:, None] + 1e-100
            totals = parts.sum(axis=0)
            parts /= totals
            effective = 1 / (parts**2).sum(axis=0)[:, None]
            trust = effective / (effective + 1 + size / 2)
            means = trust * (parts.T @ directions) + (1 - trust) * before
            mixture = DirectionMixture.around(means, (totals + 1e-4) ** 0.7)
        return mixture

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """For each component: angles to its axis, their distribution, and its log scale."""
        size = self.axes.shape[1]
        kappas = np.append(self.concentrations, 0.0)[:, None]
        widest = np.minimum(np.pi, 1.6 * (np.sqrt(size) + 6) / np.sqrt(kappas + 1e-9))
        angles = widest * np.linspace(0, 1, _STEPS + 1)
        middles = (angles[:, 1:] + angles[:, :-1]) / 2
        cells = np.exp(kappas * (np.cos(middles) - 1)) * np.sin(middles) ** (size - 2) * widest
        sums = np.pad(np.cumsum(cells, axis=1), ((0, 0), (1, 0)))
        return angles[:-1], (sums / sums[:, -1:])[:-1], np.log(sums[:-1, -1] / sums[-1, -1])


def towards_design_points(
    surface: Surface, starts: Array, theta: Array, furthest: float
) -> DirectionMixture | None:
    """A component for each design point that a few steps of HL-RF find from the starts."""
    thetas = np.broadcast_to(theta, (len(starts), theta.shape[-1]))
    ended, size = hlrf(surface, starts, thetas, steps=5, tolerance=0.03), starts.shape[1]
    steepness = np.linalg.norm(ended.slopes, axis=1)
    normals = -ended.slopes / (steepness[:, None] + 1e-100)
    index = np.nan_to_num(ended.distances(surface.geometry), nan=np.inf)
    kept: list[int] = []
    for row in np.argsort(index):
        if steepness[row] > 1e-9 and (normals[kept] @ normals[row] < _SAME_WAY).all():
            kept.append(row)
    if not (kept := kept[:_COMPONENTS]):
        return None
    index = np.clip(index[kept], -1, furthest)
    # The mean depth of the failure points beyond a plane gives their mean cosine to its normal.
    depth = np.exp(-(index**2) / 2 - log_ndtr(-index)) / math.sqrt(2 * math.pi)
    cosines = depth / np.sqrt(depth**2 + size - 0.7)
    shares = np.exp(0.5 * (log_ndtr(-index) - log_ndtr(-index[0]))) + 0.02
    return DirectionMixture.around(normals[kept] * cosines[:, None], shares)

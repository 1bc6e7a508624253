"""Directions in standard normal space, drawn mostly from where they lead to failure.

The density is a mixture of von Mises-Fisher laws, as in Papaioannou, Geyer and Straub (2019).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrel.arrays import Array

_STEPS = 400
_PLAIN = 0.15  # the share of directions that favour no side
_TIGHTEST = 2000.0


@dataclass(frozen=True)
class Fan:
    """Unit vectors in mirrored pairs, and their weights in an average over the whole sphere."""

    directions: Array
    weights: Array


@dataclass(frozen=True)
class Aim:
    """Lobes around unit `axes`, a row each, with their `concentrations` and `shares`."""

    axes: Array
    concentrations: Array
    shares: Array

    @classmethod
    def anywhere(cls, size: int) -> "Aim":
        return cls(np.eye(1, size), np.zeros(1), np.ones(1))

    @classmethod
    def around(cls, means: Array, shares: Array) -> "Aim":
        """Lobes a little wider than those whose mean directions are `means`."""
        lengths = np.clip(np.linalg.norm(means, axis=1), 1e-12, 1 - 1e-9)
        fitted = lengths * (means.shape[1] - lengths**2) / (1 - lengths**2)
        axes = means / np.linalg.norm(means, axis=1, keepdims=True)
        return cls(axes, np.minimum(0.8 * fitted, _TIGHTEST), shares / shares.sum())

    def mixed(self, other: "Aim", share: float) -> "Aim":
        return Aim(
            np.vstack([self.axes, other.axes]),
            np.append(self.concentrations, other.concentrations),
            np.append((1 - share) * self.shares, share * other.shares),
        )

    def log_densities(self, directions: Array) -> Array:
        """Of each lobe, times its share, against the uniform density."""
        cosines = directions @ self.axes.T
        return np.log(self.shares) + self.concentrations * (cosines - 1) - self._table[2]

    def fan(self, count: int, rng: np.random.Generator) -> Fan:
        """About `count` directions, stratified by lobe and by the angle to its axis."""
        size = self.axes.shape[1]
        whole = self.mixed(Aim.anywhere(size), _PLAIN)
        angles, cumulative, _ = whole._table
        marks = (np.arange(count // 2) + rng.random(count // 2)) / (count // 2)
        starts = np.cumsum(whole.shares) - whole.shares
        geometric_radii = starts[:, None] + whole.shares[:, None] * cumulative
        angle = np.interp(marks, geometric_radii.ravel(), angles.ravel())[:, None]
        axes = whole.axes[np.searchsorted(starts, marks, "right") - 1]
        aside = rng.normal(size=axes.shape)
        aside -= axes * (aside * axes).sum(axis=1, keepdims=True)
        aside *= np.sin(angle) / np.linalg.norm(aside, axis=1, keepdims=True)
        along = np.cos(angle) * axes
        directions = np.stack([along + aside, along - aside], axis=1).reshape(-1, size)
        return Fan(
            directions, 1 / np.exp(whole.log_densities(directions)).sum(axis=1) / len(directions)
        )

    def fitted(self, directions: Array, masses: Array) -> "Aim":
        """The lobes moved to where the masses lie. Few heavy directions move them little."""
        size, aim = self.axes.shape[1], self
        angles, cumulative, _ = self._table
        cosines = (np.diff(cumulative) * np.cos(angles[:, 1:])).sum(axis=1, keepdims=True)
        before = self.axes * cosines
        for _ in range(3):
            logs = aim.log_densities(directions)
            belongs = np.exp(logs - logs.max(axis=1, keepdims=True))
            parts = belongs * (masses / masses.sum() / belongs.sum(axis=1))[:, None] + 1e-100
            totals = parts.sum(axis=0)
            parts /= totals
            effective = 1 / (parts**2).sum(axis=0)[:, None]
            trust = effective / (effective + 1 + size / 2)
            means = trust * (parts.T @ directions) + (1 - trust) * before
            aim = Aim.around(means, (totals + 1e-4) ** 0.7)
        return aim

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """For each lobe: angles to its axis, their distribution function, and its log scale."""
        size = self.axes.shape[1]
        kappas = np.append(self.concentrations, 0.0)[:, None]
        widest = np.minimum(np.pi, 1.6 * (np.sqrt(size) + 6) / np.sqrt(kappas + 1e-9))
        angles = widest * np.linspace(0, 1, _STEPS + 1)
        middles = (angles[:, 1:] + angles[:, :-1]) / 2
        cells = np.exp(kappas * (np.cos(middles) - 1)) * np.sin(middles) ** (size - 2) * widest
        sums = np.pad(np.cumsum(cells, axis=1), ((0, 0), (1, 0)))
        return angles[:-1], (sums / sums[:, -1:])[:-1], np.log(sums[:-1, -1] / sums[-1, -1])

"""Subset simulation (Au and Beck, 2001), with levels that a pilot run has fixed.

With fixed levels, the descendants of different roots are independent. The estimate is then
unbiased, and its variance needs no model of the chains' correlation (Botev and Kroese, 2012).
The chains move by conditional sampling (Papaioannou et al., 2015).
"""

import math
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import Event
from optrel.estimators.sequential import Batch, Sampler, likeliest

_SPLIT = 5  # one point in so many passes a level


@dataclass(frozen=True)
class Level:
    """Each point at or below `height` starts a chain of `length` points, with these steps."""

    height: float
    length: int
    steps: Array


class Subset(Sampler):
    """The constructor makes the pilot run, with `count` points on each level.

    `cloud` holds that run's points inside the event, and `rough` its estimate.
    """

    def __init__(self, event: Event, count: int, calls: float = math.inf) -> None:
        super().__init__(event)
        self.levels: list[Level] = []
        depth = min(event.run.effort.subset_levels, calls / count - 1)
        u = event.run.rng.standard_normal((count, event.size))
        heights, scale, weight = event.heights(u), 0.6, 1 / count
        while len(self.levels) < depth and (height := _next_height(heights)) > 0:
            if len(self.levels) > 3 and height > 0.99 * self.levels[-4].height:
                break  # g has levelled off above zero
            seeds = np.flatnonzero(heights <= height)
            length = max(2, round(count / len(seeds)))
            spreads = np.maximum(u[seeds].std(axis=0), 1e-9) if len(seeds) > 90 else np.ones(1)
            level = Level(height, length, np.minimum(scale * spreads, 1.0))
            u, heights = self._chains(level, u[seeds], heights[seeds])
            moved = (u[len(seeds) :] != u[: -len(seeds)]).any(axis=1).mean()
            scale = min(scale * math.exp(2 * (moved - 0.44)), 3.0)
            weight /= length
            self.levels.append(level)
        self.cloud = u[heights <= 0]
        self.rough = weight * len(self.cloud)
        if not len(self.cloud):
            self.levels, self.may_occur = [], False
        self.cost = 1.0 + 1.2 * len(self.levels)
        self.least = count

    def draw(self, count: int) -> Batch:
        u = self.event.run.rng.standard_normal((count, self.event.size))
        heights, roots, weight = self.event.heights(u), np.arange(count), 1.0
        for level in self.levels:
            seeds = heights <= level.height
            u, heights = self._chains(level, u[seeds], heights[seeds])
            roots, weight = np.tile(roots[seeds], level.length), weight / level.length
        missing = heights == -np.inf
        if missing.any():  # g may itself be infinite there
            missing[missing] = np.isnan(self.event.g(u[missing]))
        hits = (heights <= 0) & (~missing | (self.event.sign > 0))
        contributions = weight * np.bincount(roots[hits], minlength=count)
        inside = u[hits], roots[hits]
        return Batch(contributions, weight * missing.sum(), likeliest(u[missing]), inside=inside)

    def _chains(self, level: Level, u: Array, heights: Array) -> tuple[Array, Array]:
        rng, kept = self.event.run.rng, np.sqrt(1 - level.steps**2)
        points, values = [u], [heights]
        for _ in range(level.length - 1):
            trial = kept * u + level.steps * rng.standard_normal(u.shape)
            there = self.event.heights(trial)
            inside = there <= level.height
            u, heights = np.where(inside[:, None], trial, u), np.where(inside, there, heights)
            points.append(u)
            values.append(heights)
        return np.concatenate(points), np.concatenate(values)


def _next_height(heights: Array) -> float:
    """The next level, or zero where the event is reached or nothing leads towards it."""
    rank = len(heights) // _SPLIT
    height = float(np.partition(heights, rank)[rank])
    if (heights <= height).mean() > 0.6:  # a plateau, below which some points may lie
        lower = heights[heights < height]
        return float(lower.max()) if lower.size else 0.0
    return height

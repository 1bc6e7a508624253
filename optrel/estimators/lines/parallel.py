"""The probability of an event along straight lines."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array
from optrel.estimators.event import Event, margins
from optrel.estimators.roots import Function, intervals, normal_mass
from optrel.estimators.sequential import likeliest

_CELLS = 1_000_000


@dataclass(frozen=True)
class Lines:
    """On each line, the probability of the event and of the points at which g is undefined."""

    masses: Array
    undefined: Array
    undefined_point: Array | None


def along(event: Event, feet: Array, way: Array, grid: Array, starts: Array) -> Lines:
    """Integrate the normal density in t over the lines foot + t · way.

    Every crossing between two neighbours of the rising `grid` is found, and g is taken to keep
    its sign beyond it. Each line begins at its entry of `starts`.
    """
    count, width = len(feet), max(16, _CELLS // (len(grid) * event.size))
    parts = [
        _along(event, feet[first : first + width], way, grid, starts[first : first + width])
        for first in range(0, count, width)
    ]
    return Lines(
        np.concatenate([part.masses for part in parts]),
        np.concatenate([part.undefined for part in parts]),
        next((part.undefined_point for part in parts if part.undefined_point is not None), None),
    )


def _along(event: Event, feet: Array, way: Array, grid: Array, starts: Array) -> Lines:
    undefined_points = []

    def g(lines: Array, places: Array) -> Array:
        u = (feet[lines, None] + places[..., None] * way).reshape(-1, event.size)
        values = event.g(u)
        if (missing := np.isnan(values)).any():
            undefined_points.append(u[missing])
        return values.reshape(places.shape)

    def masses(function: Function) -> Array:
        found = intervals(function, np.tile(grid, (len(feet), 1)), event.run.effort.root_tolerance)
        low, high = np.maximum(found.ends.T, starts[found.line])
        return np.bincount(found.line, normal_mass(low, high), len(feet)).astype(float)

    inside = masses(lambda *where: margins(g(*where), event.sign))
    if not undefined_points:
        return Lines(inside, np.zeros(len(feet)), None)
    undefined = masses(lambda *where: np.where(np.isnan(g(*where)), -1.0, 1.0))
    return Lines(inside, undefined, likeliest(np.vstack(undefined_points)))


class Bundles:
    """Parallel lines towards each centre that matters.

    A line counts only in its centre's cell, where wayₖ · u − radiusₖ is the greatest of all. The
    cells fill the space, so no part of the event is lost or counted twice.
    """

    def __init__(self, event: Event, centres: Array) -> None:
        self.event = event
        centres = centres if len(centres) else np.zeros((1, event.size))
        radii = np.linalg.norm(centres, axis=1)
        logs = log_ndtr(-radii) - log_ndtr(-radii[0])
        kept = logs > -12
        self.radii, self.odds = radii[kept], np.exp(logs[kept])
        self.directions = np.array([self._way(centre) for centre in centres[kept]])

    def grid(self, k: int, step: float) -> Array:
        """Where to look at a line: in steps, and closely behind the centre for a thin region."""
        radius = self.radii[k]
        if self.event.run.effort.line_step:
            reach = math.ceil(math.hypot(radius, 5))
            even = np.linspace(-reach, reach, math.ceil(2 * reach / step) + 1)
            return np.union1d(even, radius + np.array([-0.01, 1e-4, 0.003, 0.03, 0.1]))
        return np.array([-radius - 2.5, radius / 2 - 1, radius + 0.4, radius + 3])

    def integrate(self, k: int, feet: Array, step: float) -> Lines:
        """The lines of one bundle, from feet in the plane through the origin across it."""
        others = np.arange(len(self.radii)) != k
        gains = np.maximum(1 - self.directions[others] @ self.directions[k], 1e-12)
        leads = feet @ self.directions[others].T - self.radii[others] + self.radii[k]
        starts = (leads / gains).max(axis=1, initial=-np.inf)
        return along(self.event, feet, self.directions[k], self.grid(k, step), starts)

    def _way(self, centre: Array) -> Array:
        """At the origin, the direction in which the event comes nearer on average."""
        if not centre.any():
            u = np.random.default_rng(0).standard_normal((20 * self.event.size, self.event.size))
            ranks = np.argsort(np.argsort(self.event.heights(u))) - (len(u) - 1) / 2
            centre = -ranks @ u
        return centre / np.linalg.norm(centre)

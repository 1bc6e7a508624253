"""The probability of an event along straight lines."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from optrel.arrays import Array
from optrel.estimators.event import Event, occurs
from optrel.estimators.tally import likeliest

_CELLS = 1_000_000


@dataclass(frozen=True)
class Lines:
    """On each line, the probability of the event and of the points at which g is undefined."""

    masses: Array
    undefined: Array
    culprit: Array | None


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
        next((part.culprit for part in parts if part.culprit is not None), None),
    )


def _along(event: Event, feet: Array, way: Array, grid: Array, starts: Array) -> Lines:
    points = (feet.T[:, :, None] + way[:, None, None] * grid).reshape(event.size, -1).T
    g = event.g(points).reshape(len(feet), -1)
    masses = _measure(event, feet, way, grid, starts, g, event.sign)
    if not (missing := np.isnan(g)).any():
        return Lines(masses, np.zeros(len(feet)), None)
    undefined = _measure(event, feet, way, grid, starts, g, 0)
    return Lines(masses, undefined, likeliest(points[missing.ravel()]))


def _measure(
    event: Event, feet: Array, way: Array, grid: Array, starts: Array, g: Array, sign: int
) -> Array:
    """The probability on each line of the event of this sign, or of NaN where it is zero."""

    def holds(values: Array) -> Array:
        return occurs(values, sign) if sign else np.isnan(values)

    inside = holds(g)
    rows, cells = np.nonzero(inside[:, :-1] != inside[:, 1:])
    t = np.array([grid[cells], grid[cells + 1]])
    values, was_inside = np.array([g[rows, cells], g[rows, cells + 1]]), inside[rows, cells]
    roots, live = t.mean(axis=0), np.arange(len(rows))
    accuracy = 1e-7 if event.run.evaluator.is_cheap else 2e-3
    for step in range(40 if event.run.evaluator.is_cheap else 12):
        # Secant steps, and bisection where g jumps or is undefined.
        (a, b), (at_a, at_b) = t[:, live], values[:, live]
        with np.errstate(all="ignore"):
            share = at_a / (at_a - at_b)
        halves = ~((share >= 0) & (share <= 1)) | (step % 4 == 3) | (sign == 0)
        guess = a + (b - a) * np.where(halves, 0.5, share)
        settled = (np.abs(guess - roots[live]) < accuracy) & (step > 0) & (share > 0) & (share < 1)
        roots[live] = guess
        live = live[~(settled | (b - a < accuracy))]
        if not live.size:
            break
        there = event.g(feet[rows[live]] + roots[live, None] * way)
        end = (holds(there) != was_inside[live]).astype(int)
        with np.errstate(all="ignore"):  # Anderson and Björck's factor keeps both ends moving
            factor = 1 - there / values[end, live]
        values[1 - end, live] *= np.where((factor > 0) & (factor <= 1), factor, 0.5)
        t[end, live], values[end, live] = roots[live], there
        live = live[(there != 0) | (step == 0)] if sign else live

    # The stretches inside the event, as pairs of consecutive edges on a line.
    first, last = np.flatnonzero(inside[:, 0]), np.flatnonzero(inside[:, -1])
    lines = np.concatenate([first, rows, last])
    edges = np.concatenate([np.full(len(first), -np.inf), roots, np.full(len(last), np.inf)])
    order = np.argsort(lines, kind="stable")
    lines = lines[order][::2]
    low, high = np.maximum(edges[order].reshape(-1, 2).T, starts[lines])
    stretches = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    return np.bincount(lines, np.maximum(stretches, 0), len(feet)).astype(float)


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
        self.ways = np.array([self._way(centre) for centre in centres[kept]])

    def grid(self, k: int, step: float) -> Array:
        """Where to look at a line: in steps, and closely behind the centre for a thin region."""
        radius = self.radii[k]
        if self.event.run.evaluator.is_vectorized:
            reach = math.ceil(math.hypot(radius, 5))
            even = np.linspace(-reach, reach, math.ceil(2 * reach / step) + 1)
            return np.union1d(even, radius + np.array([-0.01, 1e-4, 0.003, 0.03, 0.1]))
        return np.array([-radius - 2.5, radius / 2 - 1, radius + 0.4, radius + 3])

    def integrate(self, k: int, feet: Array, step: float) -> Lines:
        """The lines of one bundle, from feet in the plane through the origin across it."""
        others = np.arange(len(self.radii)) != k
        gains = np.maximum(1 - self.ways[others] @ self.ways[k], 1e-12)
        leads = feet @ self.ways[others].T - self.radii[others] + self.radii[k]
        starts = (leads / gains).max(axis=1, initial=-np.inf)
        return along(self.event, feet, self.ways[k], self.grid(k, step), starts)

    def _way(self, centre: Array) -> Array:
        """At the origin, the direction in which the event comes nearer on average."""
        if not centre.any():
            u = np.random.default_rng(0).standard_normal((20 * self.event.size, self.event.size))
            ranks = np.argsort(np.argsort(self.event.heights(u))) - (len(u) - 1) / 2
            centre = -ranks @ u
        return centre / np.linalg.norm(centre)

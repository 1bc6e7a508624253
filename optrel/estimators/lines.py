"""The probability of an event along straight lines, and line sampling (Koutsourelakis, 2004)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from optrel.arrays import Array
from optrel.estimators.event import Event, occurs
from optrel.estimators.tally import Batch, Sampler, likeliest

_CELLS = 1_000_000
_WIDE = 0.3  # the share of lines that start from a widened density


@dataclass(frozen=True)
class Lines:
    """On each line, the probability of the event and of the points at which g is undefined."""

    masses: Array
    undefined: Array
    culprit: Array | None


def along(event: Event, feet: Array, way: Array, grid: Array, ends: Array | None = None) -> Lines:
    """Integrate the normal density in t over the lines foot + t · way.

    Every crossing between two neighbours of the rising `grid` is found, and g is taken to keep
    its sign beyond it. `ends` limits each line to an interval of t.
    """
    count, width = len(feet), max(16, _CELLS // (len(grid) * event.size))
    if ends is None:
        ends = np.tile([-np.inf, np.inf], (count, 1))
    parts = [
        _along(event, feet[first : first + width], way, grid, ends[first : first + width])
        for first in range(0, count, width)
    ]
    return Lines(
        np.concatenate([part.masses for part in parts]),
        np.concatenate([part.undefined for part in parts]),
        next((part.culprit for part in parts if part.culprit is not None), None),
    )


def _along(event: Event, feet: Array, way: Array, grid: Array, ends: Array) -> Lines:
    points = (feet.T[:, :, None] + way[:, None, None] * grid).reshape(event.size, -1).T
    g = event.g(points).reshape(len(feet), -1)
    masses = _measure(event, feet, way, grid, ends, g, event.sign)
    if not (missing := np.isnan(g)).any():
        return Lines(masses, np.zeros(len(feet)), None)
    undefined = _measure(event, feet, way, grid, ends, g, 0)
    return Lines(masses, undefined, likeliest(points[missing.ravel()]))


def _measure(
    event: Event, feet: Array, way: Array, grid: Array, ends: Array, g: Array, sign: int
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
    low, high = np.clip(edges[order].reshape(-1, 2).T, ends[lines, 0], ends[lines, 1])
    stretches = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    return np.bincount(lines, np.maximum(stretches, 0), len(feet)).astype(float)


def grid_for(event: Event, radius: float) -> Array:
    """Where to look at a line, if the nearest point of the event has this radius."""
    if event.run.evaluator.is_cheap:
        reach = math.hypot(radius, 5.5)
        return np.linspace(-reach, reach, 2 * math.ceil(2 * reach) + 1)
    return np.array([-radius - 2.5, radius / 2 - 1, radius + 0.4, radius + 3])


def way_to(event: Event, centre: Array) -> Array:
    """The direction of a centre; at the origin, that in which the event comes nearer on average."""
    if not centre.any():
        u = event.run.rng.standard_normal((20 * event.size, event.size))
        ranks = np.argsort(np.argsort(event.heights(u))) - (len(u) - 1) / 2
        centre = -ranks @ u
    return centre / np.linalg.norm(centre)


class LineSampler(Sampler):
    """Lines towards each centre. A line counts only where its centre's tangent plane is nearest."""

    def __init__(self, event: Event, centres: Array) -> None:
        super().__init__(event)
        self.is_hopeful = bool(len(centres))
        centres = centres if len(centres) else np.zeros((1, event.size))
        radii = np.linalg.norm(centres, axis=1)
        logs = log_ndtr(-radii) - log_ndtr(-radii[0])
        kept = logs > -12
        self._radii, self._ways = radii[kept], np.array([way_to(event, c) for c in centres[kept]])
        self._shares = np.exp(0.6 * logs[kept]) / np.exp(0.6 * logs[kept]).sum()
        self._spread = math.sqrt(1 + 3 / math.sqrt(event.size))
        self.cost = len(grid_for(event, radii[0])) + 6.0
        self.least = (400 if event.run.evaluator.is_vectorized else 60) + 10 * int(kept.sum())
        self.plain_share = 1 - _WIDE

    def draw(self, count: int) -> Batch:
        event, rng = self.event, self.event.run.rng
        labels = rng.choice(len(self._shares), count, p=self._shares)
        contributions, undefined, culprit = np.zeros(count), 0.0, None
        for k in np.unique(labels):
            rows, way = np.flatnonzero(labels == k), self._ways[k]
            feet = rng.standard_normal((len(rows), event.size))
            feet -= np.outer(feet @ way, way)
            feet[rng.random(len(rows)) < _WIDE] *= self._spread
            logs = 0.5 * (1 - self._spread**-2) * (feet * feet).sum(axis=1)
            wide = np.exp(logs - (event.size - 1) * math.log(self._spread))
            weights = 1 / ((1 - _WIDE + _WIDE * wide) * self._shares[k])
            lines = along(event, feet, way, grid_for(event, self._radii[k]), self._cell(k, feet))
            contributions[rows] = weights * lines.masses
            undefined += float(weights @ lines.undefined)
            culprit = lines.culprit if culprit is None else culprit
        return Batch(contributions, undefined, culprit)

    def _cell(self, k: int, feet: Array) -> Array:
        """The interval of each line in which wayₖ · u − radiusₖ is the greatest of all."""
        others = np.arange(len(self._radii)) != k
        gains = np.maximum(1 - self._ways[others] @ self._ways[k], 1e-12)
        leads = feet @ self._ways[others].T - self._radii[others] + self._radii[k]
        low = (leads / gains).max(axis=1, initial=-np.inf)
        return np.column_stack([low, np.full(len(feet), np.inf)])

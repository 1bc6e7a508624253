"""The least value of a function in each of many boxes: a grid, then a compass search."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from optrel.arrays import Array
from optrel.inputs.space import scatter
from optrel.methods.evidence.nested.effort import Effort

# From the numbers of n boxes and points of shape (n, k, d) to values of shape (n, k).
Function = Callable[[Array, Array], Array]

PLATEAU = 1e-7  # scales the tolerance on a plateau, where only a slight tilt shows the way


@dataclass(frozen=True)
class Found:
    """A value and a point for each row."""

    values: Array
    points: Array


@dataclass(frozen=True)
class Shape:
    """What is known of a function, or wanted of it."""

    is_kinked: bool = False  # on a ridge the axes all lead uphill, so other directions are tried
    is_step: bool = False  # beside a jump its values never level out, however short the step
    sign_only: bool = False  # it only matters whether the least value is below zero


@cache
def design(size: int, grid: tuple[int, int, int]) -> Array:
    """Points of the unit box, with its vertices while those are few."""
    if size <= 3:
        count = grid[size - 1] if size else 1
        points = list(product(np.linspace(0, 1, count), repeat=size))
        return np.array(points + [(0.5,) * size] * (count == 2)).reshape(-1 if size else 1, size)
    count = grid[2] ** 3
    corners = list(product((0.0, 1.0), repeat=size)) if 2**size <= 2 * count else []
    spread = scatter(np.zeros(size), np.ones(size), count, np.random.default_rng(0))
    return np.unique(np.vstack([np.full(size, 0.5), spread, *corners]), axis=0)


@cache
def _neighbours(size: int, grid: tuple[int, int, int]) -> Array:
    """For each point of the design, the nearest others, padded with itself."""
    points = design(size, grid)
    squares = (points**2).sum(axis=1)
    distance = squares[:, None] + squares - 2 * points @ points.T
    np.fill_diagonal(distance, np.inf)
    nearest = np.argsort(distance, axis=1, kind="stable")[:, : min(2 * size, len(points) - 1)]
    gaps = np.take_along_axis(distance, nearest, axis=1)
    close = gaps <= (1.1 if size <= 3 else np.inf) * gaps[:, :1]
    return np.where(close, nearest, np.arange(len(points))[:, None])


def evaluations(size: int, effort: Effort) -> int:
    """About how many values the search of one box takes."""
    return len(design(size, effort.grid)) + 3 * size * (1 + size // 2) * effort.starts


def place(low: Array, high: Array, unit: Array) -> Array:
    """Points of a box from those of the unit box, with its faces met exactly."""
    return np.where(unit >= 1, high, low + unit * (high - low))


def minimise(
    function: Function,
    low: Array,
    high: Array,
    effort: Effort,
    *,
    start: Array | None = None,
    scan: bool = True,
    shape: Shape | None = None,
) -> Found:
    """Search the boxes, which are the rows of `low` and `high`.

    `start` gives each a point to try as well; without `scan`, only its surroundings are searched.
    """
    count, moving = len(low), np.flatnonzero((high > low).any(axis=0))
    rows, size = np.arange(count), len(moving)
    if not size:
        return Found(function(rows, low[:, None])[:, 0], low)

    def points(boxes: Array, unit: Array) -> Array:
        full = np.zeros((*unit.shape[:-1], low.shape[1]))
        full[..., moving] = unit
        return place(low[boxes, None], high[boxes, None], full)

    def at(boxes: Array, unit: Array) -> Array:
        return function(boxes, points(boxes, unit))

    shape, spacing = shape or Shape(), 0.5 / (effort.grid[min(size, 3) - 1] - 1)
    starts, settled, is_flat = [], [], np.full(count, shape.is_step)
    if scan:
        grid, doubtful = design(size, effort.grid), rows
        scanned = at(rows, np.broadcast_to(grid, (count, *grid.shape)))
        is_flat |= np.ptp(scanned, axis=1) < 10 * PLATEAU * abs(scanned[:, 0])
        if shape.sign_only:
            best = scanned.argmin(axis=1)
            least = scanned[rows, best]
            may_fall = 4 * spacing * size * (scanned.max(axis=1) - least)
            doubtful = np.flatnonzero((least >= 0) & (least <= may_fall))
            settled.append((rows, grid[best], least))
        i, k = _valleys(scanned[doubtful], size, effort)
        starts.append((doubtful[i], grid[k], scanned[doubtful[i], k]))
    if start is not None:
        own = ((start - low) / np.where(high > low, high - low, 1))[:, moving].clip(0, 1)
        starts.append((rows, own, at(rows, own[:, None])[:, 0]))
    boxes, unit, values = map(np.concatenate, zip(*starts, strict=True))
    tolerances = effort.tolerance * np.where(is_flat[boxes], PLATEAU, 1.0)
    _descend(at, boxes, unit, values, tolerances, spacing, effort, shape)
    boxes, unit, values = map(np.concatenate, zip((boxes, unit, values), *settled, strict=True))
    best = least_of_each(boxes, values)
    return Found(values[best], points(rows, unit[best, None])[:, 0])


def _valleys(values: Array, size: int, effort: Effort) -> tuple[Array, Array]:
    """The rows and columns of the best points of the design that no neighbour beats."""
    if effort.starts == 1:
        return np.arange(len(values)), values.argmin(axis=1)
    ranked = values.copy()
    for other in _neighbours(size, effort.grid).T:
        earlier = other < np.arange(len(other))
        ranked[np.where(earlier, values[:, other] <= values, values[:, other] < values)] = np.inf
    best = np.argsort(ranked, axis=1, kind="stable")[:, : effort.starts]
    rows, rank = np.nonzero(np.isfinite(np.take_along_axis(ranked, best, axis=1)))
    return rows, best[rows, rank]


def least_of_each(owners: Array, values: Array) -> Array:
    """For each owner in turn, the place of its least value."""
    order = np.lexsort((values, owners))
    return order[np.diff(owners[order], prepend=-1) > 0]


def _descend(
    at: Function,
    boxes: Array,
    unit: Array,
    values: Array,
    tolerances: Array,
    spacing: float,
    effort: Effort,
    shape: Shape,
) -> None:
    """Improve `unit` and `values` in place."""
    size, rng = unit.shape[1], np.random.default_rng(0)
    kinked, smallest = shape.is_kinked and size > 1, 5 * effort.tolerance if shape.is_step else 1e-7
    axes = np.vstack([np.eye(size), -np.eye(size)])
    short = min(spacing, 10 * effort.tolerance)
    step = np.where(_is_vertex(unit), short, spacing)
    drift, gained = np.zeros(unit.shape), np.zeros(len(unit), bool)
    live = np.arange(len(unit))

    def attempt(rows: Array, moves: Array) -> Array:
        trial = np.clip(unit[rows, None] + moves, 0, 1)
        found = np.repeat(values[rows, None], trial.shape[1], axis=1)
        i, k = np.nonzero((trial != unit[rows, None]).any(axis=2))
        if i.size:
            found[i, k] = at(boxes[rows[i]], trial[i, k, None])[:, 0]
        each, best = np.arange(len(rows)), found.argmin(axis=1)
        better = found[each, best] < values[rows]
        unit[rows[better]] = trial[each, best][better]
        values[rows[better]] = found[each, best][better]
        return found

    for _ in range(40 + 20 * size + 60 * kinked):
        if not live.size:
            return
        before, origin = values[live], unit[live]
        directions = axes
        if kinked:
            turned = np.linalg.qr(rng.normal(size=(2, size, size)))[0].reshape(-1, size)
            directions = np.vstack([axes, turned, -turned])
        found = attempt(live, step[live, None, None] * directions)
        if size > 1:
            # Along a valley, the course of the last few moves leads farther than any axis.
            rows = live[values[live] < before]
            attempt(rows, np.stack([drift[rows], 3 * drift[rows]], axis=1))
            drift[live] = 0.7 * drift[live] + unit[live] - origin
        slack = tolerances[live] * abs(before)
        gain = before - values[live] > 0.1 * slack
        level = abs(found - before[:, None]).max(axis=1) <= slack
        cornered = _is_vertex(unit[live])
        done = ~gain & (level | (step[live] < smallest) | cornered & (step[live] <= short))
        grown = np.where(gained[live] | (step[live] <= short), 2.5, 1.0) * step[live]
        shrunk = np.where(cornered, short, step[live] * (0.55 if kinked else 0.35))
        step[live], gained[live] = np.where(gain, np.minimum(grown, 0.5), shrunk), gain
        live = live[~(done | (values[live] < 0) if shape.sign_only else done)]


def _is_vertex(unit: Array) -> Array:
    return ((unit == 0) | (unit == 1)).all(axis=1)

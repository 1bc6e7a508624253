"""Looks over the whole cut, for the θ from which a local search might do better."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from optrel.arrays import Array
from optrel.estimators import rays
from optrel.estimators.design_point import DesignPoint
from optrel.inputs.space import apart, scatter, widths
from optrel.solvers.coordinate_search import all_gains, along_axes

if TYPE_CHECKING:
    from optrel.methods.index.program import IndexProgram

_FLIPS = 40


def scout(program: IndexProgram, best: DesignPoint) -> list[DesignPoint]:
    """Design points that beat the best, or whose slopes lead away from it."""
    finder, aim = program.finder, program.aim
    low, high = program.compiler.box()
    free = int((low < high).sum())
    if not finder.is_lavish:
        rivals, spread = _rivals(program, best), _spread(program, best, min(4 + 2 * free, 12))
        chosen = [*rivals, *_promising(program, best, spread, 2)]
        return [*map(finder.nearest, chosen), *_far_away(program, best, spread)]
    thetas = _spread(program, best, min(20 + 6 * free, 60) if free <= 100 else 6)
    if free <= 100:
        thetas = np.vstack([thetas, _sifted(program, best)])
    survey = finder.fork().many(thetas, explore=True)
    with np.errstate(invalid="ignore"):
        loss = aim * (survey.index - best.index)
        agrees = _leads_back(program, best, thetas, survey.gradient)
    # Across the limit state, a deviation acts the other way round.
    agrees |= (np.sign(survey.index) == -best.sign) & (loss > 0)
    rows = np.flatnonzero((loss < -1e-6 * (1 + best.radius)) | (~agrees & (loss < math.inf)))
    rows = rows[np.argsort(loss[rows])]
    width = widths(low, high)
    first = rows[:1] if rows.size and loss[rows[0]] < 0 else rows[:0]
    taken = np.vstack([best.theta, thetas[first]]) / width
    chosen = [*first, *rows[apart(thetas[rows] / width, 3 if free <= 100 else 1, 0.2, taken)]]
    return [finder.adopt(survey.q[row], thetas[row]) for row in chosen]


def seek(program: IndexProgram, start: DesignPoint) -> DesignPoint:
    """A θ at which the limit state can be reached at all, if one is found; else the start."""
    finder, rng = program.finder, program.run.rng
    whole, (low, high) = finder.landscape.whole(start.sign), program.compiler.box()
    count = 600 if finder.is_lavish else 6
    thetas = program.admissible(scatter(low, high, count, rng))
    ways = rays.directions(finder.geometry, len(thetas), 0, rng)
    radii = rays.ladder(0.5, 1e3, 1.5) if finder.is_lavish else np.array([2.0, 6.0])
    if not len(thetas):
        return start
    shot = rays.shoot(whole, ways, radii, thetas)
    q, theta = shot.starts[shot.order[0]], thetas[shot.order[0]]
    if shot.outside.min() < math.inf:
        return finder.adopt(q, theta)
    slopes = whole.theta_slopes(q[None], theta[None])[0]
    downhill = np.where(slopes > 0, low, np.where(slopes < 0, high, theta))
    for theta in program.admissible(downhill[None]):
        if (point := finder.nearest(theta)).radius < math.inf:
            return point
    return start


def _spread(program: IndexProgram, best: DesignPoint, count: int) -> Array:
    """Points all over the cut, and the best θ with one coordinate or all at the far end."""
    (low, high), rng = program.compiler.box(), program.run.rng
    free = np.flatnonzero(low < high)
    free = free if len(free) <= _FLIPS else rng.choice(free, 6, replace=False)
    flips = np.tile(best.theta, (len(free), 1))
    far = np.where(best.theta - low < high - best.theta, high, low)
    flips[np.arange(len(free)), free] = far[free]
    return program.admissible(np.vstack([flips, far, scatter(low, high, count, rng)]))


def _sifted(program: IndexProgram, best: DesignPoint) -> Array:
    """The most promising of thousands of θ: all over the cut, and along each axis from the best."""
    low, high = program.compiler.box()
    scattered = program.run.rng.uniform(low, high, (1500, len(low)))
    lines = along_axes(best.theta, low, high)
    losses = _losses(program, best, lines.reshape(-1, len(low))).reshape(lines.shape[:2])
    together = all_gains(best.theta, lines, losses)
    thetas = program.admissible(np.vstack([scattered, *lines, together]))
    return _promising(program, best, thetas, 8)


def _far_away(program: IndexProgram, best: DesignPoint, thetas: Array) -> list[DesignPoint]:
    """Real design points at a few θ of the widest cut, since the point may turn as θ moves."""
    if program.alpha > min(program.analysis.levels, default=1):
        return []
    low, high = program.compiler.box()
    width = widths(low, high)
    thetas = thetas[np.argsort(-np.linalg.norm((thetas - best.theta) / width, axis=1))]
    found = []
    for row in apart(thetas / width, 3, 0.5, [best.theta / width]):
        if program.analysis.has_calls_to_spare():
            point = program.finder.nearest(thetas[row])
            slopes = point.gradient()
            leads_back = slopes is not None and _leads_back(program, best, point.theta, slopes)
            if program.aim * (point.index - best.index) < 0 or (
                point.sign == best.sign and not leads_back
            ):
                found.append(point)
    return found


def _leads_back(program: IndexProgram, best: DesignPoint, thetas: Array, slopes: Array) -> Array:
    """Whether each coordinate gains on its way from θ to the best θ."""
    uphill = program.aim * slopes * (best.theta - thetas)
    return uphill.max(axis=-1) <= 1e-3 * np.abs(uphill).sum(axis=-1) + 1e-9


def _rivals(program: IndexProgram, best: DesignPoint) -> list[Array]:
    """The vertices at which, by their slopes, the other design points would be the nearer."""
    low, high = program.compiler.box()
    found = []
    for point in program.finder.beside(best) if program.shrinks(best) else []:
        if (slopes := point.gradient()) is not None:
            vertex = np.where(program.aim * slopes > 0, low, high)
            if point.radius + program.aim * slopes @ (vertex - point.theta) < 1.1 * best.radius:
                found += list(program.admissible(vertex[None]))
    return [theta for theta in found if not np.array_equal(theta, best.theta)]


def _losses(program: IndexProgram, best: DesignPoint, thetas: Array) -> Array:
    """One call for each θ: g at the best point's own q tells, to first order, the index there."""
    heights = program.finder.landscape.whole(1).values(np.tile(best.q, (len(thetas), 1)), thetas)
    return program.aim * heights * (best.weight or 1.0)


def _promising(program: IndexProgram, best: DesignPoint, thetas: Array, count: int) -> Array:
    """A loss far short of what the slopes foretold hints at another optimum beyond it."""
    loss, slopes = _losses(program, best, thetas), best.gradient()
    foreseen = 0 * loss if slopes is None else program.aim * (thetas - best.theta) @ slopes
    rows = np.flatnonzero(loss < 0.4 * foreseen - 1e-4 * (1 + best.radius))
    rows = rows[np.argsort(loss[rows])]
    low, high = program.compiler.box()
    spacing = 0.15 if program.finder.is_lavish else 0.3
    return thetas[rows[apart(thetas[rows] / widths(low, high), count, spacing)]]

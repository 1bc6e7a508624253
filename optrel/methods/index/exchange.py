"""The max-min by exchange (Blankenship and Falk, 1976).

The master finds the θ at which the set can grow furthest along a finite list of directions. The
nearest failure point at that θ gives the next direction. The master's radius is never below the
bound, so a global solver's limit on it is a limit on the bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from optrel.estimators.design_points.point import DesignPoint
from optrel.methods.index.estimand import shrinks
from optrel.methods.index.model import Direction
from optrel.methods.index.single_loop import SingleLoop
from optrel.programs.compiler import Compiler
from optrel.programs.estimand import Optimum


def solve_by_models(loop: SingleLoop, start: DesignPoint, others: list[DesignPoint]) -> Optimum:
    """One program for a min-min, and exchange for a max-min.

    It starts from a design point, and from the other local ones at its θ.
    """
    cut = loop.cut
    if start.radius == math.inf and not (loop.proves and shrinks(cut, start)):
        return loop.index.optimum(start)
    if cut.is_one_point:
        return loop.shrink(start)
    if not shrinks(cut, start):
        return exchange(loop, start)
    starts = [start, *others] if loop.follows_gradients else [start]
    results = [loop.shrink(point) for point in starts if point.radius > 0]
    results = results or [loop.index.optimum(start).short("")]
    found = min(results, key=lambda result: cut.aim * result.estimate.value)
    if shrinks(cut, found.estimate.basis) and (found.is_short or abs(found.estimate.value) < 1e-3):
        found = loop.crossed(found)
    return found if shrinks(cut, found.estimate.basis) else exchange(loop, found.estimate.basis)


def show_master(loop: SingleLoop, point: DesignPoint) -> None:
    """Leave the exchange method's last master in the model."""
    if point.radius < math.inf:
        step, directions = loop.masters.get(point, (1, directions_at(loop, point, point.radius)))
        master(loop, step, point, 1.25 * point.radius + 0.25, directions)


def exchange(loop: SingleLoop, start: DesignPoint) -> Optimum:
    """The greatest radius over θ, among the θ whose centre has the start's sign."""
    cut, index, run, sign = loop.cut, loop.index, loop.run, start.sign
    tolerance = 1e-6 if run.evaluator.is_algebraic else 1e-5
    tolerance = tolerance if loop.follows_gradients else 5e-6 if loop.proves else 1e-4
    best, room, limit = start, 0.25, None
    directions = directions_at(loop, start, start.radius)
    for step in range(1, 17 if run.is_auto else 61):
        if best.radius == math.inf:
            return index.optimum(best)
        reach = best.radius + room * (best.radius + 1)
        directions = [d for d in directions if len(d.surfaces) == 1 or _admits(d, best)]
        master(loop, step, best, reach, directions)
        outcome = loop.minimise()
        if outcome.x is None:
            return index.optimum(best, limit=limit).short(outcome.message)
        delta, theta = abs(outcome.value), cut.compiler.current_theta()
        if outcome.limit is not None and abs(outcome.limit) < reach * (1 - 1e-4):
            limit = outcome.limit
        blur = 3 * run.evaluator.noise * best.weight
        slack = tolerance * max(best.radius, 0.1) + blur
        if delta > best.radius + slack or not (loop.follows_gradients or loop.proves):
            point = index.note(cut, index.design_points.nearest(theta))
            if point.sign == sign and point.radius > best.radius:
                best = point
            if delta > reach * (1 - 1e-4):
                room *= 2
            if delta > best.radius + slack or delta > reach * (1 - 1e-4):
                if point.sign != sign:
                    whole = index.design_points.limit_state.whole(sign)
                    directions.append(Direction(0 * point.q, (whole,), (_weight(best),)))
                elif point.radius < math.inf:
                    added = directions_at(loop, point, delta)
                    directions += added
                    if index.design_points.geometry.norm(added[0].d) < 0.9999:
                        room = max(room / 8, 1e-3)  # a wide reach lets δ leap over the far side
                continue
        loop.masters[best] = step, directions
        if not loop.proves:
            return index.optimum(best, is_short=outcome.is_short, message=outcome.message)
        with _pinned(cut.compiler, best):
            inner = loop.shrink(best)
        if inner.estimate.basis.radius < best.radius - slack:
            best = inner.estimate.basis
            directions += directions_at(loop, best, best.radius)
            continue
        return index.optimum(
            best,
            is_short=outcome.is_short if inner.is_proved else inner.is_short,
            message=outcome.message or inner.message,
            limit=limit,
            is_proved=outcome.is_proved and inner.is_proved,
        )
    why = "the exchange method had not closed its gap at its last step"
    return index.optimum(best, limit=limit).short(why)


def master(
    loop: SingleLoop, step: int, best: DesignPoint, reach: float, directions: list[Direction]
) -> None:
    """Put one step's master into the model."""
    loop.model.grow(best, reach, directions)
    loop.cut.program.step = (
        f"step {step} of an exchange method, the master: the greatest radius delta that is clear "
        f"along {len(directions)} direction(s); the nearest point of the limit state at its theta "
        "gives the next direction"
    )


def directions_at(loop: SingleLoop, nearest: DesignPoint, delta: float) -> list[Direction]:
    """A direction for each local design point at this θ that the radius δ would take in."""
    design_points = loop.index.design_points
    whole = design_points.limit_state.whole(nearest.sign)
    others = [p for p in design_points.beside(nearest) if p.radius < 1.3 * delta]
    found = []
    for point in [nearest, *others]:
        held = point.held
        length = float(design_points.geometry.norm(point.q))
        if length == 0:
            normal = point.normal()
            d = (
                point.q
                if normal is None
                else -point.sign * design_points.geometry.outermost(normal)
            )
        else:
            d = point.q / length
        if delta > 1.001 * length > 0:
            shares = np.linspace(
                1, 1.001 * length / delta, 12 if design_points.run.effort.scans_densely else 1
            )
            heights = whole.values(
                shares[:, None] * delta * d, np.tile(point.theta, (len(shares), 1))
            )
            if not heights[0] < 0:  # the far side ends again before δ, so aim inside it
                deepest = np.argmin(np.nan_to_num(heights, nan=np.inf))
                d = d * (shares[deepest] if heights[deepest] < 0 else 1.001 * length / delta)
        if loop.follows_gradients and len(point.mode) > 1 and held:
            # The pieces' tangent combination, in place of the kink of their maximum.
            pieces = (*(support.surface for support in held), held[0].surface)
            found.append(Direction(d, pieces, (*(support.weight for support in held), 0.0)))
        else:
            surface = point.mode[0] if len(point.mode) == 1 else whole
            found.append(Direction(d, (surface,), (_weight(point),)))
    return found


def _weight(point: DesignPoint) -> float:
    """Radius for each unit of g."""
    if point.weight:
        return point.weight
    rows = 0 * point.q[None], point.theta[None]
    height = max((abs(float(piece.values(*rows)[0])) for piece in point.mode), default=0.0)
    return max(point.radius, 0.1) / (height or 1.0)


def _admits(direction: Direction, best: DesignPoint) -> bool:
    """A combination of pieces holds only near its own θ, and goes when it cuts off the best one."""
    rows = best.radius * direction.d[None], best.theta[None]
    heights = [surface.values(*rows)[0] for surface in direction.surfaces]
    return bool(np.dot(direction.weights, heights) >= -1e-7 * best.radius)


@contextmanager
def _pinned(compiler: Compiler, point: DesignPoint) -> Iterator[None]:
    """Hold θ at the point, which has met the side constraints already."""
    pairs = zip(compiler.variables.values(), point.theta.tolist(), strict=True)
    free = [(variable, value) for variable, value in pairs if not variable.fixed]
    sides = compiler.side_constraints()
    for variable, value in free:
        variable.fix(value, skip_validation=True)
    for constraint in sides:
        constraint.deactivate()
    try:
        yield
    finally:
        for variable, _ in free:
            variable.unfix()
        for constraint in sides:
            constraint.activate()

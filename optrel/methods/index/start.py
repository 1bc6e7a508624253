"""The design point from which the search for one side of an index starts."""

import math

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points import ray_scan
from optrel.estimators.design_points.point import DesignPoint
from optrel.inputs.space import scatter
from optrel.methods.index.estimand import Index, shrinks
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.program import carry
from optrel.programs.subproblem import Subproblem

_AHEAD = 30  # levels whose design points are found in one array


def first_point(cut: Subproblem, index: Index, points: dict[float, DesignPoint]) -> DesignPoint:
    """At the optimum of the nearest level, or at the vertex that the centre's slopes point to.

    A population gets no such help, so that its bounds are its own.
    """
    design_points, box = index.design_points, cut.compiler.box()
    is_warm = cut.run.can.gradients or cut.run.can.proves
    if is_warm and points:
        nearest = min(points, key=lambda level: abs(level - cut.program.alpha))
        point = design_points.resume(points[nearest])
    else:
        middle = admissible_start(cut.compiler, np.clip(cut.program.space.center(), *box))
        point = design_points.all(middle, brief=is_warm and not cut.is_auto)[0]
    if is_warm:
        point = _carried_from(cut, index, point)
    if point.radius == math.inf and shrinks(cut, point):
        point = _within_reach(cut, index, point)
    return index.note(cut, point)


def _carried_from(cut: Subproblem, index: Index, point: DesignPoint) -> DesignPoint:
    has_room = any((old[0] < old[1]).any() for _, old in cut.optima.values())
    slopes = None if has_room or cut.is_one_point else point.gradient()

    def moved(downhill: Array | None) -> DesignPoint:
        theta = admissible_start(cut.compiler, cut.carried(downhill))
        space, alpha = cut.program.space, cut.program.alpha
        later = [level for level in index.levels[::-1] if cut.program.widest < level < alpha]
        if (
            has_room
            and not cut.is_one_point
            and later
            and space.is_box
            and cut.run.effort.scans_densely
        ):
            boxes = map(space.box, later[:_AHEAD])
            ahead = [carry(theta, space.box(alpha), box) for box in boxes]
            index.design_points.follow_ahead(np.array([theta, *ahead]))
        return index.design_points.nearest(theta)

    if slopes is None:
        return moved(None)
    if not cut.is_auto:
        cut.run.log.explain("The search starts at the vertex to which the index's slopes point.")
    vertex = moved(-cut.aim * slopes)
    predicted = cut.aim * float(slopes @ (vertex.theta - point.theta))
    has_passed_a_valley = cut.aim * (vertex.index - point.index) > 0.4 * min(predicted, 0) + 1e-9
    return moved(None) if has_passed_a_valley else vertex


def _within_reach(cut: Subproblem, index: Index, start: DesignPoint) -> DesignPoint:
    """A θ at which the limit state can be reached at all, if one is found; else the start."""
    design_points, rng, (low, high) = index.design_points, cut.run.rng, cut.compiler.box()
    whole, is_dense = design_points.limit_state.whole(start.sign), cut.run.effort.scans_densely
    thetas = admissible(cut.compiler, scatter(low, high, 600 if is_dense else 6, rng))
    if not len(thetas):
        return start
    directions = ray_scan.random_directions(design_points.geometry, len(thetas), 0, rng)
    radii = ray_scan.geometric_radii(0.5, 1e3, 1.5) if is_dense else np.array([2.0, 6.0])
    scanned = ray_scan.scan_rays(whole, directions, radii, thetas)
    q, theta = scanned.starts[scanned.order[0]], thetas[scanned.order[0]]
    if scanned.outside.min() < math.inf:
        return design_points.adopt(q, theta)
    slopes = whole.theta_slopes(q[None], theta[None])[0]
    downhill = np.where(slopes > 0, low, np.where(slopes < 0, high, theta))
    for theta in admissible(cut.compiler, downhill[None]):
        if (point := design_points.nearest(theta)).radius < math.inf:
            return point
    return start

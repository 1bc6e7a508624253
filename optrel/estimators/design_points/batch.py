"""The index at a whole population of θ, in a few batches."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points import ray_scan
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.design_points.point import settled


@dataclass(frozen=True)
class Indices:
    """The index at many θ, with its design point."""

    index: Array
    q: Array


def indices_at(design_points: DesignPoints, thetas: Array) -> Indices:
    """Follow each local design point to every row; one by one, where a batch does not settle."""
    signs, fruitless = np.sign(design_points.centre(thetas)).astype(int), 0
    radii, q = np.zeros(len(thetas)), np.zeros((len(thetas), design_points.geometry.size))
    is_sure = signs == 0
    for sign in (1, -1):
        if (rows := signs == sign).any():
            radii[rows], q[rows], is_sure[rows] = _followed(design_points, sign, thetas[rows])
    for row in np.flatnonzero(~is_sure):
        # Where whole scans keep finding nothing, a few rays decide whether to try again.
        is_hopeless = fruitless >= 2 and radii[row] == np.inf
        if not is_hopeless or _is_crossed(design_points, signs[row], thetas[row]):
            point = design_points.nearest(thetas[row])
            fruitless += point.radius == np.inf
            if point.radius < radii[row]:
                radii[row], q[row] = point.radius, point.q
    return Indices(np.where(signs < 0, -radii, radii), q)


def _followed(design_points: DesignPoints, sign: int, thetas: Array) -> tuple[Array, Array, Array]:
    """The least radius that the local points lead to, its point, and whether they all settled."""
    radii, q = np.full(len(thetas), np.inf), np.zeros((len(thetas), design_points.geometry.size))
    if not design_points.local_points[sign]:
        design_points.nearest(thetas[0])
    is_sure = np.full(len(thetas), bool(design_points.local_points[sign]))
    for local in design_points.local_points[sign]:
        if len(local.held) != 1 or local.found_by != "hlrf":
            is_sure[:] = False
            continue
        starts = np.tile(local.q, (len(thetas), 1))
        iterates = hlrf(local.held[0].surface, starts, thetas, local.curvature)
        reached = settled(local.mode, iterates, thetas)
        nearer, is_sure = reached < radii * (1 - 1e-9), is_sure & np.isfinite(reached)
        radii[nearer], q[nearer] = reached[nearer], iterates.q[nearer]
    if design_points.looks_inside and is_sure.any():
        is_sure[is_sure] = ~design_points.fail_inside(sign, radii[is_sure], thetas[is_sure], 3)
    return radii, q, is_sure


def _is_crossed(design_points: DesignPoints, sign: int, theta: Array) -> bool:
    run, radii = design_points.run, ray_scan.geometric_radii(0.1, 1e3, 1.12)
    if not run.effort.scans_densely:
        return True
    directions = ray_scan.random_directions(design_points.geometry, 24, 6, run.rng)
    scanned = ray_scan.scan_rays(design_points.limit_state.whole(sign), directions, radii, theta)
    return bool(scanned.outside.min() < np.inf)

"""The global search for design points at one θ: a scan along rays, and HL-RF from its finds."""

import math
from typing import Literal

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points import ray_scan
from optrel.estimators.design_points.point import DesignPoint, search
from optrel.estimators.design_points.transformed import Mode, TransformedLimitState
from optrel.inputs.space import apart

Extent = Literal["dense", "sparse", "axes"]
_AROUND = np.array([0.25, 0.5, 0.75, 0.9, 0.995, 1.15, 1.4, 1.8, 2.4])  # times the known radius


def scan(
    limit_state: TransformedLimitState,
    sign: int,
    theta: Array,
    known: list[DesignPoint],
    extent: Extent,
    rng: np.random.Generator,
) -> list[DesignPoint]:
    """The known points, and those that searches from the centre and from along rays reach.

    Unless it is `dense`, it takes a few calls a coordinate, and follows up only on surprises.
    """
    geometry, whole, modes = limit_state.geometry, limit_state.whole(sign), limit_state.modes(sign)
    found = list(known)
    for mode in modes:
        if not any(point.mode is mode and point.converged for point in known):
            found += search(mode, sign, np.zeros((1, geometry.size)), theta)
    radius = min((point.radius for point in found), default=math.inf)
    if radius == 0 or not modes:
        return found
    if is_dense := extent == "dense":
        scanned = _dense_scan(limit_state, sign, theta, radius, rng)
    else:
        scanned = _sparse_scan(limit_state, sign, theta, found, extent, rng)
    ranked = scanned.starts[scanned.order]
    if is_dense:
        directions = ranked / geometry.norm(ranked)[:, None]
        starts = ranked[apart(directions, 10 if geometry.size <= 100 else 4, 0.45)]
        dips = scanned.dips[
            geometry.norm(scanned.dips) < radius
        ]  # a pocket may lie beside such a ray
        starts = np.vstack([starts, dips[apart(dips, 2, 1.0)]])
        for mode, own in _assigned(modes, starts, theta):
            found += search(mode, sign, own, theta, retries=2)
    else:
        crossed = [i for i in scanned.order if scanned.outside[i] < math.inf]
        tried = 0
        for i in crossed or scanned.order[: 2 * (not found)]:
            start = scanned.starts[i]
            if tried < 4 and not any(_explains(point, start) for point in found):
                tried += 1
                for mode, own in _assigned(modes, start[None], theta):
                    found += search(mode, sign, own, theta)

    # An undefined point counts if it is the nearer, which the limit state notes.
    radius = min((point.radius for point in found), default=math.inf)
    if scanned.undefined.any() and radius < math.inf:
        ray_scan.scan_rays(
            whole, scanned.directions[scanned.undefined][:8], np.array([0.999 * radius]), theta
        )

    # No answer may lie beyond a point that was seen to fail.
    i = int(np.argmin(scanned.outside))
    if scanned.outside[i] < radius * (1 - 1e-6):
        q = ray_scan.crossing(
            whole, scanned.directions[i], scanned.inside[i], scanned.outside[i], theta
        )
        mode = _assigned(modes, q[None], theta)[0][0]
        found += [
            *search(mode, sign, q[None], theta),
            DesignPoint(theta, q, float(geometry.norm(q)), sign, mode),
        ]
    return found


def _dense_scan(
    limit_state: TransformedLimitState,
    sign: int,
    theta: Array,
    radius: float,
    rng: np.random.Generator,
) -> ray_scan.Rays:
    geometry, whole = limit_state.geometry, limit_state.whole(sign)
    count = min(48 + 12 * geometry.size, 160) if geometry.size <= 100 else 16
    directions = ray_scan.random_directions(geometry, count, count // 4, rng)
    if radius < 12:
        return ray_scan.scan_rays(
            whole, directions, np.union1d(radius * _AROUND, np.arange(3, radius - 1)), theta
        )
    # Nothing near was found, so look closely before looking far.
    close = ray_scan.random_directions(geometry, 4 * count, count // 4, rng)
    scanned = ray_scan.scan_rays(
        whole,
        close,
        np.append(ray_scan.geometric_radii(0.01, 0.3, 2), np.arange(0.5, 12, 0.25)),
        theta,
    )
    if scanned.outside.min() < math.inf:
        return scanned
    far = ray_scan.scan_rays(
        whole,
        directions,
        ray_scan.geometric_radii(12, min(ray_scan.REACH, 2 * radius), 1.25),
        theta,
    )
    return far if far.outside.min() < math.inf else scanned


def _sparse_scan(
    limit_state: TransformedLimitState,
    sign: int,
    theta: Array,
    found: list[DesignPoint],
    extent: Extent,
    rng: np.random.Generator,
) -> ray_scan.Rays:
    geometry, whole = limit_state.geometry, limit_state.whole(sign)
    radius = min((point.radius for point in found), default=math.inf)
    if extent == "axes" and radius < math.inf:
        directions = ray_scan.random_directions(geometry, 0, 8, rng)
    elif geometry.size == 2:
        angles = np.arange(12) * np.pi / 6
        directions = np.column_stack([np.cos(angles), np.sin(angles)]).round(12)
        directions /= geometry.norm(directions)[:, None]
    else:
        directions = ray_scan.random_directions(geometry, min(3 * geometry.size, 16), 30, rng)
    if radius < math.inf:
        nearest = min(found, key=lambda point: point.radius)
        if geometry.size > 2:
            directions = np.vstack([directions, -nearest.q / radius])
        unseen = np.array(
            [not any(_explains(p, 1.3 * radius * way) for p in found) for way in directions]
        )
        return ray_scan.scan_rays(
            whole,
            directions[unseen] if unseen.any() else directions,
            np.array([1.3 * radius]),
            theta,
        )
    first = None
    for radii in ([1.0, 2.5], [4.5, 8.0], [16.0, 36.0], [1e2, 1e3], [ray_scan.REACH]):
        scanned = ray_scan.scan_rays(whole, directions, np.array(radii), theta)
        if scanned.outside.min() < math.inf:
            return scanned
        first = first or scanned
    return first or scanned


def _explains(point: DesignPoint, q: Array) -> bool:
    """Whether q lies beyond the point's tangent plane, or close to its direction."""
    along = float(point.q @ q) / float(point.q @ point.q)
    cosine = along * math.sqrt(float(point.q @ point.q) / float(q @ q))
    return point.converged and (
        along >= 1 or (cosine > 0.9 and float(q @ q) >= float(point.q @ point.q))
    )


def _assigned(modes: list[Mode], starts: Array, theta: Array) -> list[tuple[Mode, Array]]:
    """Each start goes to the mode that is lowest there."""
    if len(modes) == 1:
        return [(modes[0], starts)]
    thetas = np.repeat(theta[None], len(starts), axis=0)
    depths = np.array(
        [np.max([piece.values(starts, thetas) for piece in mode], axis=0) for mode in modes]
    )
    lowest = np.argmin(np.where(np.isnan(depths), np.inf, depths), axis=0)
    return [(modes[k], starts[lowest == k]) for k in dict.fromkeys(lowest.tolist())]

"""The nearest design point at any θ: found by a scan, then followed as θ moves."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.estimators.context import Context
from optrel.estimators.design_points import ray_scan
from optrel.estimators.design_points.geometry import Geometry, standard_normal
from optrel.estimators.design_points.point import DesignPoint, search
from optrel.estimators.design_points.scan import Extent, scan
from optrel.estimators.design_points.transformed import TransformedLimitState

HORIZON = 37.0  # past this radius Φ underflows, and an undefined point no longer counts


class DesignPoints:
    """Design points of a run's limit state, by default in standard normal space.

    It keeps the local design points that it has met, and starts from those.
    """

    def __init__(
        self, run: Context, geometry: Geometry | None = None, *, is_rough: bool = False
    ) -> None:
        self.run = run
        self.geometry = geometry or standard_normal(run.transform)
        self.limit_state = TransformedLimitState(run.evaluator, self.geometry, is_rough=is_rough)
        self.local_points: dict[int, list[DesignPoint]] = {1: [], -1: []}
        self._scanned: list[DesignPoint] = []  # what the latest scan found
        self._last: DesignPoint | None = None
        self._ahead: dict[bytes, list[DesignPoint]] = {}  # where the local points lead, by θ
        self._signed: tuple[bytes | None, int] = None, 0

    def fork(self) -> DesignPoints:
        """A copy with the same local points, to follow them to another part of the cut."""
        other = copy.copy(self)
        other.local_points = dict(self.local_points)
        return other

    def all(
        self, theta: Array, point: DesignPoint | None = None, *, brief: bool = False
    ) -> list[DesignPoint]:
        """Every local design point that a global scan finds, the nearest first. Never empty.

        `point` is one that is known there already. A `brief` scan of a costly model looks along
        a few axes only.
        """
        sign = self.sign(theta)
        if sign == 0:
            return [self._on_the_limit(theta)]
        if point is not None:
            self._include(point)
        known = self._followed(sign, theta)
        if self._scanned and np.array_equal(self._scanned[0].theta, theta):
            return self._keep(sign, theta, [*known, *self._scanned])
        return self._scan(sign, theta, known, brief)

    def nearest(self, theta: Array) -> DesignPoint:
        """The nearest point that the local ones lead to, or of a scan if they lead nowhere."""
        if self._last is not None and np.array_equal(self._last.theta, theta):
            return self._last
        sign = self.sign(theta)
        if sign == 0:
            return self._on_the_limit(theta)
        if len(ahead := self._ahead.get(theta.tobytes(), [])) == len(self.local_points[sign]):
            self.local_points[sign] = ahead
        return self._nearest_of(sign, theta, self._followed(sign, theta))

    def follow_ahead(self, thetas: Array) -> None:
        """Follow the local points to all these θ in one array, unless the first has been done."""
        if thetas[0].tobytes() in self._ahead:
            return
        self._ahead, sign = {}, self.sign(thetas[0])
        thetas = thetas[np.sign(self.limit_state.centre(thetas)) == sign]
        for local in self.local_points.get(sign, []):
            starts = np.tile(local.q, (len(thetas), 1))
            for point in search(local.mode, sign, starts, thetas, near=local, retries=0):
                self._ahead.setdefault(point.theta.tobytes(), []).append(point)

    def resume(self, point: DesignPoint) -> DesignPoint:
        """Bring the local points back to the θ of a point that was found earlier."""
        self._include(point)
        return self.nearest(point.theta)

    def beside(self, point: DesignPoint) -> list[DesignPoint]:
        """The other local design points that are known at the point's θ."""
        return [
            local
            for local in self.local_points[point.sign]
            if np.array_equal(local.theta, point.theta) and not _same(local, point)
        ]

    @property
    def looks_inside(self) -> bool:
        """Whether followed points are checked: where that is cheap, once a scan has beaten them."""
        return self.limit_state.has_missed and self.run.effort.scans_densely

    def fails_inside(self, point: DesignPoint) -> bool:
        """Whether a quick look at the sphere just inside the point meets the far side."""
        radius = np.array([point.radius])
        return bool(self.fail_inside(point.sign, radius, point.theta[None])[0])

    def adopt(self, q: Array, theta: Array) -> DesignPoint:
        """The nearest point at θ, given a point q on the far side that was found in another way."""
        sign, rows = self.sign(theta), (q[None], theta[None])
        modes = self.limit_state.modes(sign) if sign else []
        if not modes:
            return self.nearest(theta)
        depths = [max(piece.values(*rows)[0] for piece in mode) for mode in modes]
        mode = modes[int(np.argmin(np.nan_to_num(depths, nan=np.inf)))]
        near = next((local for local in self.local_points[sign] if local.mode is mode), None)
        found = search(mode, sign, q[None], theta, near=near)
        # Following a lone point costs calls, and leads to the same point as a rule.
        if self.run.effort.scans_densely or len(self.local_points[sign]) > 1 or not found:
            found += self._followed(sign, theta, but=found)
        return self._nearest_of(sign, theta, found)

    def require_defined(self, point: DesignPoint, *, anywhere: bool = False) -> None:
        """Stop the bound if g was undefined nearer than the point: at its θ, or at any."""
        radius = min(point.radius * (1 - 1e-6), HORIZON)
        if place := self.limit_state.undefined_within(radius, None if anywhere else point.theta):
            sentence = self.run.evaluator.undefined_at(self.geometry.inputs(*place))
            raise BoundFailed(f"{sentence}, which is nearer than any failure point that was found")

    def searched_to(self, theta: Array) -> float:
        """The radius out to which a scan at θ met values of g."""
        place = self.limit_state.undefined_within(ray_scan.REACH, theta)
        return ray_scan.REACH if place is None else float(self.geometry.norm(place[0]))

    @cached_property
    def _sphere(self) -> Array:
        return ray_scan.random_directions(self.geometry, 160, 20, self.run.rng)

    def fail_inside(self, sign: int, radii: Array, thetas: Array, every: int = 1) -> Array:
        """`fails_inside` for many radii and θ, along every so many of its directions."""
        directions = self._sphere[::every]
        q = (0.9999 * radii[:, None, None] * directions).reshape(-1, self.geometry.size)
        heights = self.limit_state.whole(sign).values(q, np.repeat(thetas, len(directions), axis=0))
        return (heights.reshape(len(radii), -1) <= 0).sum(axis=1) > 0

    def _nearest_of(self, sign: int, theta: Array, found: list[DesignPoint]) -> DesignPoint:
        if any(point.converged for point in found):
            nearest = min(found, key=lambda point: point.radius)
            if not (self.looks_inside and self.fails_inside(nearest)):
                return self._keep(sign, theta, found)[0]
        return self._scan(sign, theta, found)[0]

    def _scan(
        self, sign: int, theta: Array, known: list[DesignPoint], brief: bool = False
    ) -> list[DesignPoint]:
        extent: Extent = "dense" if self.run.effort.scans_densely else "axes" if brief else "sparse"
        found = scan(self.limit_state, sign, theta, known, extent, self.run.rng)
        self._scanned, self._ahead = self._keep(sign, theta, found), {}
        if known and self._scanned[0].radius < min(p.radius for p in known) * (1 - 1e-6):
            self.limit_state.has_missed = True
        return self._scanned

    def _include(self, point: DesignPoint) -> None:
        local_points = self.local_points[point.sign]
        if point.mode and not any(local is point for local in local_points):
            self.local_points[point.sign] = [
                point,
                *(local_points if len(local_points) > 1 else []),
            ]

    def centre(self, thetas: Array) -> Array:
        """g at q = 0, which has to be defined."""
        values = self.limit_state.centre(thetas)
        if np.isnan(values).any():
            x = self.geometry.inputs(np.zeros(self.geometry.size), thetas[np.isnan(values)][0])
            raise BoundFailed(self.run.evaluator.undefined_at(x))
        return values

    def sign(self, theta: Array) -> int:
        if self._signed[0] != theta.tobytes():
            self._signed = theta.tobytes(), int(np.sign(self.centre(theta[None])[0]))
        return self._signed[1]

    def _on_the_limit(self, theta: Array) -> DesignPoint:
        """Where g is zero at the centre, so is the index, unless g is nowhere positive nearby."""
        origin, whole = np.zeros((1, self.geometry.size)), self.limit_state.whole(1)
        found = search((whole,), 1, origin, theta, retries=0)
        return found[0] if found else DesignPoint(theta, origin[0], 0.0, 1)

    def _followed(
        self, sign: int, theta: Array, but: Sequence[DesignPoint] = ()
    ) -> list[DesignPoint]:
        """Where the local points lead at θ, but for those in the direction of one in `but`."""
        found = []
        for local in self.local_points[sign]:
            if any(_aligned(local, point) for point in but):
                continue
            if local.converged and np.array_equal(local.theta, theta):
                found.append(local)
                continue
            start = local.q[None]
            if len(local.supports) == 1 and local.radius > 0:
                # One value along the old direction moves the start most of the way.
                support = local.supports[0]
                move = support.weight * support.surface.values(start, theta[None])[0] / local.radius
                if -1 < move < 3 and abs(move) > 1e-6:
                    start = start * (1 + move)
            found += search(local.mode, sign, start, theta, near=local)
        return found

    def _keep(self, sign: int, theta: Array, found: list[DesignPoint]) -> list[DesignPoint]:
        """The distinct points, nearest first, which become the local points."""
        kept: list[DesignPoint] = []
        for point in sorted(found, key=lambda p: p.radius * (1 if p.converged else 1 + 1e-5)):
            if not any(_same(known, point) for known in kept):
                kept.append(point)
        if kept and kept[0].mode:
            most = self.run.effort.local_points
            self.local_points[sign] = [p for i, p in enumerate(kept) if p.converged or not i][:most]
        kept = kept or [DesignPoint(theta, np.zeros(self.geometry.size), math.inf, sign)]
        self._last = kept[0]
        return kept


def _same(a: DesignPoint, b: DesignPoint) -> bool:
    return a.mode == b.mode and math.dist(a.q, b.q) < 0.02 * a.radius + 1e-9


def _aligned(a: DesignPoint, b: DesignPoint) -> bool:
    return a.mode == b.mode and float(a.q @ b.q) > 0.98 * math.hypot(*a.q) * math.hypot(*b.q)

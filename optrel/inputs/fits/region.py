"""The likelihood-ratio region of a fit, in the coordinates in which it is searched.

The cut at α holds the θ whose deviance D = 2 (log L(θ̂) − log L(θ)) is at most the χ² quantile of
min(1 − α, confidence), with a degree of freedom for each parameter (Wilks, 1938). Where nothing
failed χ² does not hold, and every cut is L(θ) ≥ 1 − confidence.
"""

from __future__ import annotations

import copy
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from optrel.algebra.external import External
from optrel.algebra.graph import Node, apply, call, node, symbol
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.fits import open_ends
from optrel.inputs.fits.coordinates import Coordinates
from optrel.inputs.fits.level_set import ROUNDING, Function, LevelSet, minimum
from optrel.inputs.fits.likelihood import Likelihood
from optrel.inputs.measurements import Measurements

_GROUPS = 128  # to which a long record is condensed at first
ACCURACY = 1e-3  # of the condensed deviance on the rim, where it is about 6
_POINT = 1e-8  # a limit of the deviance below which the cut is the estimate alone
_IMPOSSIBLE = 1e100  # the deviance of parameters under which a measurement cannot occur
_BEND = 60.0  # the deviance past which the constraint grows only like its logarithm
_GROWTH = 1.35  # of the reach, on a side where the region is still open
_GROWTHS = 8
_RUNS_OFF = 0.01  # the relative change of a parameter, over a step that leaves the law as it is
_ON_FACE = 1e-6  # of the reach
_SLOPE_STEP = 1e-4  # in standard errors
_SMOOTH_OVER = 30.0  # standard errors, of which a difference step takes a small share


class Region:
    """The cuts around the estimate. `center` lies in all of them, and is the estimate if any.

    An open region ends on a face of the box `reach`, where its law has stopped changing.
    `ways_out` holds a point on each such face, and the step by which the region runs on there.
    """

    def __init__(self, coordinates: Coordinates, data: Measurements, confidence: float) -> None:
        self.coordinates, self.data, self.confidence = coordinates, data, confidence
        self.keys, self.size = coordinates.keys, coordinates.size
        self.has_estimate = not data.is_one_sided
        self.repeats = 1.0  # how often each test counts
        exact, groups = Likelihood(coordinates, data, len(data.values)), _GROUPS
        starts = coordinates.starts()
        self.center = starts[np.argmax(exact(starts))]
        self.reach = coordinates.reach(self.center)
        while True:
            self.likelihood = Likelihood(coordinates, data, groups)
            self._enclose()
            if self.likelihood.size == exact.size:
                break
            rim = self._cut(self.limit(0.0)).rim
            if np.ptp(exact(rim) - self.likelihood(rim)) <= ACCURACY / 2:
                break
            groups *= 4

    def __getstate__(self) -> dict[str, Any]:
        # What has been asked of it is no part of a region.
        return self.__dict__ | {"_cuts": {}, "_ranges": {}}

    def repeated(self, factor: float) -> Region:
        """The region that `factor` times as many tests would give, if they scattered alike."""
        more = copy.copy(self)
        more.repeats, more.reach = self.repeats * factor, self.reach.copy()
        more._enclose()
        return more

    def limit(self, alpha: float) -> float:
        """The greatest deviance in the cut."""
        if not self.has_estimate:
            return -2 * math.log1p(-self.confidence)
        limit = float(special.chdtri(self.size, max(alpha, 1 - self.confidence)))
        return limit if limit > _POINT else 0.0

    def deviance(self, w: Array) -> Array:
        """D of each w along the last axis."""
        return np.minimum(2 * self.repeats * (self.greatest - self.likelihood(w)), _IMPOSSIBLE)

    def box(self, alpha: float) -> Array:
        """The least and the greatest value of each coordinate in the cut, as two rows."""
        limit = self.limit(alpha)
        return self._cut(limit).box if limit else np.tile(self.center, (2, 1))

    def ranges(self, alpha: float) -> Array:
        """The same of the user's parameters. One that runs off ends at infinity, or at zero."""
        stated, limit = self.coordinates.stated, self.limit(alpha)
        if not limit:
            return np.tile(stated(self.center), (2, 1))
        if limit not in self._ranges:
            cut, is_loose = copy.copy(self._cut(limit)), self.loose_ends(alpha)
            compressed = self._compression()
            for side, i in np.argwhere(~is_loose & self.coordinates.family.is_regular):
                way = (2.0 * side - 1) * np.eye(self.size)[i]
                cut.farthest(lambda w, way=way: compressed(w) @ way)  # type: ignore[misc]
            values = stated(np.vstack([self.center, cut.rim]))
            found = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
            ends = np.where(self.coordinates.is_positive, 0.0, -np.inf), np.full(self.size, np.inf)
            self._ranges[limit] = np.where(is_loose, ends, found)
        return self._ranges[limit]

    def loose_ends(self, alpha: float) -> Array:
        """Which ends of the ranges run off with an open cut."""
        box, is_loose = self.box(alpha), np.zeros((2, self.size), bool)
        for w, step in self.ways_out:
            if (np.abs(box - w) <= _ON_FACE * np.ptp(self.reach, axis=0)).any():
                rise = np.subtract(*self._compression()(np.array([w, w - step])))
                is_loose |= [rise < -_RUNS_OFF, rise > _RUNS_OFF]
        return is_loose

    def estimates(self) -> Array:
        """The user's parameters at the maximum, which lies at the open end if nothing failed."""
        if self.has_estimate or not self.ways_out:
            return self.coordinates.stated(self.center)
        is_rising = self.coordinates.stated(self.ways_out[0][0]) > self.coordinates.stated(
            self.center
        )
        return self.ranges(0.0)[int(is_rising[0])]

    def inside(self, w: Array, alpha: float) -> Array:
        """w, one or many, drawn towards the centre if it has left the cut."""
        w, limit = np.clip(w, *self.box(alpha)), self.limit(alpha)
        rows = w.reshape(-1, self.size).copy()
        if limit and (outside := self.deviance(rows) > limit + ROUNDING).any():
            rows[outside] = np.clip(self._cut(limit).crossing(rows[outside]), *self.box(alpha))
        return rows.reshape(w.shape)

    def rim(self, limit: float, count: int) -> Array:
        """Points all around a region of two parameters, at which the deviance is `limit`."""
        cut, angles = (
            LevelSet(self.deviance, limit, self.center, self.reach, None),
            np.arange(count),
        )
        ways = np.exp(2j * np.pi * angles / count)
        return cut.along(np.column_stack([ways.real, ways.imag]) @ cut.axes.T)

    def envelope(self, function: Callable[[Array, Any], Array], at: Array, alpha: float) -> Array:
        """The extremes over the cut of a quantile or a score, `function(at, parameters)`."""
        column, limit = np.reshape(at, (-1, 1)), self.limit(alpha)

        def values(w: Array) -> Array:
            return function(column, self.coordinates.parameters(w))

        with np.errstate(all="ignore"):
            ends = self._cut(limit).envelope(values) if limit else [values(self.center)] * 2
        return np.reshape(ends, (2, *np.shape(at)))

    def deviance_graph(self) -> Node:
        """D in the symbols 0, 1, ... of the coordinates."""
        if (algebra := self.likelihood.algebra(self.coordinates.graphs)) is None:
            return call(_Deviance(self), [symbol(i) for i in range(self.size)])
        estimate = {k: node(v) for k, v in self.coordinates.parameters(self.center).items()}
        return 2 * self.repeats * ((self.likelihood.algebra(estimate) or 0.0) - algebra)

    def graph(self) -> Node:
        """A function that rises with D. It is the body of the constraint."""
        return _damped(self.deviance_graph())

    def weight(self, alpha: float) -> float:
        """The factor for which the cut is weight · graph ≤ 1. A point needs only its box."""
        limit = self.limit(alpha)
        return 1 / _damped(node(limit)).value if limit else 0.0

    def _enclose(self) -> None:
        """Find the centre, and widen the reach until it holds the region or its limit laws."""
        origin = self.reach.mean(axis=0)
        # Without failures the region has to reach far, and a try costs little.
        for _ in range(_GROWTHS * (1 if self.has_estimate else 3)):
            self._cuts: dict[float, LevelSet] = {}
            self._ranges: dict[float, Array] = {}
            best = minimum(lambda w: -self.likelihood(w), self.center, self.reach)
            if best is None:
                break
            self.center = best
            self.greatest = float(self.likelihood(best)) if self.has_estimate else 0.0
            is_open = np.abs(self.reach - best) <= _ON_FACE * np.ptp(self.reach, axis=0)
            if self.deviance(best) < self.limit(0.0):
                is_open = self._open_faces(self._cut(self.limit(0.0)))
            elif not is_open.any():
                raise InputError(
                    "the parameters that are given make these data unlikely, whatever "
                    f"{self.keys[0]} is. Check them, and their units"
                )
            if not is_open.any():
                return self._settle()
            self.reach = np.where(is_open, origin + _GROWTH * (self.reach - origin), self.reach)
        raise self._unbounded()

    def _open_faces(self, cut: LevelSet) -> Array:
        """The faces of the reach beyond which the region goes on to other laws."""
        is_open, self.ways_out = np.zeros((2, self.size), bool), []
        for side, axis in np.ndindex(2, self.size):
            gaps = np.abs(cut.rim[:, axis] - self.reach[side, axis])
            on_face = cut.rim[gaps <= _ON_FACE * np.ptp(self.reach[:, axis])]
            if not len(on_face):
                continue
            sign = 2.0 * side - 1
            if not self.has_estimate and open_ends.is_remote(
                self.coordinates, on_face[0], self.data.values
            ):
                self.ways_out.append((on_face[0], np.array([sign])))
                continue
            for w in on_face[np.unique([on_face.argmin(axis=0), on_face.argmax(axis=0)])]:
                if (step := open_ends.way_out(self.coordinates, w, axis, sign)) is None:
                    is_open[side, axis] = True
                    break
                self.ways_out.append((w, step))
        return is_open

    def _settle(self) -> None:
        """Refuse a region that ends for another reason than its deviance, or has no maximum."""
        cut, family = self._cut(self.limit(0.0)), self.coordinates.family
        deviances = self.deviance(cut.rim)
        is_on_face = (np.abs(cut.rim[:, None] - self.reach) < 1e-4).any(axis=(1, 2))
        for w in cut.rim[(deviances < 0.99 * cut.limit) & ~is_on_face & family.is_regular]:
            p = self.coordinates.parameters(w + 1e-6 * (w - self.center))
            is_finite = np.isfinite(list(p.values())).all()
            is_end_of_family = is_finite and family.parent_objection(p) is not None
            is_decisive = np.abs(w - self.center).max() < 1e-6 or (abs(cut.box - w) < 1e-6).any()
            if is_decisive and not is_end_of_family:
                raise self._unbounded()
        if deviances.min() < -ACCURACY:
            raise self._unbounded()
        if not self.has_estimate:  # a law amid the data, by which steps and starts can be sized
            inner = LevelSet(self.deviance, cut.limit / 4, self.center, self.reach, None).rim
            self.center = cut.center = inner[np.argmax(self.deviance(inner))]

    def _cut(self, limit: float) -> LevelSet:
        if limit not in self._cuts:
            widest = self.limit(0.0)
            axes = self._cut(widest).axes * math.sqrt(limit / widest) if limit < widest else None
            cut = self._cuts[limit] = LevelSet(self.deviance, limit, self.center, self.reach, axes)
            for way in (*np.eye(self.size), *-np.eye(self.size)):
                if self.coordinates.family.is_regular:
                    cut.farthest(way.__rmatmul__)
        return self._cuts[limit]

    def _compression(self) -> Function:
        """The user's parameters on scales that take decades: logarithmic, where they are far."""
        stated, rim = self.coordinates.stated, self._cut(self.limit(0.0)).rim
        middle = stated(self.center)

        @np.errstate(all="ignore")
        def compressed(w: Array) -> Array:
            values = stated(w)
            signed = np.arcsinh((values - middle) / unit)
            scaled = np.where(self.coordinates.is_positive, np.log(values), signed)
            return np.nan_to_num(scaled, posinf=1e3, neginf=-1e3)

        with np.errstate(invalid="ignore"):
            gaps = np.abs(stated(rim[: 8 * self.size]) - middle)
        unit = np.nanmedian(np.where(gaps > 0, gaps, np.nan), axis=0)
        return compressed

    def _unbounded(self) -> InputError:
        held = "loc = 0" if "loc" in self.keys else "one of them"
        cure = f"Give {held} beside the data, or take a family with fewer parameters"
        return InputError(
            f"these data do not bound the parameters {', '.join(self.keys)}: their likelihood has "
            "no smooth maximum, or its region is open and leads to no limit law. "
            + (cure if self.size > 1 else "Give it as an interval, or take another family")
        )

    def __repr__(self) -> str:
        data = self.data
        parts = [data.values, data.is_run_out]
        if data.count() != len(data.values) or not (data.is_exact | data.is_run_out).all():
            parts += [data.low, data.counts]
        digest = hashlib.sha256(np.concatenate(parts).tobytes()).hexdigest()[:12]
        return f"{data.count() * self.repeats:g} values {digest}, confidence {self.confidence!r}"


def _damped(deviance: Node) -> Node:
    """D itself near the cut. At a corner of the box D can be astronomical, and this is not."""
    return _BEND * apply("log", 1 + deviance / _BEND)


class _Deviance(External):
    def __init__(self, region: Region) -> None:
        super().__init__("deviance", self._of)
        self.region = region
        # The standard error of each coordinate while the others are held.
        widest = region._cut(region.limit(0.0))
        self._errors = 1 / np.linalg.norm(np.linalg.inv(widest.axes), axis=0) / widest.limit**0.5
        if not region.has_estimate:
            self._errors[:] = 1.0

    def _of(self, *values: Any) -> Array:
        return self.region.deviance(np.stack(np.broadcast_arrays(*values), axis=-1))

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        """Central differences in one batch, since a call costs far more than a row."""
        w = np.stack(np.broadcast_arrays(*args), axis=-1)
        moves = np.zeros((len(wanted), *w.shape))
        for move, index in zip(moves, wanted, strict=True):
            move[..., index] = _SLOPE_STEP * self._errors[index]
        ahead, behind = self.region.deviance(w + np.array([moves, -moves]))
        return (ahead - behind) / (2 * moves.sum(axis=-1))

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        return _SMOOTH_OVER * self._errors[index]

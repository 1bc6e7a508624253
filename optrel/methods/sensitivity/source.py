"""Where β and its slopes come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.estimators.context import Context
from optrel.estimators.design_points.batch import indices_at
from optrel.estimators.design_points.geometry import standard_normal
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.design_points.point import DesignPoint
from optrel.inputs.shifts import Shifted
from optrel.results.bound import Bound


@dataclass(frozen=True)
class Slopes:
    """β at each row of ψ, and dβ/dψ. That is NaN where it has no value."""

    index: Array
    gradient: Array


class Source(ABC):
    """β as a function of ψ. Several quantities may share one source, and so its calls."""

    has_several = False  # whether β was seen to pass from one design point to another

    def __init__(self, run: Context, transform: Shifted) -> None:
        self.run, self.transform = run, transform

    @abstractmethod
    def at(self, psis: Array) -> Slopes: ...

    @property
    def is_cheap(self) -> bool:
        return True

    @property
    def error(self) -> float:
        """The error of a slope, for a change of one unit."""
        return 1e-9

    def confirms(self, psi: Array) -> bool:
        """Whether what `at` gave there survives a global search. If not, `at` knows better now."""
        return True

    def described(self, bound: Bound, psi: Array) -> Bound:
        """The bound, with what is known of the point at which it is reached."""
        return replace(bound, details={"beta": float(self.at(psi[None]).index[0])})


class Following(Source):
    """The design point is found anew at each ψ."""

    def __init__(self, run: Context, transform: Shifted) -> None:
        super().__init__(run, transform)
        self.design_points = DesignPoints(run, standard_normal(transform))
        if not run.evaluator.is_algebraic:
            self.design_points.limit_state.strictness = 1e-3
        self._points: dict[bytes, tuple[DesignPoint, Array]] = {}
        self._confirmed: set[bytes] = set()
        self._most: dict[int, list[DesignPoint]] = {1: [], -1: []}  # tracks seen at one time
        self._jitter = 0.0  # the error of β that the model's noise causes

    @property
    def is_cheap(self) -> bool:
        return self.design_points.run.effort.scans_densely

    @property
    def error(self) -> float:
        return 1e-7 if self.run.evaluator.is_algebraic else max(1e-6, self._jitter ** (2 / 3))

    def point(self, psi: Array) -> DesignPoint:
        return self._known(psi)[0]

    def at(self, psis: Array) -> Slopes:
        index, gradient = np.zeros(len(psis)), np.zeros(psis.shape)
        rest = np.arange(len(psis))
        if len(psis) >= 4 and self.is_cheap and self._points:
            self._recall()
            batch, g = (
                indices_at(self.design_points, psis),
                self.design_points.limit_state.whole(1),
            )
            with np.errstate(all="ignore"):
                slopes = g.slopes(batch.q, psis)
                steepness = np.linalg.norm(slopes, axis=1, keepdims=True)
                index, gradient = batch.index, g.theta_slopes(batch.q, psis) / steepness
                misfit = np.linalg.norm(batch.q + index[:, None] * slopes / steepness, axis=1)
            # At a corner of the limit state, the slopes of g alone do not give those of β.
            rest = np.flatnonzero(~(misfit <= 1e-4 * np.abs(index)) & np.isfinite(index))
            gradient[np.isinf(index)] = 0
        for row in rest:
            point, gradient[row] = self._known(psis[row])
            index[row] = point.index
        return Slopes(index, gradient)

    def confirms(self, psi: Array) -> bool:
        if psi.tobytes() in self._confirmed:
            return True
        followed = self.point(psi)
        found = self.design_points.all(psi.copy(), followed)
        stands = not found[0].radius < followed.radius * (1 - 1e-5) - 3 * self._jitter
        if not stands:
            self.has_several = True
            self._points = {key: self._points[key] for key in self._confirmed}
            self._note(found[0])
        self.design_points.require_defined(self.point(psi))
        self._confirmed.add(psi.tobytes())
        if len(found) > 1 and found[1].radius ** 2 < found[0].radius ** 2 + 4.6:
            self.run.log.warn(
                "FORM counts only the nearest design point, and others matter here: the true "
                "sensitivities may lie well outside these bounds. The method importance counts all."
            )
        return stands

    def described(self, bound: Bound, psi: Array) -> Bound:
        point, bound = self.point(psi), super().described(bound, psi)
        if point.radius == np.inf:
            sought = "failure" if point.sign > 0 else "safe"
            return replace(bound, message=f"no {sought} point was found there, so p_F has no slope")
        x = self.design_points.geometry.inputs(point.q, psi).tolist()
        return replace(bound, point=dict(zip(self.transform.inputs, x, strict=True)))

    def _known(self, psi: Array) -> tuple[DesignPoint, Array]:
        if psi.tobytes() not in self._points:
            if len(self._points) > 50_000:
                self._points.clear()
                self._confirmed.clear()
            self._recall()
            self._note(self.design_points.nearest(psi.copy()))
        return self._points[psi.tobytes()]

    def _recall(self) -> None:
        """A design point that vanished in one part of the cut may be the nearest in another."""
        for sign, local_points in self.design_points.local_points.items():
            if len(local_points) >= len(self._most[sign]):
                self._most[sign] = local_points
            else:
                self.design_points.local_points[sign] = self._most[sign]

    def _note(self, point: DesignPoint) -> None:
        gradient = point.gradient() if point.radius < np.inf else np.zeros(len(point.theta))
        if gradient is None:
            self.design_points.require_defined(point)
            raise BoundFailed(
                "no optimal point of the limit state was confirmed, so beta has no known slope; "
                "g may jump or have a pole"
            )
        self.has_several |= any(
            p.radius < 2 * point.radius for p in self.design_points.beside(point)
        )
        self._jitter = self.run.evaluator.noise * point.weight
        self._points[point.theta.tobytes()] = point, gradient

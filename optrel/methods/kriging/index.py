"""η of the surrogate: the nearest change of sign along rays from the centre of the sets."""

import math
from functools import partial

import numpy as np

from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.estimators.geometry import convex_sets
from optrel.estimators.ray_scan import random_directions
from optrel.inputs.space import widths
from optrel.inputs.transform import columns
from optrel.methods.index.eta import BelowOne
from optrel.methods.kriging.analysis import Adaptive
from optrel.methods.kriging.estimate import Gauge, Reading, Subject
from optrel.methods.kriging.learning import Doubts
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.rays import cross, ladder, with_slopes
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.run import Run
from optrel.solvers.objective import Objective

_FURTHEST = 100.0
_SMALL = 0.2  # the tolerance of a smaller index is that of this one
_STRIDES = np.array([1, 0.5, 0.2, 0.05])[:, None, None]


def index_analysis(run: Run, options: Options) -> Adaptive:
    return _Analysis(_Index(run, options))


class _Analysis(Adaptive, BelowOne):
    pass


class _Index(Subject):
    of = "index"

    def __init__(self, run: Run, options: Options) -> None:
        self.geometry = geometry = convex_sets(run.transform)
        super().__init__(run, geometry.space, options)
        keys = [*geometry.q_keys, *geometry.theta_keys]
        self._kernel = Kernel(list(geometry.graphs.values()), keys)

    def inputs(self, q: Array, theta: Array) -> Array:
        return self._kernel.batch(columns(q, theta)[0]).T

    def directions(self, count: int, axes: int = 0) -> Array:
        return random_directions(self.geometry, count, axes, self.run.rng)

    def spread(self, alpha: float, count: int) -> Array:
        q = self.directions(count) * self.run.rng.uniform(0.5, 2.5, (count, 1))
        return self.inputs(q, self.space.sample(alpha, count, self.run.rng))

    def middle(self) -> Array:
        return self.inputs(np.zeros(self.geometry.size), self.space.center())[0]

    def least(self, typical: Array) -> Array:
        thetas = self.space.sample(0, 200, self.run.rng)
        return np.vstack([typical, self.inputs(5 * self.directions(200), thetas)]).min(axis=0)

    def gauge(self, surrogate: Surrogate, alpha: float) -> Gauge:
        return _Gauge(self, surrogate, alpha)


class _Gauge(Gauge):
    screened = 16

    def __init__(self, subject: _Index, surrogate: Surrogate, alpha: float) -> None:
        super().__init__(subject, surrogate, alpha)
        self.subject, self.geometry = subject, subject.geometry
        self._fixed = subject.directions(40, 12)
        self._found = self._fixed[:0]  # the ways to recent critical points

    def margin(self, q: Array, theta: Array, lean: int) -> Array:
        return self.surrogate.margin(self.subject.inputs(q, theta), lean)

    def radii(self, directions: Array, theta: Array, lean: int, furthest: float) -> Array:
        """Where each ray first changes its sign, and infinity if it does not."""
        found = cross(partial(self.margin, theta=theta, lean=lean), directions, ladder(furthest))
        radii = np.full(len(directions), np.inf)
        np.minimum.at(radii, found.rays, found.radii)
        return radii

    def sign(self, theta: Array, lean: int) -> float:
        return 1.0 if self.margin(np.zeros((1, self.geometry.size)), theta, lean)[0] > 0 else -1.0

    def objective(self, theta: Array, lean: int, others: Array) -> Objective:
        radius = abs(self._nearest(theta, lean, not lean)[0])
        directions = np.vstack([self._fixed, self._found, -self._found])
        return _Radius(self, directions, lean, min(max(3 * radius, 2), _FURTHEST))

    def read(self, theta: Array, *, precisely: bool) -> Reading:
        (value, q), (low, before), (high, after) = (
            self._nearest(theta, k, precisely or not k) for k in (0, -1, 1)
        )
        # What may be nearer is worth a call only if it lies somewhere else.
        rival = before if value > 0 else after
        apart = self.geometry.norm(rival - q) > 0.3 * self.geometry.norm(q)
        x = self.subject.inputs(np.vstack([q, 1.05 * rival]), theta)
        doubts = Doubts(x, np.array([float(math.isfinite(value)), 1.0 if apart else 1e-3]))
        if refusal := self._refusal(theta, value):
            return Reading(value, low, high, 1.0, doubts, message=refusal, is_refusal=True)
        if math.isinf(value):
            sought = "failure" if value > 0 else "safe"
            message = f"the surrogate has no {sought} point out to a radius of {_FURTHEST:g}"
            return Reading(value, low, high, 1.0, doubts, message=message)
        point = dict(zip(self.geometry.graphs, x[0].tolist(), strict=True))
        return Reading(value, low, high, max(abs(value), _SMALL), doubts, point)

    def outskirts(self, theta: Array, reading: Reading) -> Array:
        radius = min(abs(reading.value), _FURTHEST)
        return self.subject.inputs(radius * self.subject.directions(40, 12), theta)

    def _nearest(self, theta: Array, lean: int, precisely: bool = True) -> tuple[float, Array]:
        """The index and its point. The best rays turn towards where the field falls fastest."""
        self.run.budget.require()
        field, sign = partial(self.margin, theta=theta, lean=lean), self.sign(theta, lean)
        geometry, origin = self.geometry, np.zeros((1, self.geometry.size))
        steepest = geometry.outermost(-sign * with_slopes(field, origin)[1])
        directions = np.vstack([self._fixed, self._found, steepest[steepest.any(axis=1)]])
        for furthest in (5.0, 20.0, _FURTHEST):
            if np.isfinite(radii := self.radii(directions, theta, lean, furthest)).any():
                break
        else:
            return sign * math.inf, furthest * directions[self.run.rng.integers(len(directions))]
        best = np.argsort(radii)[: min(4, np.isfinite(radii).sum())]
        directions, radii, rows = directions[best], radii[best], np.arange(len(best))
        for _ in range(12 if precisely else 3):
            targets = geometry.outermost(-sign * with_slopes(field, directions * radii[:, None])[1])
            trials = directions + _STRIDES * (targets - directions)
            trials /= np.maximum(geometry.norm(trials), 1e-12)[..., None]
            flat = trials.reshape(-1, geometry.size)
            reached = self.radii(flat, theta, lean, 1.2 * radii.max()).reshape(-1, len(rows))
            strides, gains = reached.argmin(axis=0), radii - reached.min(axis=0)
            directions = np.where(gains[:, None] > 0, trials[strides, rows], directions)
            radii = radii - np.maximum(gains, 0)
            if (gains <= 5e-4 * radii).all():
                break
        way = directions[np.argmin(radii)]
        self._found = np.vstack([way, self._found[np.abs(self._found - way).max(axis=1) > 1e-3]])
        self._found = self._found[:12]
        return sign * float(radii.min()), way * radii.min()

    def _refusal(self, theta: Array, value: float) -> str:
        """Why there is no index, if g is undefined nearer than its point."""
        if not len(holes := self.surrogate.holes):
            return ""
        x = self.subject.inputs(np.eye(self.geometry.size + 1, self.geometry.size, -1), theta)
        q = (holes - x[0]) @ np.linalg.pinv(x[1:] - x[0], rcond=1e-30)
        near = q[self.geometry.norm(q) < abs(value)]
        return self.surrogate.obstacle(self.subject.inputs(near, theta), np.sign(value))


class _Radius(Objective):
    """The index along fixed rays, cut off at `furthest`."""

    cost = "moderate"
    tolerance = 1e-4

    def __init__(self, gauge: _Gauge, directions: Array, lean: int, furthest: float) -> None:
        self._gauge, self._directions, self._lean, self._furthest = (
            gauge,
            directions,
            lean,
            furthest,
        )
        self.scale = furthest / 30

    def values(self, thetas: Array) -> Array:
        return np.array([self._nearest(theta)[0] for theta in thetas])

    def gradient(self, theta: Array) -> Array:
        """The root moves by the field's change over its slope along the ray."""
        index, way = self._nearest(theta)
        low, high = self._gauge.subject.space.box(0)
        units = np.append(1.0, widths(low, high))
        place = np.append(abs(index), theta)

        def field(moves: Array) -> Array:
            at = place + moves * units
            return self._gauge.margin(at[:, :1] * way, at[:, 1:], self._lean)

        slopes = with_slopes(field, np.zeros((1, len(place))))[1][0] / units
        is_flat = abs(index) == self._furthest or not slopes[0]
        return np.zeros(len(theta)) if is_flat else slopes[1:] / abs(slopes[0])

    def _nearest(self, theta: Array) -> tuple[float, Array]:
        self._gauge.run.budget.require()
        radii = self._gauge.radii(self._directions, theta, self._lean, self._furthest)
        radius = min(float(radii.min()), self._furthest)
        return self._gauge.sign(theta, self._lean) * radius, self._directions[np.argmin(radii)]

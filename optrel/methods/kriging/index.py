"""η of the surrogate: rays from the centre of the sets, and HL-RF from the shortest of them."""

import math
from functools import partial

import numpy as np

from optrel.algebra.kernel import Kernel, columns
from optrel.arrays import Array
from optrel.estimators.design_points.geometry import convex_sets
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.ray_scan import random_directions
from optrel.estimators.design_points.surface import Differenced
from optrel.estimators.lines.directional import crossings, even_radii
from optrel.methods.index.eta import BelowOne
from optrel.methods.kriging.analysis import Adaptive
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.quantity import Prediction, Predictor, Quantity
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.estimand import Estimate, Screening
from optrel.programs.run import Run
from optrel.solvers.objective import Objective

_FURTHEST = 100.0
_SMALL = 0.2  # the tolerance of a smaller index is that of this one
_ACCURACY = 3e-4  # of a radius
_STARTS, _KEPT = 4, 12  # of HL-RF, and of the directions that it found


def index_analysis(run: Run, options: Options) -> Adaptive:
    return _Analysis(Index(run, options))


class _Analysis(Adaptive, BelowOne):
    pass


class Index(Quantity):
    of, cautious = "index", "lower"
    widest, inner = Screening(24, 24, 2), Screening(8, 16, 1)

    def __init__(self, run: Run, options: Options) -> None:
        self.geometry = geometry = convex_sets(run.transform)
        super().__init__(run, geometry.space, options, geometry.size)
        keys = [*geometry.q_keys, *geometry.theta_keys]
        self._kernel = Kernel(list(geometry.graphs.values()), keys)

    def inputs(self, q: Array, theta: Array) -> Array:
        return self._kernel.batch(columns(q, theta)[0]).T

    def directions(self, count: int, axes: int = 0) -> Array:
        return random_directions(self.geometry, count, axes, self.run.rng)

    def spread(self, alpha: float, count: int) -> Array:
        q = self.directions(count) * self.run.rng.uniform(0.5, 2.5, (count, 1))
        return self.inputs(q, self.space.sample(alpha, count, self.run.rng))

    def least(self, typical: Array) -> Array:
        thetas = self.space.sample(0, 200, self.run.rng)
        return np.vstack([typical, self.inputs(5 * self.directions(200), thetas)]).min(axis=0)

    def named(self, q: Array, theta: Array) -> dict[str, float]:
        return dict(zip(self.geometry.graphs, self.inputs(q[None], theta)[0].tolist(), strict=True))

    def predictor(self, surrogate: Surrogate, alpha: float) -> Predictor:
        return _Predictor(self, surrogate, alpha)


class _Predictor(Predictor):
    quantity: Index

    def __init__(self, quantity: Index, surrogate: Surrogate, alpha: float) -> None:
        super().__init__(quantity, surrogate, alpha)
        self.geometry, self._fixed = quantity.geometry, quantity.directions(40, 12)
        self._found = self._fixed[:0]  # the directions of recent critical points

    def surface(self, shift: int, sign: Array | float = 1.0) -> Differenced:
        def margin(q: Array, theta: Array) -> Array:
            return sign * self.surrogate.margin(self.quantity.inputs(q, theta), shift)

        ranges = self.quantity.space.box(0)
        return Differenced(margin, self.geometry, accuracy=_ACCURACY, ranges=ranges, halvings=6)

    def radii(self, directions: Array, theta: Array, shift: int, furthest: float) -> Array:
        """Where each ray first changes its sign, and infinity if it does not."""
        surface, radii = self.surface(shift), np.full(len(directions), np.inf)
        found = crossings(surface, directions, even_radii(furthest), theta, _ACCURACY)
        np.minimum.at(radii, found.rays, found.radii)
        return radii

    def sign(self, theta: Array, shift: int) -> float:
        return 1.0 if self.surface(shift).values(np.zeros((1, self.size)), theta)[0] > 0 else -1.0

    def estimate(self, theta: Array, shift: int) -> Estimate[float]:
        index = self._nearest(theta, shift, precisely=not shift)[0]
        directions = np.vstack([self._fixed, self._found, -self._found])
        objective = _Radius(self, directions, shift, min(max(3 * abs(index), 2), _FURTHEST))
        value = float(objective.values(theta[None])[0])
        least_gain = self.tolerance / 10 * max(abs(value), _SMALL)
        return Estimate(theta, value, objective, least_gain, index, change_error=lambda _: 0.0)

    def predict(self, theta: Array, *, precisely: bool) -> Prediction:
        (value, q), (low, before), (high, after) = (
            self._nearest(theta, shift, precisely=precisely or not shift) for shift in (0, -1, 1)
        )
        # What may be nearer is worth a call only if it lies somewhere else.
        other = before if value > 0 else after
        apart = self.geometry.norm(other - q) > 0.3 * self.geometry.norm(q)
        x = self.quantity.inputs(np.vstack([q, 1.05 * other]), theta)
        candidates = Candidates(x, np.array([float(math.isfinite(value)), 1.0 if apart else 1e-3]))
        predicted = partial(Prediction, value, low, high)
        if refusal := self._refusal(theta, value):
            return predicted(1.0, candidates, message=refusal, is_refusal=True)
        if math.isinf(value):
            sought = "failure" if value > 0 else "safe"
            message = f"the surrogate has no {sought} point out to a radius of {_FURTHEST:g}"
            return predicted(1.0, candidates, message=message)
        return predicted(max(abs(value), _SMALL), candidates, q)

    def test_points(self, theta: Array, prediction: Prediction) -> Array:
        radius = min(abs(prediction.value), _FURTHEST)
        return self.quantity.inputs(radius * self.quantity.directions(40, 12), theta)

    def _nearest(self, theta: Array, shift: int, *, precisely: bool) -> tuple[float, Array]:
        """The index and its point."""
        self.run.budget.require()
        geometry, sign = self.geometry, self.sign(theta, shift)
        surface = self.surface(shift, sign)
        steepest = geometry.outermost(-surface.slopes(np.zeros((1, self.size)), theta[None]))
        directions = np.vstack([self._fixed, self._found, steepest[steepest.any(axis=1)]])
        for furthest in (5.0, 20.0, _FURTHEST):
            if np.isfinite(radii := self.radii(directions, theta, shift, furthest)).any():
                break
        else:
            return sign * math.inf, furthest * directions[self.run.rng.integers(len(directions))]
        best = np.argsort(radii)[: min(_STARTS, np.isfinite(radii).sum())]
        starts, thetas = directions[best] * radii[best, None], np.tile(theta, (len(best), 1))
        ends = hlrf(surface, starts, thetas, steps=12 if precisely else 3).q
        ends = ends[geometry.norm(ends) > 0]
        directions = np.vstack([directions[best], ends / geometry.norm(ends)[:, None]])
        turned = self.radii(directions[len(best) :], theta, shift, 1.2 * radii[best].max())
        radii = np.append(radii[best], turned)
        way = directions[np.argmin(radii)]
        others = self._found[np.abs(self._found - way).max(axis=1) > 1e-3]
        self._found = np.vstack([way, others])[:_KEPT]
        return sign * float(radii.min()), way * radii.min()

    def _refusal(self, theta: Array, value: float) -> str:
        """Why there is no index, if g is undefined nearer than its point."""
        if not len(undefined := self.surrogate.undefined):
            return ""
        x = self.quantity.inputs(np.eye(self.size + 1, self.size, -1), theta)
        q = (undefined - x[0]) @ np.linalg.pinv(x[1:] - x[0], rcond=1e-30)
        near = q[self.geometry.norm(q) < abs(value)]
        return self.surrogate.obstacle(self.quantity.inputs(near, theta), np.sign(value))


class _Radius(Objective):
    """The index along fixed rays, cut off at `furthest`."""

    cost = "moderate"
    tolerance = 1e-3

    def __init__(self, owner: _Predictor, directions: Array, shift: int, furthest: float) -> None:
        self._owner, self._directions, self._shift = owner, directions, shift
        self._furthest, self.scale = furthest, furthest / 30

    def values(self, thetas: Array) -> Array:
        return np.array([self._nearest(theta)[0] for theta in thetas])

    def gradient(self, theta: Array) -> Array:
        """The root moves by the margin's change over its slope along the ray."""
        (index, way), surface = self._nearest(theta), self._owner.surface(self._shift)
        point = abs(index) * way[None], theta[None]
        along = abs(surface.slopes(*point)[0] @ way)
        is_flat = abs(index) == self._furthest or not along
        return np.zeros(len(theta)) if is_flat else surface.theta_slopes(*point)[0] / along

    def _nearest(self, theta: Array) -> tuple[float, Array]:
        self._owner.run.budget.require()
        radii = self._owner.radii(self._directions, theta, self._shift, self._furthest)
        radius = min(float(radii.min()), self._furthest)
        return self._owner.sign(theta, self._shift) * radius, self._directions[np.argmin(radii)]

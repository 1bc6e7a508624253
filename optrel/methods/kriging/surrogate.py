"""Kriging of g: the calls made so far, and what they say of g everywhere else.

Each failure mode has a process of its own, as in AK-SYS (Fauriat and Gayton, 2014). The modes
are then smooth where the system has kinks, and their units need not agree.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from optrel.algebra.graph import ordered
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.estimators.context import Context
from optrel.methods.kriging.learning import Candidates, most_informative, most_remote
from optrel.methods.kriging.margin import MarginModel
from optrel.methods.kriging.process.covariance import squared_distances
from optrel.methods.kriging.process.warps import Scaling

_POOL = 300  # candidates among which a batch is chosen
_RETRY_STEP = 0.01  # of the way to the centre


class Surrogate:
    """Gaussian processes over the inputs that g uses. Points x have all the inputs.

    `typical` is a sample of the points that matter, and `least` the lowest that each input gets.
    `about_zero` says that only the sign of g matters. At `undefined`, g has no value.
    A `shift` of 1 or −1 asks for the upper or lower end of the 95% band, in place of the mean.
    It stands for the system or, while `mode` is the number of one, for that mode alone.
    """

    def __init__(self, run: Context, typical: Array, least: Array, about_zero: bool) -> None:
        self.run, self.used = run, run.evaluator.used or [0]
        self._center, self._about_zero = np.median(typical, axis=0), about_zero
        self.is_continuous = ~np.isin(run.transform.inputs, run.transform.discrete)
        self._scaling = Scaling.of(typical[:, self.used], least[self.used])
        self.models: list[MarginModel] = []  # one for each mode, or one for g
        self._system: Kernel | None = None
        self.x = self.undefined = self._tried = np.empty((0, typical.shape[1]))
        self.g = np.empty((0, 1))  # a column for each model
        self._offset = 0.0  # the value that g is counted from
        self.widening = 1.0
        self.mode: int | None = None

    @property
    def tried(self) -> int:
        """At how many points g was asked for."""
        return len(self._tried)

    def call(self, x: Array) -> Array:
        """The margins that are modelled, a column each. A row is NaN where g has no value."""
        evaluator = self.run.evaluator
        g = evaluator.margins(x) if self._about_zero else evaluator(x)[:, None]
        self._tried = np.vstack([self._tried, x])
        if g.shape[1] > 1 and (system := evaluator.system) is not None:
            kernel = Kernel([system], list(evaluator.modes))
            if all(node.op in ("min", "max", "symbol") for node in ordered([system])):
                self._system = kernel
            else:  # the sign of such a formula does not follow from the signs of its modes
                g = kernel.batch(g.T).T
        return np.where(np.isfinite(g).all(axis=1, keepdims=True), g, np.nan)

    def learn(self, x: Array) -> bool:
        """Call g at the rows, all at once. False if it was far from where the band said."""
        if not len(x):
            return True
        x, g = self._without_gaps(x, self.call(x))
        if not len(g):
            if self.models:
                return True
            raise BoundFailed(self.run.evaluator.undefined_at(self._tried[0]))
        if not self.models:
            self._offset = 0.0 if self._about_zero else float(g[0, 0])
        g = g - self._offset
        expected = [
            model.calibrate(x[:, self.used], own, len(self.x))
            for model, own in zip(self.models, g.T, strict=False)
        ]
        models = self.models or [MarginModel(self._scaling) for _ in g.T]
        x, g = np.vstack([self.x, x]), np.vstack([self.g.reshape(-1, len(models)), g])
        for model, own in zip(models, g.T, strict=True):
            model.fit(x[:, self.used], own)
        self.models, self.x, self.g = models, x, g
        return all(expected)

    @contextmanager
    def widened(self, factor: float) -> Iterator[None]:
        """Widen the band for a while."""
        before, self.widening = self.widening, factor * self.widening
        try:
            yield
        finally:
            self.widening = before

    def margins(self, x: Array, shift: float = 0) -> Array:
        """Numbers of size one with the sign of each mode, a column each."""
        own = x[:, self.used]
        return np.stack([model.at(own, shift * self.widening) for model in self.models], axis=1)

    def margin(self, x: Array, shift: float = 0) -> Array:
        """Likewise of the system."""
        return self._combined(self.margins(x, shift))

    def seen(self, x: Array) -> Array:
        """The margins at the call that lies nearest to each row."""
        return self.g[self._nearest(x)]

    def in_units(self, margin: Array) -> Array:
        """g from `margin`, where there is one process."""
        return self._offset + self.models[0].process.prior.g(margin)

    def definedness(self, x: Array) -> Array:
        """From 1 at a point where g has a value, to −1 at one where it has none."""
        z = self._placed(x)
        to_undefined, to_value = (
            np.sqrt(squared_distances(z, self._placed(known)).min(axis=1))
            for known in (self.undefined, self.x)
        )
        return (to_undefined - to_value) / (to_undefined + to_value + 1e-300)

    def obstacle(self, x: Array, sign: float = 0) -> str:
        """A sentence on a row at which g is undefined, and would have had this sign."""
        if not len(x):
            return ""
        met = self.definedness(x) < -0.5
        if sign:
            met &= sign * self.margin(x, -sign) > 0
        if not met.any():
            return ""
        gaps = squared_distances(self._placed(x[met][:1]), self._placed(self.undefined))
        return (
            f"{self.run.evaluator.undefined_at(self.undefined[np.argmin(gaps)])}, where it matters"
        )

    def coherence(self, candidates: Candidates) -> float:
        """1 where the errors at these points all go one way, and less as far as they cancel."""
        pool = candidates.thinned(100, self.run.rng)
        if not len(pool.x):
            return 1.0
        matrix = self._covariance(pool.x)
        weights = pool.weights / np.sqrt(np.diag(matrix)) / pool.weights.sum()
        return math.sqrt(np.clip(weights @ matrix @ weights, 0, 1))

    def proposals(self, candidates: Candidates, count: int) -> Array:
        """The new points, `count` at most, that would settle the most."""
        x = self._towards_values(candidates.x) if len(self.undefined) else candidates.x
        gaps = squared_distances(self._placed(x), self._placed(self._tried)).min(axis=1)
        fresh = Candidates(x, candidates.weights * (gaps > 1e-12))
        pool = fresh.thinned(max(_POOL, 3 * count), self.run.rng)
        pool_x, first, places = np.unique(pool.x, axis=0, return_index=True, return_inverse=True)
        if not first.size:
            return pool_x
        matrix = self._covariance(pool_x)
        return pool_x[most_informative(matrix, np.bincount(places.ravel(), pool.weights), count)]

    def remote(self, x: Array, count: int, beside: Array) -> Array:
        """The rows that lie furthest from the calls so far and from the rows of `beside`."""
        taken = self._placed(np.vstack([self._tried, beside]))
        return x[most_remote(self._placed(x), taken, count)]

    def _covariance(self, x: Array) -> Array:
        """That of the mode that governs each point.

        At the edge of g's domain, a call tells only of its surroundings.
        """
        governing, matrix = np.zeros(len(x), int), np.zeros((len(x), len(x)))
        if len(self.models) > 1:
            margins = self.margins(x, -1)
            governing = np.abs(margins - self._combined(margins)[:, None]).argmin(axis=1)
        for k in np.unique(governing):
            rows = np.flatnonzero(governing == k)
            matrix[np.ix_(rows, rows)] = self.models[k].process.covariance(x[rows][:, self.used])
        if len(self.undefined):
            rim, z = np.abs(self.definedness(x)) < 0.1, self._placed(x)
            gaps = squared_distances(z[rim], self._placed(self._tried)).min(axis=1) + 1e-12
            matrix[rim], matrix[:, rim] = 0, 0
            apart = squared_distances(z[rim], z[rim]) / np.add.outer(gaps, gaps)
            matrix[np.ix_(rim, rim)] = np.exp(-apart)
        return matrix

    def _towards_values(self, x: Array) -> Array:
        """The points, each moved towards the nearest value until g is likely to be defined."""
        nearest = self.x[self._nearest(x)]
        for _ in range(8):
            moves = (self.definedness(x)[:, None] < -0.2) & self.is_continuous
            x = np.where(moves, 0.75 * x + 0.25 * nearest, x)
        return x

    def _nearest(self, x: Array) -> Array:
        return squared_distances(self._placed(x), self._placed(self.x)).argmin(axis=1)

    def _placed(self, x: Array) -> Array:
        return self._scaling(x[:, self.used], 0.5)

    def _combined(self, margins: Array) -> Array:
        if self._system is None or self.mode is not None:
            return margins[:, self.mode or 0]
        return self._system.batch(margins.T)[0]

    def _without_gaps(self, x: Array, g: Array) -> tuple[Array, Array]:
        """Tell a call that failed by chance from a region without values, by calls beside it."""
        rows = np.flatnonzero(np.isnan(g[:, 0]))
        if len(self.undefined) and len(self.x):
            rows = rows[self.definedness(x[rows]) > 0.2]
        moved = x.copy()
        for _ in range(2):
            rows = rows[np.isnan(g[rows, 0])][: int(min(len(rows), self.run.budget.calls_left))]
            moved[rows] += _RETRY_STEP * (self._center - moved[rows]) * self.is_continuous
            if rows.size:
                again = self.call(moved[rows])
                g = np.array(np.broadcast_to(g, (len(g), again.shape[1])))
                g[rows] = again
        missing = np.isnan(g[:, 0])
        self.undefined = np.vstack([self.undefined, x[missing]])
        return moved[~missing], g[~missing]

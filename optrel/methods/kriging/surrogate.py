"""The calls made so far, and what they say of g everywhere else."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.methods.kriging.learning import Doubts, most_remote, most_telling
from optrel.methods.kriging.process.covariance import squared_distances
from optrel.methods.kriging.process.likelihood import Likelihood
from optrel.methods.kriging.process.partition import partition
from optrel.methods.kriging.process.pieces import Pieces
from optrel.methods.kriging.process.posterior import Process
from optrel.methods.kriging.process.warps import Scaling
from optrel.programs.run import Run

Z95 = 1.96
_WORST_MISS = 6.0  # in deviations; one surprise must not widen the band for long
_POOL = 300
_NUDGE = 0.01  # of the way to the centre


class Surrogate:
    """A Gaussian process of g over the inputs that it uses. Points x have all the inputs.

    `typical` is a sample of the points that matter, and `least` the lowest that each input gets.
    Its band is widened by as much as it has lately been wrong about points that it had not seen.
    `holes` are points in regions where g has no value.
    """

    process: Process | Pieces

    def __init__(self, run: Run, typical: Array, least: Array, about_zero: bool) -> None:
        self.run, self.used = run, run.evaluator.used or [0]
        self._center = np.median(typical, axis=0)
        self._scaling = Scaling.of(typical[:, self.used], least[self.used])
        self._likelihood = Likelihood(self._scaling)
        self.x = self.holes = self._tried = np.empty((0, typical.shape[1]))
        self.g = np.empty(0)
        self._offset = 0.0 if about_zero else math.nan  # the first value, which g is counted from
        self._pieces: Pieces | None = None
        self._partitioned = 0  # the number of points when pieces were last looked for
        self._misses = [3.0, 3.0]
        self.band = 3 * Z95  # deviations on each side of the mean

    @property
    def tried(self) -> int:
        """At how many points g was asked for."""
        return len(self._tried)

    def learn(self, x: Array) -> bool:
        """Call g at the rows, all at once. True if it was where the band said, or on that side."""
        g = self._call(x)
        if (missing := np.isnan(g)).any():
            x, g = self._without_gaps(x, g, missing)
        if math.isnan(self._offset) and len(g):
            self._offset = float(g[0])
        expected, g = True, g - self._offset
        if len(self.g) and len(g):
            mean, deviation = self.process.predict(x[:, self.used])
            y = self.process.prior.y(g)
            misses = np.abs(y - mean) / deviation
            expected &= not ((misses > 2 * self.band) & (np.abs(y - mean) > 0.03 + np.abs(y))).any()
            self._misses += np.minimum(misses, _WORST_MISS).tolist()
            recent = np.array(self._misses[-max(8, len(g), len(self.g) // 6) :])
            self.band = Z95 * max(1.0, math.sqrt(np.mean(recent**2)))
        elif len(self.g):
            return expected
        x, g = np.vstack([self.x, x]), np.append(self.g, g)
        if not len(g):
            raise BoundFailed(self.run.evaluator.undefined_at(self._tried[0]))
        self.process = self._fitted(x[:, self.used], g)
        self.x, self.g = x, g
        return expected

    @contextmanager
    def distrusted(self, factor: float) -> Iterator[None]:
        """Widen the band for a while."""
        band, self.band = self.band, factor * self.band
        try:
            yield
        finally:
            self.band = band

    def margin(self, x: Array, lean: float = 0) -> Array:
        """A number with the sign of g: its mean, or the upper (1) or lower (−1) end of its band."""
        if not lean:
            return self.process.mean(x[:, self.used])
        mean, deviation = self.process.predict(x[:, self.used])
        return mean + lean * self.band * deviation

    def values(self, x: Array, lean: float = 0) -> Array:
        """`margin`, in the units of g."""
        return self._offset + self.process.prior.g(self.margin(x, lean))

    def definedness(self, x: Array) -> Array:
        """From 1 at a point where g has a value, to −1 at a hole."""
        z = self._placed(x)
        to_hole, to_value = (
            np.sqrt(squared_distances(z, self._placed(known)).min(axis=1))
            for known in (self.holes, self.x)
        )
        return (to_hole - to_value) / (to_hole + to_value + 1e-300)

    def obstacle(self, x: Array, sign: float = 0) -> str:
        """A sentence on a hole that one of the rows lies in, where g would have had this sign."""
        if not len(x):
            return ""
        met = self.definedness(x) < -0.5
        if sign:
            met &= sign * self.margin(x, -sign) > 0
        if not met.any():
            return ""
        gaps = squared_distances(self._placed(x[met][:1]), self._placed(self.holes))
        return f"{self.run.evaluator.undefined_at(self.holes[np.argmin(gaps)])}, where it matters"

    def coherence(self, doubts: Doubts) -> float:
        """1 where the errors at these points all go one way, and less as far as they cancel."""
        pool = doubts.thinned(100, self.run.rng)
        if not len(pool.x):
            return 1.0
        matrix = self._covariance(pool.x)
        weights = pool.shares / np.sqrt(np.diag(matrix)) / pool.shares.sum()
        return math.sqrt(np.clip(weights @ matrix @ weights, 0, 1))

    def proposals(self, doubts: Doubts, count: int) -> Array:
        """The new points, `count` at most, that would settle the most."""
        x = self._out_of_holes(doubts.x) if len(self.holes) else doubts.x
        gaps = squared_distances(self._placed(x), self._placed(self._tried)).min(axis=1)
        fresh = Doubts(x, doubts.shares * (gaps > 1e-12))
        pool = fresh.thinned(max(_POOL, 3 * count), self.run.rng)
        pool_x, first, places = np.unique(pool.x, axis=0, return_index=True, return_inverse=True)
        if not first.size:
            return pool_x
        matrix = self._covariance(pool_x)
        return pool_x[most_telling(matrix, np.bincount(places.ravel(), pool.shares), count)]

    def remote(self, x: Array, count: int, beside: Array) -> Array:
        """The rows that lie furthest from the calls so far and from the rows of `beside`."""
        taken = self._placed(np.vstack([self._tried, beside]))
        return x[most_remote(self._placed(x), taken, count)]

    def _fitted(self, x: Array, g: Array) -> Process | Pieces:
        """One process, or pieces where they explain the values better."""
        whole = Process(self._likelihood.fit(x, g), x, g)
        models = [self._pieces] if self._pieces else []
        if len(g) >= max(1.25 * self._partitioned, 4 * len(self.used) + 16):
            self._partitioned = len(g)
            y = g / (g.std() or 1.0)
            if guess := partition(self._scaling(x), y, self.run.rng):
                models.append(Pieces(guess, self._scaling))
        for model in models:
            model.fit(whole, x, g)
        better = [model for model in models if model.cost < self._likelihood.last_cost]
        self._pieces = min(better, key=lambda model: model.cost, default=None)
        return self._pieces or whole

    def _covariance(self, x: Array) -> Array:
        """That of the process. At the rim of a hole, a call tells only of its surroundings."""
        matrix = self.process.covariance(x[:, self.used])
        if len(self.holes):
            rim, z = np.abs(self.definedness(x)) < 0.1, self._placed(x)
            gaps = squared_distances(z[rim], self._placed(self._tried)).min(axis=1) + 1e-12
            matrix[rim], matrix[:, rim] = 0, 0
            apart = squared_distances(z[rim], z[rim]) / np.add.outer(gaps, gaps)
            matrix[np.ix_(rim, rim)] = np.exp(-apart)
        return matrix

    def _out_of_holes(self, x: Array) -> Array:
        """Points that are nearest to a hole, moved towards the nearest value until they are not."""
        nearest = self.x[squared_distances(self._placed(x), self._placed(self.x)).argmin(axis=1)]
        for _ in range(8):
            x = np.where(self.definedness(x)[:, None] < -0.2, 0.75 * x + 0.25 * nearest, x)
        return x

    def _placed(self, x: Array) -> Array:
        return self._scaling(x[:, self.used], 0.5)

    def _call(self, x: Array) -> Array:
        g = self.run.evaluator(x)
        self._tried = np.vstack([self._tried, x])
        return np.where(np.isfinite(g), g, np.nan)

    def _without_gaps(self, x: Array, g: Array, missing: Array) -> tuple[Array, Array]:
        """Tell a call that failed by chance from a region without values, by calls beside it."""
        rows = np.flatnonzero(missing)
        if len(self.holes) and len(self.g):
            rows = rows[self.definedness(x[rows]) > 0.2]
        moved = x.copy()
        for _ in range(2):
            rows = rows[np.isnan(g[rows])][: int(min(len(rows), self.run.budget.calls_left))]
            moved[rows] += _NUDGE * (self._center - moved[rows])
            g[rows] = self._call(moved[rows])
        missing = np.isnan(g)
        self.holes = np.vstack([self.holes, x[missing]])
        return moved[~missing], g[~missing]

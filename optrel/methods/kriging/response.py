"""The range of the surrogate."""

import numpy as np

from optrel.arrays import Array
from optrel.methods.kriging.analysis import Adaptive
from optrel.methods.kriging.estimate import Gauge, Reading, Subject
from optrel.methods.kriging.learning import Doubts
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.run import Run
from optrel.solvers.objective import Objective


def response_analysis(run: Run, options: Options) -> Adaptive:
    return Adaptive(_Response(run, run.space, options))


def _inputs(run: Run, theta: Array) -> Array:
    return run.transform.to_x(np.zeros(0), theta)


class _Response(Subject):
    of = "g"
    is_about_sign = False

    def spread(self, alpha: float, count: int) -> Array:
        return _inputs(self.run, self.space.sample(alpha, count, self.run.rng))

    def middle(self) -> Array:
        return _inputs(self.run, self.space.center())

    def gauge(self, surrogate: Surrogate, alpha: float) -> Gauge:
        return _Gauge(self, surrogate, alpha)


class _Gauge(Gauge):
    screened = 600
    starts = 3

    def objective(self, theta: Array, lean: int, others: Array) -> Objective:
        return _Margin(self.surrogate, lean)

    def read(self, theta: Array, *, precisely: bool) -> Reading:
        surrogate, x = self.surrogate, _inputs(self.run, theta[None])
        low, value, high = (float(surrogate.values(x, lean)[0]) for lean in (-1, 0, 1))
        # A share of the value alone asks too much near zero, and too little of a narrow range.
        span = float(np.ptp(surrogate.g)) or abs(value) or 1.0
        size = float(np.clip(abs(value), 0.02 * span, span))
        # The others fill a batch, for which the one point is too few.
        points = np.vstack([x, self._anywhere(40)])
        doubts = Doubts(points, np.append(1.0, np.full(len(points) - 1, 1e-3)))
        refusal = self._refusal()
        return Reading(value, low, high, size, doubts, message=refusal, is_refusal=bool(refusal))

    def outskirts(self, theta: Array, reading: Reading) -> Array:
        return self._anywhere(100)

    def _anywhere(self, count: int) -> Array:
        return _inputs(self.run, self.run.space.sample(self.alpha, count, self.run.rng))

    def _refusal(self) -> str:
        holes = self.surrogate.holes
        low, high = (_inputs(self.run, end) for end in self.run.space.box(self.alpha))
        return self.surrogate.obstacle(holes[((low <= holes) & (holes <= high)).all(axis=1)])


class _Margin(Objective):
    tolerance = 1e-6

    def __init__(self, surrogate: Surrogate, lean: int) -> None:
        self._surrogate, self._lean = surrogate, lean

    def values(self, thetas: Array) -> Array:
        self._surrogate.run.budget.require()
        return self._surrogate.margin(_inputs(self._surrogate.run, thetas), self._lean)

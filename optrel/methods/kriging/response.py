"""The range of g on the surrogate."""

import numpy as np

from optrel.arrays import Array
from optrel.methods.kriging.analysis import Adaptive
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.quantity import Prediction, Predictor, Quantity
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.estimand import Estimate, Screening
from optrel.programs.run import Run
from optrel.solvers.objective import Objective

_LEAST_SIZE = 0.02  # of the span of g, below which a value is not asked to be more precise


def response_analysis(run: Run, options: Options) -> Adaptive:
    return Adaptive(_Response(run, run.space, options, 0))


class _Response(Quantity):
    of = "g"
    is_about_sign = False
    widest, inner = Screening(600, 200, 3, 2), Screening(80, 60, 2)

    def inputs(self, q: Array, theta: Array) -> Array:
        return self.run.transform.to_x(np.zeros(0), theta)

    def spread(self, alpha: float, count: int) -> Array:
        return self.inputs(np.zeros(0), self.space.sample(alpha, count, self.run.rng))

    def predictor(self, surrogate: Surrogate, alpha: float) -> Predictor:
        return _Predictor(self, surrogate, alpha)


class _Predictor(Predictor):
    def margin(self, thetas: Array, shift: int) -> Array:
        return self.surrogate.margin(self.quantity.inputs(np.zeros(0), thetas), shift)

    def estimate(self, theta: Array, shift: int) -> Estimate[float]:
        margin = self.margin(theta[None], shift)
        value, least_gain = float(self.surrogate.in_units(margin)[0]), self.tolerance / 200
        return Estimate(theta, float(margin[0]), _Margin(self, shift), least_gain, value)

    def predict(self, theta: Array, *, precisely: bool) -> Prediction:
        low, value, high = (self.estimate(theta, shift).basis for shift in (-1, 0, 1))
        # A share of the value alone asks too much near zero, and too little of a narrow range.
        span = float(np.ptp(self.surrogate.g)) or abs(value) or 1.0
        size = float(np.clip(abs(value), _LEAST_SIZE * span, span))
        # The others fill a batch, for which the one point is too few.
        x = self.quantity.inputs(np.zeros(0), theta[None])
        points = np.vstack([x, self.quantity.spread(self.alpha, 40)])
        candidates = Candidates(points, np.append(1.0, np.full(len(points) - 1, 1e-3)))
        why = self._refusal()
        return Prediction(value, low, high, size, candidates, message=why, is_refusal=bool(why))

    def test_points(self, theta: Array, prediction: Prediction) -> Array:
        return self.quantity.spread(self.alpha, 100)

    def _refusal(self) -> str:
        undefined, box = self.surrogate.undefined, self.run.space.box(self.alpha)
        low, high = (self.quantity.inputs(np.zeros(0), end) for end in box)
        return self.surrogate.obstacle(
            undefined[((low <= undefined) & (undefined <= high)).all(axis=1)]
        )


class _Margin(Objective):
    tolerance = 1e-6

    def __init__(self, predictor: _Predictor, shift: int) -> None:
        self._predictor, self._shift = predictor, shift

    def values(self, thetas: Array) -> Array:
        self._predictor.run.budget.require()
        return self._predictor.margin(thetas, self._shift)

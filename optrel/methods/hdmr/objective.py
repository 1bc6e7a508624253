"""What the search over θ optimises: the failure probability of the present HDMR."""

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.methods.hdmr.model import Model
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimand, Estimate, Screening
from optrel.programs.run import Run
from optrel.solvers.objective import Objective

_STEP = 0.005  # of the cut's width: well above the grid's ripple
_LEAST_GAIN = 1e-3  # in the index


class Index(Objective):
    """Φ⁻¹ of a model's failure probability. It makes no call of g."""

    cost = "moderate"
    tolerance = 1e-5

    def __init__(self, run: Run, model: Model, low: Array, high: Array) -> None:
        self.run, self.model, self.low, self.high = run, model, low, high
        self._known: dict[bytes, float] = {}

    def values(self, thetas: Array) -> Array:
        return np.array([self._value(theta) for theta in thetas])

    def gradient(self, theta: Array) -> Array:
        free = np.flatnonzero(self.low < self.high)
        steps = _STEP * np.diag(self.high - self.low)[free]
        ahead, behind = (np.clip(theta + s * steps, self.low, self.high) for s in (1, -1))
        slopes = np.zeros(len(theta))
        slopes[free] = (self.values(ahead) - self.values(behind)) / (ahead - behind).sum(axis=1)
        return slopes

    def _value(self, theta: Array) -> float:
        # Local searches end at the same vertices, give or take the last digits.
        widths = np.where(self.low < self.high, self.high - self.low, 1.0)
        key = (np.round((theta - self.low) / widths, 10) + 0.0).tobytes()
        if key not in self._known:
            self.run.budget.require()
            self._known[key] = self.model.index(theta)
        return self._known[key]


class HdmrProbability(Estimand[None]):
    """`objective` is replaced whenever the model or the cut is. `plan` is the screening."""

    of = "failure probability of the HDMR"
    objective: Index
    plan: Screening | None = None

    def at(self, theta: Array) -> Estimate[None]:
        value = float(self.objective.values(theta[None])[0])
        return Estimate(theta, value, self.objective, _LEAST_GAIN, None)

    def attained(self, estimate: Estimate[None], aim: float) -> Attained:
        return Attained(float(ndtr(estimate.value)), self.objective.run.space.named(estimate.theta))

    def screening(self, is_widest: bool) -> Screening | None:
        return self.plan

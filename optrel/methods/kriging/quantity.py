"""What active learning needs to know of a quantity."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.inputs.space import Space
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimand, Estimate, Screening
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side


@dataclass(frozen=True)
class Prediction:
    """The quantity at one θ with its 95% interval, and the points to which its width is owed.

    The tolerance is a share of `size`. `point` is the design point in standard space. `is_refusal`
    says that the value cannot be trusted, and `message` then says why. `noise` is a half-width
    that the interval leaves out, since a precise prediction removes it at no call.
    """

    value: float
    low: float
    high: float
    size: float
    candidates: Candidates
    point: Array | None = None
    message: str = ""
    is_refusal: bool = False
    noise: float = 0.0


class Quantity(ABC):
    """A quantity of a problem: its θ, and the inputs of g that matter for it."""

    of: str  # the quantity, in words
    is_about_sign = True  # whether g matters only near zero
    cautious: Side | None = None  # the side that decides safety, if its bound has a design point
    limits = (-math.inf, math.inf)
    widest = Screening(48, 54, 2)  # of the widest cut, and of the others
    inner = Screening(12, 24, 1)

    def __init__(self, run: Run, space: Space, options: Options, size: int) -> None:
        """`size` is the dimension of its standard space."""
        self.run, self.space, self.options, self.size = run, space, options, size

    @abstractmethod
    def inputs(self, q: Array, theta: Array) -> Array:
        """The inputs of g at rows of standard space."""

    @abstractmethod
    def spread(self, alpha: float, count: int) -> Array:
        """Inputs of g, over all the region that can matter at this level."""

    @abstractmethod
    def predictor(self, surrogate: Surrogate, alpha: float) -> "Predictor": ...

    def least(self, typical: Array) -> Array:
        """The lowest value that each input is likely to take."""
        return np.min(typical, axis=0)

    def indices(self, values: list[float]) -> list[float]:
        """How far out in standard normal space these values of the quantity lie, if it has one."""
        return []

    def named(self, q: Array, theta: Array) -> dict[str, float] | None:
        """The design point of a bound, if its result shows one."""
        return None


class Predictor(ABC):
    """Predicts a quantity for one bound, and keeps what helps the next prediction.

    A `shift` of 1 or −1 asks for the upper or lower end of the quantity's band.
    """

    def __init__(self, quantity: Quantity, surrogate: Surrogate, alpha: float) -> None:
        self.quantity, self.surrogate, self.alpha = quantity, surrogate, alpha
        self.run, self.size = quantity.run, quantity.size
        self.tolerance = quantity.options.tolerance
        self.contenders: list[Candidates] = []  # at other θ, where the band comes near the bound

    @abstractmethod
    def estimate(self, theta: Array, shift: int) -> Estimate[float]:
        """An estimate to search by. Its basis is the quantity in the user's units."""

    def afresh(self, theta: Array, shift: int) -> Estimate[float]:
        """One for the audit, which must not meet the search's lucky samples again."""
        return self.estimate(theta, shift)

    def screen(self, thetas: Array, shift: int, near: Estimate[float]) -> Array:
        return near.objective.values(thetas)

    @abstractmethod
    def predict(self, theta: Array, *, precisely: bool) -> Prediction: ...

    @abstractmethod
    def test_points(self, theta: Array, prediction: Prediction) -> Array:
        """Inputs of g, all around, at which a surprise would change the prediction."""

    def located(self, bound: Bound, theta: Array, point: Array) -> tuple[Bound, Array]:
        """The cautious bound with its design point, and that point. It lies near `point`."""
        return bound, point

    def described(self, bound: Bound, theta: Array) -> Bound:
        return bound

    def failing_points(self, theta: Array, prediction: Prediction) -> Array:
        """Inputs of g behind the design point, at which it has to fail clearly."""
        return self.surrogate.x[:0]


class OnSurrogate(Estimand[float]):
    """The mean of a predictor, or one end of its band, as the search over θ sees it."""

    def __init__(self, quantity: Quantity) -> None:
        self.quantity, self.of = quantity, f"{quantity.of}, on an adaptive surrogate of g"

    def use(self, predictor: Predictor, shift: int, plan: Screening | None, slack: float) -> None:
        """`slack` is a factor on the least gain that matters."""
        self._predictor, self._shift, self._plan, self._slack = predictor, shift, plan, slack
        self._known: dict[bytes, Estimate[float]] = {}

    def at(self, theta: Array) -> Estimate[float]:
        if (key := theta.tobytes()) not in self._known:
            self.quantity.run.budget.require()
            found = self._predictor.estimate(theta, self._shift)
            self._known[key] = replace(found, tolerance=self._slack * found.tolerance)
        return self._known[key]

    def afresh(self, theta: Array) -> Estimate[float]:
        found = self._known[theta.tobytes()] = self._predictor.afresh(theta, self._shift)
        return found

    def attained(self, estimate: Estimate[float], aim: float) -> Attained:
        return Attained(estimate.basis, self.quantity.space.named(estimate.theta))

    def screening(self, is_widest: bool) -> Screening | None:
        return self._plan

    def screen(self, thetas: Array, near: Estimate[float]) -> Array:
        return self._predictor.screen(thetas, self._shift, near)

"""A measure as a function of θ, with its gradient for the price of one more design point."""

import math

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.methods.sensitivity.measures import Measure
from optrel.methods.sensitivity.source import Source
from optrel.programs.estimand import Estimand, Estimate, Screening
from optrel.results.bound import Bound
from optrel.solvers.objective import Objective

_LEAST_GAIN = 2e-5  # of the value
_CALLS_TO_SCREEN = 1000  # for each input of g: some hundred design points


class Measured(Objective):
    def __init__(self, source: Source, measure: Measure) -> None:
        self.source, self.measure, self.transform = source, measure, source.transform
        self.columns = [self.transform.space.index[name] for name in measure.slopes]
        self.cost = "moderate" if source.is_cheap else "expensive"

    def values(self, thetas: Array) -> Array:
        found = self.source.at(self.transform.lifted(thetas))
        values = self.measure.at(found.index, found.gradient[:, self.columns])[:, 0]
        if self.measure.needs_point:
            values[np.isinf(found.index)] = np.nan
        return values

    def noise(self, theta: Array) -> float:
        """The error of the value that the error of β's slopes causes."""
        found = self.source.at(self.transform.lifted(theta[None]))
        partials = self.measure.at(found.index, found.gradient[:, self.columns])[0, 2:]
        return self.source.error * float(
            np.abs(partials / self.transform.units[self.columns]).sum()
        )

    def gradient(self, theta: Array) -> Array:
        return self.parts(theta).sum(axis=0)

    def parts(self, theta: Array) -> Array:
        """The gradient's share through β, and its share through the slopes of β.

        The second is β's Hessian times a vector. The Hessian is symmetric, so that product is how
        the gradient of β changes along the vector.
        """
        psi, size = self.transform.lifted(theta), len(theta)
        here = self.source.at(psi[None])
        if np.isinf(here.index[0]):
            return np.zeros((2, size))
        _, by_index, *by_slopes = self.measure.at(here.index, here.gradient[:, self.columns])[0]
        way, turn = np.zeros(len(psi)), np.zeros(len(psi))
        way[self.columns] = by_slopes
        if length := np.abs(way / self.transform.units).max(initial=0):
            # Inward, since g may have no value outside an interval.
            sign = -1 if way / length @ (psi - self.transform.space.center()) > 0 else 1
            step = sign * min(0.2, 3 * self.source.error**0.5)
            there = self.source.at((psi + step * (way / length))[None])
            turn = (there.gradient[0] - here.gradient[0]) / step * length
        return np.array([by_index * here.gradient[0], turn])[:, :size]


class FirstOrderMeasure(Estimand[None]):
    """Its estimates are in the user's units, and each one's objective has its own scale."""

    def __init__(self, source: Source, measure: Measure) -> None:
        self.source, self.measure, self.of = source, measure, measure.quantity

    def objective(self, scale: float) -> Measured:
        objective = Measured(self.source, self.measure)
        objective.scale, objective.tolerance = scale, self.source.error / 30
        return objective

    def values(self, thetas: Array) -> Array:
        values = self.objective(1.0).values(thetas)
        for theta in thetas[np.isnan(values)]:
            where = self.source.run.space.shown(theta)
            raise BoundFailed(
                f"the quantity is undefined at {where}: there is no design point there"
            )
        return values

    def at(self, theta: Array) -> Estimate[None]:
        value = float(self.values(theta[None])[0]) + 0.0
        is_usable = math.isfinite(value) and value != 0
        objective = self.objective(max(abs(value), self.measure.least_scale) if is_usable else 1.0)
        least_gain = max(_LEAST_GAIN, 30 * self.source.error) * objective.scale * is_usable
        return Estimate(theta, value, objective, least_gain, None)

    def screen(self, thetas: Array, near: Estimate[None]) -> Array:
        return self.values(thetas)

    def bound(self, estimate: Estimate[None], sense: float) -> Bound:
        return Bound(estimate.value, "converged", self.source.run.space.named(estimate.theta))

    def screening(self, is_widest: bool) -> Screening | None:
        run = self.source.run
        if self.source.is_cheap:
            return Screening(160, 60, 4, 2) if is_widest else Screening(60, 40, 2, 1)
        if run.budget.calls_left > _CALLS_TO_SCREEN * (len(run.evaluator.used) + 1):
            return Screening(10, 0, 2) if is_widest else None
        run.log.warn(
            "max_calls left no room to search globally: bounds may be too narrow. Allow more calls."
        )
        return None

"""A measure as a function of θ, with its gradient for the price of one more design point."""

import numpy as np

from optrel.arrays import Array
from optrel.methods.sensitivity.measures import Measure
from optrel.methods.sensitivity.source import Source
from optrel.solvers.objective import Objective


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

"""Bounds by an estimator without noise, which the back-end optimises as it is."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.event import Event
from optrel.estimators.sampling.estimator import Estimator
from optrel.estimators.sampling.regions import Regions
from optrel.methods.base import Analysis, Settings
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimand, Estimate, Screening
from optrel.programs.run import Run
from optrel.programs.search import SearchedProgram
from optrel.results.bound import Side
from optrel.solvers.objective import Objective

_FLAT = 40.0  # the index that stands for a probability of zero or one
_LEAST_GAIN = 3e-4  # in the index, or about 0.1% of a probability


class Integrated(Estimand[Attained | None]):
    """Φ⁻¹(p_F), which is far closer to linear in θ than p_F is."""

    tolerance = 1e-7  # of the index, in a search

    def __init__(self, run: Context, settings: Settings) -> None:
        self.run, self.settings = run, settings
        self.of = f"failure probability by {settings.method}"
        self.forget()

    @abstractmethod
    def look_at(self, theta: Array) -> None:
        """Look for the event's regions at θ, before a search starts there."""

    @abstractmethod
    def mass(self, theta: Array, sign: int) -> float:
        """The probability of the event with this sign, as closely as a search needs it."""

    @abstractmethod
    def conclude(self, theta: Array, found: Attained) -> Attained:
        """With its final value, after a new look for regions at its optimum."""

    def forget(self) -> None:
        self.estimator = Estimator(self.run, on_undefined=self.settings.on_undefined)
        self.regions = self.estimator.regions = Regions(self.run, is_rough=False)
        self._final: dict[bytes, Attained] = {}

    def at(self, theta: Array) -> Estimate[Attained | None]:
        self.look_at(theta)
        objective = _Index(self)
        least_gain = max(_LEAST_GAIN, 10 * self.tolerance)
        return Estimate(theta, float(objective.values(theta[None])[0]), objective, least_gain, None)

    def afresh(self, theta: Array) -> Estimate[Attained | None]:
        if (key := theta.tobytes()) not in self._final:
            self._final[key] = self.conclude(theta, self._at(theta, None))
        found = self._final[key]
        if not np.less(*self.run.space.box(0.0)).any():  # no search follows
            return Estimate(theta, float(ndtri(found.value)), _Index(self), 0.0, found)
        return replace(self.at(theta), basis=found)

    def attained(self, estimate: Estimate[Attained | None], aim: float) -> Attained:
        return estimate.basis or self._at(estimate.theta, float(ndtr(estimate.value)))

    def screening(self, is_widest: bool) -> Screening:
        if self.run.effort.looks_everywhere:
            return Screening(240, 160, 3) if is_widest else Screening(60, 80, 1)
        return Screening(12, 20, 1) if is_widest else Screening(0, 12, 1)

    def screen(self, thetas: Array, near: Estimate[Attained | None]) -> Array:
        if self.run.evaluator.is_algebraic:  # further regions cost nothing to find
            self.regions.centres(Event(self.run, near.theta), thorough=True)
        return self.regions.indices(thetas, widely=True)

    def _at(self, theta: Array, value: float | None) -> Attained:
        return Attained(value, self.run.space.named(theta))


class Integration(Analysis):
    accuracy = 5e-3

    def __init__(self, run: Run, probability: Integrated) -> None:
        super().__init__(run, probability.settings.method)
        self._probability = probability

    def program(self, side: Side) -> SearchedProgram:
        return SearchedProgram(self.run, self.run.space, side, self._probability)


class _Index(Objective):
    def __init__(self, probability: Integrated) -> None:
        self._probability, self.tolerance = probability, probability.tolerance
        self.cost = "moderate" if probability.run.evaluator.is_algebraic else "expensive"
        self._known: dict[bytes, float] = {}

    def values(self, thetas: Array) -> Array:
        for theta in thetas:
            if theta.tobytes() not in self._known:
                sign = self._probability.regions.side(theta)
                index = sign * ndtri(self._probability.mass(theta, sign))
                self._known[theta.tobytes()] = float(np.clip(index, -_FLAT, _FLAT))
        return np.array([self._known[theta.tobytes()] for theta in thetas])

"""What a method supplies to the search over θ. It never sees a back-end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from optrel.arrays import Array
from optrel.programs.admissible import admissible_start
from optrel.programs.attained import Attained, Ending
from optrel.programs.outcome import Outcome
from optrel.programs.subproblem import Subproblem
from optrel.results.bound import Bound
from optrel.solvers.objective import Objective
from optrel.solvers.task import Task

Basis = TypeVar("Basis")


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Basis]):
    """The quantity at one θ, on a scale that rises with it and is of size one, such as Φ⁻¹(p_F).

    `objective` gives it, and its slope, at other θ. `tolerance` is the least gain that matters,
    and `basis` is what the method computed it from. A sampled estimate has a standard `error`,
    and its objective holds only nearby, where `change_error` is the standard error of its change.
    """

    theta: Array
    value: float
    objective: Objective
    tolerance: float
    basis: Basis
    error: float = 0.0
    change_error: Callable[[Array], float] | None = None

    @property
    def is_local(self) -> bool:
        return self.change_error is not None


AnyEstimate = Estimate[Any]


@dataclass(frozen=True, eq=False)
class Optimum(Ending):
    """Where a local search ended. Its `limit` is on the estimate's scale."""

    estimate: AnyEstimate

    @classmethod
    def of(cls, estimate: AnyEstimate, outcome: Outcome, scale: float = 1.0) -> Self:
        """As a back-end's rechecked answer has it. `scale` is the unit of its limit."""
        return cls(
            estimate,
            is_short=outcome.is_short,
            message=outcome.message,
            limit=None if outcome.limit is None else outcome.limit * scale + 0.0,
            is_proved=outcome.is_proved,
        )


@dataclass(frozen=True)
class Screening:
    """How many θ to screen: scattered, and along all the axes together.

    At most `starts` local searches follow, and at least `least_starts`, promising or not. A range
    that enters g itself may hide a dip or a resonance, and gets `along_inputs` more points.
    Where the starts disappoint, up to `further` other promising points get an estimate each.
    """

    scattered: int
    along_axes: int
    starts: int
    least_starts: int = 0
    along_inputs: int = 0
    further: int = 0


class Estimand(ABC, Generic[Basis]):
    """A quantity as a function of θ. One serves both sides and all levels."""

    of: str  # the quantity, in words
    direction = 1  # −1 where the reported value falls as the estimate rises

    @property
    def misses(self) -> int:
        """How often `afresh` has met a failure region that `at` had missed."""
        return 0

    @abstractmethod
    def at(self, theta: Array) -> Estimate[Basis]:
        """An estimate that is good enough to search by."""

    def afresh(self, theta: Array) -> Estimate[Basis]:
        """The estimate to report, from work that had no part in choosing θ."""
        return self.at(theta)

    @abstractmethod
    def attained(self, estimate: Estimate[Basis], aim: float) -> Attained:
        """In the user's units, for the bound that minimises `aim` times the estimate."""

    def reported(self, value: float) -> float:
        """A proved limit in the user's units."""
        return value

    @abstractmethod
    def screening(self, is_widest: bool) -> Screening | None:
        """How much screening a cut is worth, if any."""

    def screen(self, thetas: Array, near: Estimate[Basis]) -> Array:
        """Quick values at many θ, which need only rank them."""
        return near.objective.values(thetas)

    def trends(self, estimate: Estimate[Basis]) -> Array | float:
        """Along each axis, 1 or −1 if a value of this size is proved to rise or fall, else 0."""
        return 0.0

    def has_calls_left(self) -> bool:
        """Whether the search for the present bound may go on."""
        return True

    def forget(self) -> None:
        """Drop what was learnt, so that a second solve repeats the first."""

    # The search takes the steps below as they stand, unless the quantity has better ones.

    def admit_solver(self, cut: Subproblem) -> None:
        """Refuse a back-end that cannot search, or constraints that cannot hold, at no call."""
        cut.run.admit(cut.compiler.search(_Unknown(), cut.aim))

    def start(self, cut: Subproblem) -> Estimate[Basis]:
        return self.noted(cut, admissible_start(cut.compiler, cut.carried()))

    def task(self, cut: Subproblem, objective: Objective, start: Array) -> Task:
        """What the back-end is given to optimise an objective."""
        cut.compiler.set_theta(start)
        return cut.compiler.search(objective, cut.aim)

    def reach(self, cut: Subproblem, estimate: Estimate[Basis]) -> Array | float:
        """The share of each range within which the estimate's objective can hold."""
        return 1.0

    def local_search(
        self, cut: Subproblem, estimate: Estimate[Basis], best: AnyEstimate | None
    ) -> Optimum | None:
        """One of its own, or None for the trust-region method. `best` is the optimum so far."""
        return None

    def confirmed(self, cut: Subproblem, optimum: Optimum) -> Optimum:
        """The optimum as it goes to the audit."""
        return replace(optimum, estimate=self.afresh(optimum.estimate.theta))

    def at_one_point(self, cut: Subproblem, theta: Array) -> Optimum:
        return Optimum(self.afresh(theta))

    def finished(self, cut: Subproblem, optimum: Optimum, bound: Bound) -> Bound:
        """The audited bound, after the method's last checks."""
        return bound

    def noted(self, cut: Subproblem, theta: Array) -> Estimate[Basis]:
        """An estimate for the search, which is kept in case the run stops."""
        if math.isfinite((estimate := self.at(theta)).value):
            cut.program.offer(self.attained(estimate, cut.aim).unaudited())
        return estimate


class _Unknown(Objective):
    """Stands in for the objective, while a back-end is asked whether it can take the search."""

    def values(self, thetas: Array) -> Array:
        return np.full(len(thetas), np.nan)

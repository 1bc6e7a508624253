"""What a method supplies to the search over θ. It never sees a back-end."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from optrel.arrays import Array
from optrel.results.bound import Bound
from optrel.solvers.objective import Objective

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
    misjudged = 0  # how often `afresh` has shown `at` to be wrong, which then takes more care

    @abstractmethod
    def at(self, theta: Array) -> Estimate[Basis]:
        """An estimate that is good enough to search by."""

    def afresh(self, theta: Array) -> Estimate[Basis]:
        """The estimate to report, from work that had no part in choosing θ."""
        return self.at(theta)

    @abstractmethod
    def bound(self, estimate: Estimate[Basis], sense: float) -> Bound:
        """In the user's units. It is `stopped` if the estimate itself fell short."""

    @abstractmethod
    def screening(self, is_widest: bool) -> Screening | None:
        """How much screening a cut is worth, if any."""

    def screen(self, thetas: Array, near: Estimate[Basis]) -> Array:
        """Quick values at many θ, which need only rank them."""
        return near.objective.values(thetas)

    def open_axes(self, estimate: Estimate[Basis], step: float) -> list[int]:
        """The axes along which noise in the slope may hide a gain, within this share of a range."""
        return []

    def has_calls_left(self) -> bool:
        """Whether the search for the present bound may go on."""
        return True

    def forget(self) -> None:
        """Drop what was learnt, so that a second solve repeats the first."""


AnyEstimate = Estimate[Any]

"""What the refinement needs to know of a quantity."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.inputs.space import Space
from optrel.methods.kriging.learning import Doubts
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.run import Run
from optrel.solvers.objective import Objective


@dataclass(frozen=True)
class Reading:
    """The quantity at one θ with its 95% interval, and the points to which its width is owed.

    The tolerance is a share of `size`. `is_refusal` says that the value cannot be trusted, and
    `message` then says why. `noise` is a half-width that the interval leaves out, since a precise
    reading removes it at no call.
    """

    value: float
    low: float
    high: float
    size: float
    doubts: Doubts
    point: Mapping[str, float] | None = None
    message: str = ""
    is_refusal: bool = False
    noise: float = 0.0


class Gauge(ABC):
    """Reads a quantity off the surrogate for one bound, and keeps what helps the next reading."""

    screened: int  # random θ among which a search picks its starts
    starts = 1
    limits = (-math.inf, math.inf)  # of the quantity itself

    def __init__(self, subject: "Subject", surrogate: Surrogate, alpha: float) -> None:
        self.surrogate, self.run, self.alpha = surrogate, surrogate.run, alpha
        self.tolerance = subject.options.tolerance

    @abstractmethod
    def objective(self, theta: Array, lean: int, others: Array) -> Objective:
        """What rises with the quantity (lean 0), or the upper (1) or lower (−1) end of its band.

        It is accurate near θ, and good enough to rank the rows of `others`.
        """

    @abstractmethod
    def read(self, theta: Array, *, precisely: bool) -> Reading: ...

    @abstractmethod
    def outskirts(self, theta: Array, reading: Reading) -> Array:
        """Inputs of g, all around, at which a surprise would change the reading."""


class Subject(ABC):
    """A quantity of a problem: its θ, where g matters for it, and its gauges."""

    of: str  # the quantity, in words
    is_about_sign = True  # whether g matters only near zero

    def __init__(self, run: Run, space: Space, options: Options) -> None:
        self.run, self.space, self.options = run, space, options

    @abstractmethod
    def spread(self, alpha: float, count: int) -> Array:
        """Inputs of g, over all the region that can matter at this level."""

    @abstractmethod
    def middle(self) -> Array:
        """The inputs of g in the middle of that region."""

    def least(self, typical: Array) -> Array:
        """The lowest value that each input is likely to take."""
        return np.min(typical, axis=0)

    @abstractmethod
    def gauge(self, surrogate: Surrogate, alpha: float) -> Gauge: ...

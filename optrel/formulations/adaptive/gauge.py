"""What the refinement needs to know of a quantity."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.inputs.numbers import positive, whole
from optrel.inputs.space import Space
from optrel.programs.objective import Objective
from optrel.programs.run import Run
from optrel.surrogates.adaptive.selection import Doubts
from optrel.surrogates.adaptive.surrogate import Surrogate


@dataclass(frozen=True)
class Options:
    """`tolerance` is the half-width of each 95% interval at which to stop, as a share of the value.

    `batch` is the least number of points that are sent out together.
    """

    tolerance: float = 0.05
    batch: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", positive("tolerance", self.tolerance))
        object.__setattr__(self, "batch", whole("batch", self.batch))


@dataclass(frozen=True)
class Reading:
    """The quantity at one θ with its 95% interval, and the points to which its width is owed.

    The tolerance is a share of `size`. `is_refusal` says that the value cannot be trusted, and
    `message` then says why.
    """

    value: float
    low: float
    high: float
    size: float
    doubts: Doubts
    point: Mapping[str, float] | None = None
    message: str = ""
    is_refusal: bool = False


class Gauge(ABC):
    """Reads a quantity off the surrogate for one bound, and keeps what helps the next reading."""

    screened: int  # random θ among which a search picks its starts
    starts = 1

    def __init__(self, surrogate: Surrogate, tolerance: float) -> None:
        self.surrogate, self.run, self.tolerance = surrogate, surrogate.run, tolerance

    @abstractmethod
    def objective(self, theta: Array, lean: int, others: Array) -> Objective:
        """What rises with the quantity (lean 0), or with the upper (1) or lower (−1) end of its band.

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

    def __init__(self, run: Run, space: Space) -> None:
        self.run, self.space = run, space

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
    def gauge(self, surrogate: Surrogate, tolerance: float) -> Gauge: ...

"""What a search optimises where a bound is no algebra."""

from abc import ABC, abstractmethod
from typing import Literal

from optrel.arrays import Array

Cost = Literal["cheap", "moderate", "expensive"]


class Objective(ABC):
    """A function of θ, in the user's units.

    It must give the same value at the same θ during one search. It should be of moderate size,
    such as β or log p; otherwise set `scale` to its spread over the cut.
    """

    is_smooth = True
    is_flat = False  # a step function, on which a gradient says nothing
    # cheap: thousands of points in a batch cost little. moderate: a millisecond or so a point.
    # expensive: each point costs real calls of a black box.
    cost: Cost = "cheap"
    scale = 1.0
    tolerance = 1e-8  # the accuracy of a value, as a share of `scale`

    @abstractmethod
    def values(self, thetas: Array) -> Array:
        """The value at each row, and NaN where there is none."""

    def gradient(self, theta: Array) -> Array | None:
        """The derivatives in θ, or None to have them taken by differences."""
        return None

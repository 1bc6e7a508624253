"""What a user can set of the method `adaptive`."""

from dataclasses import dataclass
from typing import Any

from optrel.errors import InputError
from optrel.inputs.numbers import positive, whole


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


def options_for(method: str, **given: Any) -> Options:
    """The options that are not None, for a method that is or may become `adaptive`."""
    chosen = {key: value for key, value in given.items() if value is not None}
    if chosen and method not in ("auto", "adaptive"):
        raise InputError(f"{min(chosen)} belongs to the method adaptive, and not to {method}")
    return Options(**chosen)

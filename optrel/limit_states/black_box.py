"""Limit states that are only ever called with numbers."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from optrel.errors import InputError


@dataclass(frozen=True)
class BlackBox:
    """A limit state that is never traced. It gets its inputs by keyword.

    With `vectorized`, each input is an array of one dimension and so is the result. `gradient`
    takes the same inputs, as numbers, and returns the derivatives of g: a mapping by name, or a
    sequence in the order of the problem's variables. Without it, optrel takes differences.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    vectorized: bool = False
    gradient: Callable[..., Any] | None = None
    files: Any = ()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a BlackBox needs a function, not {self.function!r}")
        if self.gradient is not None and not callable(self.gradient):
            raise InputError(f"the gradient of a BlackBox is a function, not {self.gradient!r}")

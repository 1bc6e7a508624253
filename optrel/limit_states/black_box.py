"""Limit states that are only ever called with numbers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from optrel.errors import InputError
from optrel.inputs.numbers import finite, listed
from optrel.paths import path_of

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class BlackBox:
    """A limit state that is only ever called with numbers, and never traced.

    Parameters
    ----------
    function : callable
        It takes the inputs by keyword, and returns g. For several failure modes it returns a
        mapping of margins, or a sequence if it takes one point at a time.
    vectorized : bool
        Whether each input is an array of one dimension, and so is the result.
    gradient : callable, optional
        It takes the same inputs, as numbers, and returns the derivatives of g: a mapping by name,
        or a sequence in the order of the problem's variables. With modes, it returns one gradient
        for each. Without it, optrel takes differences.
    files : sequence of paths
        What the function reads, so that a cache can tell when it changes.
    noise : float, optional
        The absolute error of one value of g. By default it is measured.

    Examples
    --------
    >>> from optrel import Interval, Problem, Response
    >>> problem = Problem(BlackBox(lambda load: 9 - load), {"load": Interval(2, 5)})
    >>> round(Response(problem).solve().cut(0).lower.value, 6)
    4.0
    """

    function: Callable[..., Any]
    _: KW_ONLY
    vectorized: bool = False
    gradient: Callable[..., Any] | None = None
    files: Sequence[PathLike] = ()
    noise: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a BlackBox needs a function, not {self.function!r}")
        if self.vectorized not in (True, False):
            raise InputError(f"vectorized must be true or false, not {self.vectorized!r}")
        if self.gradient is not None and not callable(self.gradient):
            raise InputError(f"the gradient of a BlackBox is a function, not {self.gradient!r}")
        if self.noise is not None and finite("noise", self.noise) < 0:
            raise InputError(f"noise must be zero or more, not {self.noise:g}")
        object.__setattr__(self, "files", existing("files", self.files))


def existing(what: str, given: Any, folder: Path = Path()) -> tuple[Path, ...]:
    """The absolute paths of a list of files or folders, each of which must be there."""
    paths = [path_of(f"each of {what}", item) for item in listed(what, given)]
    found = tuple(Path(os.path.abspath(folder / path)) for path in paths)
    for path in found:
        if not os.path.exists(path):
            raise InputError(f"{what}: '{path}' does not exist")
    return found

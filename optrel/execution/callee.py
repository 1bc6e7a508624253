"""One call of the user's code, in whichever process it is made.

A worker imports this module before its first call, so it leaves NumPy until a model needs it.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from optrel.errors import InputError
from optrel.execution.budget import now


@dataclass(frozen=True)
class Failure:
    """Why a call gave no value. `lost` says that its worker died, so another may yet succeed."""

    reason: str
    status: int | None = None
    stderr: str | None = None
    folder: str | None = None
    lost: bool = False

    def __str__(self) -> str:
        text = self.reason
        if self.stderr:
            text += f"; its stderr ends with {self.stderr[-400:]!r}"
        return text + (f"; its folder is kept: {self.folder}" if self.folder else "")


class CallFailed(Exception):
    """An external program gave no value. The one argument is the Failure."""


class CallAbandoned(Exception):
    """An external program was ended because the run is over."""


class Launchable(ABC):
    """A function that runs outside Python, and so can be ended in mid-call."""

    retries: int

    @property
    @abstractmethod
    def mode_names(self) -> tuple[str, ...] | None:
        """Its failure modes, or None where only a call can tell them."""

    @abstractmethod
    def run(self, inputs: Mapping[str, float], over: Callable[[], bool]) -> Any:
        """g, or its modes' margins. Raises CallAbandoned soon after `over()` turns true."""

    @abstractmethod
    def check(self, names: Sequence[str]) -> None:
        """Raise InputError unless it can work with inputs of these names."""

    @abstractmethod
    def identity(self) -> tuple[Any, list[Any]]:
        """What defines it for a cache: plain data, and paths."""

    def __call__(self, /, **inputs: float) -> Any:
        return self.run(inputs, lambda: False)


@dataclass(frozen=True)
class Outcome:
    """A Failure or a row of margins for each point, and the seconds that the call took.

    A row follows `modes`, and is g alone where there are none. A call that `imported` modules, as
    a first one may, says little of the time that the next will take.
    """

    result: Any
    seconds: float
    modes: tuple[str, ...] = ()
    imported: bool = False


@dataclass(frozen=True)
class Callee:
    """The user's function, with what it takes to call it. `vectors` groups names into arrays."""

    function: Callable[..., Any]
    names: Sequence[str]
    constants: Mapping[str, float]
    vectorized: bool
    vectors: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def arguments(self, values: Any) -> dict[str, Any]:
        arguments = dict(zip(self.names, values, strict=True), **self.constants)
        for name, elements in self.vectors.items():
            arguments[name] = _array([arguments.pop(element) for element in elements])
        return arguments

    def call(self, point: Any, over: Callable[[], bool]) -> Outcome:
        """Call it at a list of numbers or, if it is vectorised, at an array of rows."""
        arguments = self.arguments([c.copy() for c in point.T] if self.vectorized else point)
        start, modules = now(), len(sys.modules)
        if isinstance(self.function, Launchable):
            try:
                result = self.function.run(arguments, over)
            except CallFailed as error:
                return Outcome(error.args[0], now() - start)
        else:
            try:
                result = self.function(**arguments)
            except (Exception, SystemExit) as error:
                return Outcome(Failure(described(error)), now() - start)
        seconds = now() - start
        imported = len(sys.modules) > modules and not isinstance(self.function, Launchable)
        if isinstance(result, float) and not self.vectorized:
            return Outcome([[float(result)]], seconds, (), imported)
        modes, parts = by_mode(result, sequences=not self.vectorized)
        labels = [f"limit_state, for its mode '{name}'," for name in modes] or ["limit_state"]
        if not self.vectorized:
            return Outcome([[*map(number, parts, labels)]], seconds, modes, imported)
        import numpy as np

        columns = [numbers(p, len(point), label) for p, label in zip(parts, labels, strict=True)]
        return Outcome(np.column_stack(columns), seconds, modes, imported)

    def __call__(
        self, points: Sequence[Any], seconds: float, cancelled: Any = None
    ) -> list[Outcome]:
        """A worker's task: several calls, none of which is wanted after `seconds`."""
        deadline = now() + seconds

        def over() -> bool:
            return now() >= deadline or (cancelled is not None and cancelled.is_set())

        return [self.call(point, over) for point in points]


def by_mode(result: Any, *, sequences: bool = True) -> tuple[tuple[str, ...], list[Any]]:
    """The names of the modes in what a function returned, and their margins.

    One number has no name, even in a list. The modes of a longer list are named 0, 1 and so on.
    """
    if isinstance(result, Mapping):
        names = tuple(map(str, result))
        if not names or len(set(names)) < len(names):
            raise InputError(f"limit_state must return a name for each mode, not {result!r:.80}")
        return names, list(result.values())
    is_sequence = isinstance(result, list | tuple) or getattr(result, "ndim", 0) == 1
    if sequences and is_sequence and len(result) > 1:
        return tuple(map(str, range(len(result)))), list(result)
    return (), [result]


def _array(elements: list[Any]) -> Any:
    """Numbers, columns of them or symbols, along the first axis."""
    import numpy as np

    if any(isinstance(element, np.ndarray) for element in elements):
        elements = list(np.broadcast_arrays(*elements))
    return np.array(elements)


def described(error: BaseException) -> str:
    """An error's kind and message, and the line of the user's own file that led to it."""
    text = f"{type(error).__name__}: {error!s:.500}".removesuffix(": ")
    frames = error.__traceback__ and error.__traceback__.tb_next
    if frames is None:
        return text
    file, line = frames.tb_frame.f_code.co_filename, frames.tb_lineno
    while frames := frames.tb_next:
        if frames.tb_frame.f_code.co_filename == file:
            line = frames.tb_lineno
    return f"{text}, on line {line} of {file}"


def number(result: Any, what: str = "limit_state") -> float:
    """What a function returned, as one float."""
    if isinstance(result, float | Real) and not isinstance(result, bool):
        return float(result)
    return float(numbers(result, 1, what)[0])


def numbers(result: Any, count: int, what: str = "limit_state") -> Any:
    """What a function returned, as a new array of `count` floats."""
    import numpy as np

    try:
        values = np.asarray(result)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype.kind == "c":  # a root of a negative Python float
        values = np.where(values.imag == 0, values.real, math.nan)
    if values.dtype.kind not in "iuf" or values.size != count:
        wanted = "one number" if count == 1 else f"{count} numbers, one for each point"
        raise InputError(f"{what} must return {wanted}, not {result!r:.80}")
    values = values.astype(float)
    if hasattr(result, "recordmask"):  # what lies under a masked entry is no value
        values[np.ma.getmaskarray(result)] = math.nan
    return values.reshape(count)

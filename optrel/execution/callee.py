"""One call of the user's code, in whichever process it is made.

A worker imports this module before its first call, so it leaves NumPy until a model needs it.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from optrel.errors import InputError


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

    @abstractmethod
    def run(self, inputs: Mapping[str, float], over: Callable[[], bool]) -> float:
        """g at `inputs`. Raises CallAbandoned soon after `over()` turns true."""

    @abstractmethod
    def check(self, names: Sequence[str]) -> None:
        """Raise InputError unless it can work with inputs of these names."""

    @abstractmethod
    def identity(self) -> tuple[Any, list[Any]]:
        """What defines it for a cache: plain data, and paths."""

    def __call__(self, /, **inputs: float) -> float:
        return self.run(inputs, lambda: False)


@dataclass(frozen=True)
class Outcome:
    """A number, an array of them or a Failure, and the seconds that the call took."""

    result: Any
    seconds: float


@dataclass(frozen=True)
class Callee:
    """The user's function, with what it takes to call it."""

    function: Callable[..., Any]
    names: Sequence[str]
    constants: Mapping[str, float]
    vectorized: bool

    def arguments(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.names, values, strict=True), **self.constants)

    def call(self, point: Any, over: Callable[[], bool]) -> Outcome:
        """Call it at a list of numbers or, if it is vectorised, at an array of rows."""
        arguments = self.arguments([c.copy() for c in point.T] if self.vectorized else point)
        start = time.perf_counter()
        if isinstance(self.function, Launchable):
            try:
                result: Any = self.function.run(arguments, over)
            except CallFailed as error:
                result = error.args[0]
            return Outcome(result, time.perf_counter() - start)
        try:
            result = self.function(**arguments)
        except (Exception, SystemExit) as error:
            return Outcome(Failure(described(error)), time.perf_counter() - start)
        result = numbers(result, len(point)) if self.vectorized else number(result)
        return Outcome(result, time.perf_counter() - start)

    def __call__(
        self, points: Sequence[Any], seconds: float, cancelled: Any = None
    ) -> list[Outcome]:
        """A worker's task: several calls, none of which is wanted after `seconds`."""
        deadline = time.monotonic() + seconds

        def over() -> bool:
            return time.monotonic() >= deadline or (cancelled is not None and cancelled.is_set())

        return [self.call(point, over) for point in points]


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

"""Real calls of the user's function."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.budget import Budget

_REMEMBERED = 200_000  # points; past this many, calls are evidently cheap
_CHUNK = 100_000


class Runner:
    """Calls a black box at rows of inputs, never twice at one point, and counts each call.

    Where the function raises or gives no finite number, the value is NaN and `reason` says why.
    """

    def __init__(
        self, box: BlackBox, names: Sequence[str], constants: Mapping[str, float], budget: Budget
    ) -> None:
        self.box, self.names, self.constants, self.budget = box, names, constants, budget
        self._known: dict[bytes, float] = {}
        self._reasons: dict[bytes, str] = {}

    def __call__(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, float) + 0.0  # so that −0 and 0 are one point
        if self.box.vectorized and len(x) > _REMEMBERED // 100:
            self.budget.require(len(x))
            return np.concatenate([self._many(x[i : i + _CHUNK]) for i in range(0, len(x), _CHUNK)])
        keys = [row.tobytes() for row in x]
        values = {key: self._known[key] for key in keys if key in self._known}
        fresh = {key: i for i, key in enumerate(keys) if key not in values}
        if fresh:
            self.budget.require(len(fresh))
            rows = x[list(fresh.values())]
            results = self._many(rows).tolist() if self.box.vectorized else map(self._one, rows)
            for key, value in zip(fresh, results, strict=True):
                values[key] = value
                if len(self._known) < _REMEMBERED:
                    self._known[key] = value
        return np.array([values[key] for key in keys], float)

    def reason(self, x: Array) -> str | None:
        """What the function raised at this point, if it raised."""
        return self._reasons.get((np.asarray(x, float) + 0.0).tobytes())

    def arguments(self, row: Array) -> dict[str, float]:
        return {**dict(zip(self.names, row.tolist(), strict=True)), **self.constants}

    def close(self) -> None:
        """Release whatever the calls held."""

    def _one(self, row: Array) -> float:
        self.budget.charge(1)
        try:
            result = self.box.function(**self.arguments(row))
        except Exception as error:
            self._note(row, error)
            return math.nan
        if isinstance(result, float):
            return result
        return float(_numbers(result, 1)[0])

    def _many(self, x: Array) -> Array:
        self.budget.charge(len(x))
        inputs = {name: x[:, i].copy() for i, name in enumerate(self.names)}
        try:
            result = self.box.function(**inputs, **self.constants)
        except Exception as error:
            if len(x) == 1:
                self._note(x[0], error)
                return np.array([math.nan])
            # One bad point must not spoil the batch: halve it until that point stands alone.
            return np.concatenate([self._many(half) for half in np.array_split(x, 2)])
        return _numbers(result, len(x))

    def _note(self, row: Array, error: Exception) -> None:
        if len(self._reasons) < _REMEMBERED:
            self._reasons[row.tobytes()] = f"{type(error).__name__}: {error}"


def _numbers(result: Any, count: int) -> Array:
    values = np.asarray(result)
    if values.dtype.kind == "c":  # a root of a negative Python float
        values = np.where(values.imag == 0, values.real, np.nan)
    if values.dtype.kind not in "iuf" or values.size != count:
        wanted = "one number" if count == 1 else f"{count} numbers, one for each point"
        raise InputError(f"limit_state must return {wanted}, not {result!r:.80}")
    return values.astype(float).reshape(count)


def user_gradient(
    function: Callable[..., Any], arguments: dict[str, float], order: Sequence[str], names: Sequence[str]
) -> list[float]:
    """The user's own derivatives in `names`. A sequence follows `order`, with or without constants."""
    try:
        result = function(**arguments)
    except Exception:
        return [math.nan] * len(names)
    if not isinstance(result, Mapping):
        values = np.ravel(result).tolist()
        labels = order if len(values) == len(order) else [name for name in order if name in names]
        if len(values) != len(labels):
            raise InputError(f"the gradient must give one number for each of: {', '.join(labels)}")
        result = dict(zip(labels, values, strict=True))
    if missing := [name for name in names if name not in result]:
        raise InputError(f"the gradient leaves out '{missing[0]}'")
    return [float(_numbers(result[name], 1)[0]) for name in names]

"""The gradient that the user gave with a black box."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.execution.cache import Kind
from optrel.execution.callee import described, number
from optrel.execution.failures import place
from optrel.execution.runner import Runner


class UserGradient:
    """Calls it once at each point, in this process. `order` is what a sequence follows."""

    def __init__(self, function: Callable[..., Any], order: Sequence[str], runner: Runner) -> None:
        self.calls = 0
        self._function, self._order, self._runner = function, order, runner
        self._names = runner.callee.names
        self._known: dict[bytes, Any] = {}
        self._warned = False

    def __call__(self, x: Array) -> Array:
        return np.array([self._at(row) for row in x + 0.0], float).reshape(x.shape)

    def _at(self, row: Array) -> Any:
        key, shelf = row.tobytes(), self._runner.shelf
        if key not in self._known and shelf:
            self._known.update(shelf.fetch(Kind.GRADIENT, {key: 0}))
        if key not in self._known:
            start = time.perf_counter()
            slopes = self._call(row) if np.isfinite(row).all() else None
            if shelf and slopes is not None:
                shelf.store(Kind.GRADIENT, [(key, slopes)], time.perf_counter() - start)
            self._known[key] = [math.nan] * len(row) if slopes is None else slopes
        return self._known[key]

    def _call(self, row: Array) -> list[float] | None:
        self._runner.budget.require()
        self.calls += 1
        try:
            result = self._function(**self._runner.callee.arguments(row.tolist()))
        except Exception as error:
            if not self._warned:
                where = place(self._names, row)
                self._runner.warnings.append(f"The gradient failed at {where}: {described(error)}")
            self._warned = True
            return None
        named = result if isinstance(result, Mapping) else self._named(result)
        for name in named:
            if name not in self._order:
                hint = suggest(name, self._order)
                raise InputError(f"the gradient has '{name}', which g does not take.{hint}")
        if missing := [name for name in self._names if name not in named]:
            raise InputError(f"the gradient leaves out '{missing[0]}'")
        return [number(named[name], "the gradient") for name in self._names]

    def _named(self, result: Any) -> dict[str, Any]:
        """A sequence may have entries for the constants, or not."""
        values = list(result) if isinstance(result, list | tuple) else np.ravel(result).tolist()
        varying = [name for name in self._order if name in self._names]
        labels = self._order if len(values) == len(self._order) else varying
        if len(values) != len(labels):
            raise InputError(f"the gradient must give one number for each of: {', '.join(labels)}")
        return dict(zip(labels, values, strict=True))

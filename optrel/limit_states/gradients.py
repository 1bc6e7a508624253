"""The gradient that the user gave with a black box."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.execution.budget import now
from optrel.execution.cache import Kind
from optrel.execution.callee import described, number, numbers
from optrel.execution.failures import place
from optrel.execution.runner import Runner
from optrel.execution.threads import users_threads


class UserGradient:
    """Calls it once at each point, in this process. `order` is what a sequence follows."""

    def __init__(self, function: Callable[..., Any], order: Sequence[str], runner: Runner) -> None:
        self.calls = 0
        self._function, self._order, self._runner = function, order, runner
        self._names = runner.callee.names
        self._known: dict[bytes, Any] = {}
        self._warned = False

    def __call__(self, x: Array) -> Array:
        """The derivatives, of shape (rows, modes, inputs)."""
        shape = len(x), self._runner.width, x.shape[1]
        if self._runner.modes is None:  # g has had no value anywhere
            return np.full(shape, np.nan)
        return np.array([self._at(row) for row in x + 0.0], float).reshape(shape)

    def _at(self, row: Array) -> Any:
        key, shelf = row.tobytes(), self._runner.shelf
        if key not in self._known and shelf:
            self._known.update(shelf.fetch(Kind.GRADIENT, {key: 0}))
        if key not in self._known:
            start = now()
            slopes = self._call(row) if np.isfinite(row).all() else None
            if shelf and slopes is not None:
                shelf.store(Kind.GRADIENT, [(key, slopes)], now() - start)
            self._known[key] = slopes or [math.nan] * (len(row) * self._runner.width)
        return self._known[key]

    def _call(self, row: Array) -> list[float] | None:
        self._runner.budget.require()
        self.calls += 1
        try:
            with users_threads():
                result = self._function(**self._runner.callee.arguments(row.tolist()))
        except Exception as error:
            if not self._warned:
                where = place(self._names, row)
                self._runner.warnings.append(f"The gradient failed at {where}: {described(error)}")
            self._warned = True
            return None
        return [slope for part in self._by_mode(result) for slope in self._slopes(part)]

    def _by_mode(self, result: Any) -> list[Any]:
        """A gradient for each mode: by its name, or in the modes' order."""
        modes = self._runner.modes
        if not modes:
            return [result]
        if isinstance(result, Mapping):
            named = {str(name): part for name, part in result.items()}
        else:
            parts = list(result) if np.iterable(result) else []
            named = dict(zip(modes, parts, strict=True)) if len(parts) == len(modes) else {}
        if sorted(named) == sorted(modes):
            return [named[name] for name in modes]
        raise InputError(f"the gradient must give one gradient for each mode: {', '.join(modes)}")

    def _slopes(self, result: Any) -> list[float]:
        named = dict(result) if isinstance(result, Mapping) else self._named(result)
        for name, elements in self._runner.callee.vectors.items():
            if name in named:
                values = numbers(named.pop(name), len(elements), f"the gradient in '{name}'")
                named.update(zip(elements, values, strict=True))
        for name in named:
            if name not in self._order:
                hint = suggest(name, self._order)
                raise InputError(f"the gradient has '{name}', which g does not take.{hint}")
        if missing := [name for name in self._names if name not in named]:
            raise InputError(f"the gradient leaves out '{missing[0]}'")
        return [number(named[name], "the gradient") for name in self._names]

    def _named(self, result: Any) -> dict[str, Any]:
        """A sequence may have entries for the constants, or not."""
        parts = result if isinstance(result, list | tuple) else [result]
        values = [value for part in parts for value in np.ravel(part).tolist()]
        varying = [name for name in self._order if name in self._names]
        labels = self._order if len(values) == len(self._order) else varying
        if len(values) != len(labels):
            raise InputError(f"the gradient must give one number for each of: {', '.join(labels)}")
        return dict(zip(labels, values, strict=True))

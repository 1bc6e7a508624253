"""Functions inside a graph that are known only by their numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from optrel.arrays import Array


class External:
    """A function of several arguments, which may be floats or arrays that broadcast.

    Derivatives are central differences with steps relative to each argument, which suits the
    smooth special functions that this base class serves.
    """

    pure = True  # free to call, so that constant arguments fold and a Hessian is affordable
    rises = False  # with its first argument

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name = name
        self._function = function

    def value(self, *args: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._function(*args)

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        """The derivatives in the `wanted` arguments, along the first axis."""
        return np.array([self._difference(self.value, i, args, 6e-6) for i in wanted])

    def hessian(self, wanted: tuple[int, ...], *args: Any) -> Array:
        """The second derivatives in the `wanted` arguments, row by row along the first axis."""

        def gradient(*point: Any) -> Array:
            return self.gradient(wanted, *point)

        return np.concatenate([self._difference(gradient, i, args, 2e-4) for i in wanted])

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        """The length over which argument `index` changes the function markedly."""
        size = np.abs(args[index])
        return np.where(size > 0, size, 1.0)

    def _difference(
        self, function: Callable[..., Any], index: int, args: tuple[Any, ...], share: float
    ) -> Any:
        step = share * self.step(index, args)
        ahead, behind = (
            function(*args[:index], args[index] + move, *args[index + 1 :])
            for move in (step, -step)
        )
        return (ahead - behind) / (2 * step)

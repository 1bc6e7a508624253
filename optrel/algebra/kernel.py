"""Graphs compiled into straight-line Python, for one point or for whole arrays.

The source that is compiled holds only slot numbers and the names in this file. No text of the
user's reaches it.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np

from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, ordered
from optrel.arrays import Array

_NESTING = 12  # operations to a line, which keeps Python's own compiler far from its limits
_TERMS = 40  # of a sum in one line, for the same reason
_LEAST_WIDTH = 256  # points at a time; with fewer, Python's overhead would rule
_CELLS = 4_000_000  # numbers alive at once while a batch is evaluated


def _where(test: float, then: float, otherwise: float, strict: bool) -> float:
    if test != test:
        return math.nan
    return then if test < 0 or (test == 0 and not strict) else otherwise


def _where_array(test: Any, then: Any, otherwise: Any, strict: bool) -> Any:
    chosen = np.where(test < 0 if strict else test <= 0, then, otherwise)
    return np.where(np.isnan(test), np.nan, chosen)


_SCALAR: dict[str, Any] = {
    **{name: function.scalar for name, function in FUNCTIONS.items()},
    "pow": math.pow,
    "min": lambda *x: math.nan if any(v != v for v in x) else min(x),
    "max": lambda *x: math.nan if any(v != v for v in x) else max(x),
    "where": _where,
    "gate": lambda a, b: 0.0 if a == 0 or b == 0 else a * b,
    "inf": math.inf,
    "nan": math.nan,
}
_ARRAY: dict[str, Any] = {
    **_SCALAR,
    **{name: function.array for name, function in FUNCTIONS.items()},
    "pow": np.power,
    "min": lambda *x: reduce(np.minimum, x),
    "max": lambda *x: reduce(np.maximum, x),
    "where": _where_array,
    "gate": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
}


class Kernel:
    """Several outputs as a function of the symbols `keys`. An undefined output is NaN or ±inf.

    Without `keys`, each symbol's key is its own position among the values.
    """

    def __init__(self, outputs: Sequence[Node], keys: Sequence[Hashable] | None = None) -> None:
        self.size = len(outputs)
        slots = None if keys is None else {key: i for i, key in enumerate(keys)}
        source, externals, self._lines = _source(outputs, slots)
        self.is_closed = not externals  # whether it is a closed form
        self.is_pure = all(function.pure for function in externals.values())
        scope: dict[str, Any] = {}
        exec(compile(source, "<kernel>", "exec"), scope)
        code = scope["kernel"].__code__
        self._scalar = FunctionType(code, {**_SCALAR, **externals})
        self._array = FunctionType(code, {**_ARRAY, **externals})

    def point(self, values: Sequence[float]) -> list[float]:
        """The outputs at one point, given as Python floats."""
        try:
            if self.is_closed:
                return self._scalar(values)
            with np.errstate(all="ignore"):  # an external function returns NumPy numbers
                return [float(output) for output in self._scalar(values)]
        except (ArithmeticError, ValueError):
            return self.batch(np.array(values, float)[:, None])[:, 0].tolist()

    def batch(self, columns: Array, rest: Iterable[Any] = ()) -> Array:
        """The outputs, of shape (outputs, points), from values of shape (keys, points).

        `rest` holds the last keys instead, each as a row or as one number for all the points.
        """
        count = columns.shape[1]
        out = np.empty((self.size, count))
        width = max(_LEAST_WIDTH, _CELLS // (self._lines + 1)) if self.is_pure else max(count, 1)
        with np.errstate(all="ignore"):
            for first in range(0, count, width):
                part = slice(first, first + width)
                given = [*columns[:, part], *(v[part] if v.ndim else v for v in rest)]
                for row, values in zip(out, self._array(given), strict=True):
                    row[part] = values
        return out


def _source(
    outputs: Sequence[Node], slots: dict[Hashable, int] | None
) -> tuple[str, dict[str, Any], int]:
    """The text of the function, the externals that it names, and its count of lines."""
    number: dict[Node, int] = {}
    distinct: dict[tuple[Any, ...], int] = {}
    uses: Counter[int] = Counter()
    for current in ordered(outputs):
        key: tuple[Any, ...] = (current.op, current.value, *[number[arg] for arg in current.args])
        if key not in distinct:
            distinct[key] = len(distinct)
            uses.update(key[2:])
        number[current] = distinct[key]
    uses.update(number[output] for output in outputs)

    lines: list[str] = []
    externals: dict[Any, str] = {}
    texts: list[str] = []
    depths: list[int] = []

    def stored(text: str) -> str:
        lines.append(f" t{len(lines)}={text}")
        return f"t{len(lines) - 1}"

    for index, (op, value, *args) in enumerate(distinct):
        parts = [texts[arg] for arg in args]
        depth = 1 + max((depths[arg] for arg in args), default=0)
        if op == "const":
            text, depth = f"({value!r})", 0
        elif op == "symbol":
            text = f"v[{int(value) if slots is None else slots[value]}]"
        elif op == "add":
            while len(parts) > _TERMS:
                starts = range(0, len(parts), _TERMS)
                parts = [stored("+".join(parts[i : i + _TERMS])) for i in starts]
            text = f"({'+'.join(parts)})"
        elif op in ("call", "gradient", "hessian"):
            function = value if op == "call" else value[0]
            name = externals.setdefault(function, f"f{len(externals)}")
            start = "value(" if op == "call" else f"{op}({value[1]!r},"
            text = f"{name}.{start}{','.join(parts)})"
        else:
            text = _operation(op, value, parts)
        if depth and (uses[index] > 1 or depth > _NESTING):
            text, depth = stored(text), 0
        texts.append(text)
        depths.append(depth)
    result = ",".join(texts[number[output]] for output in outputs)
    source = "\n".join(["def kernel(v):", *lines, f" return [{result}]"])
    return source, {name: function for function, name in externals.items()}, len(lines)


def _operation(op: str, value: Any, parts: list[str]) -> str:
    if op == "mul":
        return f"({parts[0]}*{parts[1]})"
    if op == "div":
        return f"({parts[0]}/{parts[1]})"
    if op == "pow" and parts[1] == "(2.0)":
        return f"({parts[0]}**2)"
    if op == "item":
        return f"{parts[0]}[{int(value)}]"
    if op == "where":
        return f"where({','.join(parts)},{bool(value)})"
    return f"{op}({','.join(parts)})"


def columns(*blocks: Array) -> tuple[Array, tuple[int, ...]]:
    """Blocks of shape (..., k) that broadcast, as a kernel's columns, and their common shape."""
    shape = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))
    out = np.empty((sum(block.shape[-1] for block in blocks), *shape))
    first = 0
    for block in blocks:
        np.moveaxis(out[first : first + block.shape[-1]], 0, -1)[...] = block
        first += block.shape[-1]
    return out.reshape(len(out), int(np.prod(shape))), shape

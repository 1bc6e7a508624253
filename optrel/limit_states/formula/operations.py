"""The functions that formulas and traced models may use, as graphs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, apply, extreme, total, where


@dataclass(frozen=True)
class Operation:
    """How to build a function's graph, and its count of arguments. None means two or more."""

    build: Callable[..., Node]
    arguments: int | None = 1


def _extreme(op: str, *terms: Node) -> Node:
    # Nested extremes are flattened, so repeats would double at each step of a definition.
    flat = extreme(op, terms)
    return extreme(op, dict.fromkeys(flat.args)) if flat.op == op else flat


def _sign(x: Node) -> Node:
    return where(x, -1, where(x, 0, 1), strict=True)


def _atan2(y: Node, x: Node) -> Node:
    left = where(y, -math.pi / 2, math.pi / 2, strict=True) - apply("atan", x / y)
    return where(x, left, apply("atan", y / x))


def _clip(x: Node, low: Node, high: Node) -> Node:
    return _extreme("min", _extreme("max", x, low), high)


OPERATIONS = {
    **{name: Operation(partial(apply, name)) for name in FUNCTIONS},
    "log10": Operation(lambda x: apply("log", x) / math.log(10)),
    "log2": Operation(lambda x: apply("log", x) / math.log(2)),
    "log1p": Operation(lambda x: apply("log", 1 + x)),
    "expm1": Operation(lambda x: apply("exp", x) - 1),
    "exp2": Operation(lambda x: 2**x),
    "erfc": Operation(lambda x: 2 * apply("ndtr", -math.sqrt(2) * x)),
    "square": Operation(lambda x: x**2),
    "cbrt": Operation(lambda x: _sign(x) * apply("abs", x) ** (1 / 3)),
    "cot": Operation(lambda x: apply("cos", x) / apply("sin", x)),
    "sign": Operation(_sign),
    "radians": Operation(lambda x: x * (math.pi / 180)),
    "degrees": Operation(lambda x: x * (180 / math.pi)),
    "pow": Operation(lambda x, y: x**y, 2),
    "atan2": Operation(_atan2, 2),
    "clip": Operation(_clip, 3),
    "hypot": Operation(lambda *sides: apply("sqrt", total(x**2 for x in sides)), None),
    "min": Operation(partial(_extreme, "min"), None),
    "max": Operation(partial(_extreme, "max"), None),
}
_OTHER_NAMES = {
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "power": "pow",
    "float_power": "pow",
    "minimum": "min",
    "maximum": "max",
    "deg2rad": "radians",
    "rad2deg": "degrees",
    **{f"arc{f}": f"a{f}" for f in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
OPERATIONS |= {other: OPERATIONS[name] for other, name in _OTHER_NAMES.items()}

"""The functions of one argument that a graph may hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Function:
    """One function on a float and on an array, and the closed range on which it is defined."""

    scalar: Callable[[float], float]
    array: Callable[[Any], Any]
    domain: tuple[float, float] = (-math.inf, math.inf)


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return function


def _ndtr(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


def _log_ndtr(x: float) -> float:
    return math.log1p(-_ndtr(-x)) if x > 0 else math.log(_ndtr(x))


FUNCTIONS = {
    "sqrt": Function(math.sqrt, np.sqrt, (0, math.inf)),
    "exp": Function(math.exp, np.exp),
    "log": Function(math.log, np.log, (0, math.inf)),
    "sin": Function(math.sin, np.sin),
    "cos": Function(math.cos, np.cos),
    "tan": Function(math.tan, np.tan),
    "asin": Function(math.asin, np.arcsin, (-1, 1)),
    "acos": Function(math.acos, np.arccos, (-1, 1)),
    "atan": Function(math.atan, np.arctan),
    "sinh": Function(math.sinh, np.sinh),
    "cosh": Function(math.cosh, np.cosh),
    "tanh": Function(math.tanh, np.tanh),
    "asinh": Function(math.asinh, np.arcsinh),
    "acosh": Function(math.acosh, np.arccosh, (1, math.inf)),
    "atanh": Function(math.atanh, np.arctanh, (-1, 1)),
    "abs": Function(abs, np.abs),
    "floor": Function(lambda x: float(math.floor(x)), np.floor),
    "ceil": Function(lambda x: float(math.ceil(x)), np.ceil),
    "erf": Function(math.erf, _special("erf")),
    "ndtr": Function(_ndtr, _special("ndtr")),
    "log_ndtr": Function(_log_ndtr, _special("log_ndtr")),
}

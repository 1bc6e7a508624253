"""Where a graph is defined: its poles, and the edges of its functions' domains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, apply, fold, ordered

Range = tuple[float, float]
_ALL = (-math.inf, math.inf)
_RISING = ("sqrt", "exp", "log", "atan", "sinh", "tanh", "asinh", "erf", "ndtr", "floor", "ceil")


@dataclass(frozen=True)
class Hazard:
    """The graph is undefined where `term` lies between `low` and `high`."""

    term: Node
    low: float
    high: float
    cause: str
    is_open: bool = False  # whether the ends themselves are harmless

    def may_occur(self, ranges: Mapping[Any, Range]) -> bool:
        """False only if the hazard cannot occur while the symbols keep to their ranges."""
        low, high = enclosure(self.term, ranges)
        if self.is_open:
            return not (high <= self.low or low >= self.high)
        return not (high < self.low or low > self.high)


def hazards(roots: Sequence[Node]) -> list[Hazard]:
    """Every way in which the roots can be undefined, innermost first."""
    found = []
    for current in ordered(roots):
        op, args = current.op, current.args
        if op == "div":
            found.append(Hazard(args[1], 0, 0, "has a pole"))
        elif op == "tan":
            found.append(Hazard(apply("cos", args[0]), 0, 0, "has a pole"))
        elif op == "pow":
            power = args[1].value if args[1].op == "const" else math.nan
            if not power.is_integer():
                cause = "raises a number below zero to a power"
                found.append(Hazard(args[0], -math.inf, 0, cause, is_open=power > 0))
            elif power < 0:
                found.append(Hazard(args[0], 0, 0, "has a pole"))
        elif op in FUNCTIONS:
            low, high = FUNCTIONS[op].domain
            cause, is_open = f"leaves the domain of {op}", op not in ("log", "atanh")
            found += [Hazard(args[0], -math.inf, low, cause, is_open)] * (low > -math.inf)
            found += [Hazard(args[0], high, math.inf, cause, is_open)] * (high < math.inf)
    return [hazard for hazard in found if hazard.term.op != "const"]


def enclosure(root: Node, ranges: Mapping[Any, Range]) -> Range:
    """An interval that holds every value of the root, by interval arithmetic."""

    def visit(current: Node, args: list[Range]) -> Range:
        if current.op == "symbol":
            return ranges[current.value]
        try:
            low, high = _enclose(current, args)
        except (ArithmeticError, ValueError):
            return _ALL
        return (low, high) if low <= high else _ALL

    return fold([root], visit)[0]


def _hull(values: list[float]) -> Range:
    return _ALL if any(map(math.isnan, values)) else (min(values), max(values))


def _enclose(current: Node, args: list[Range]) -> Range:
    op = current.op
    if op == "const":
        return current.value, current.value
    lows, highs = zip(*args, strict=True)
    low, high = args[0]
    if op == "add":
        return sum(lows), sum(highs)
    if op == "mul" and current.args[0] is not current.args[1]:
        return _hull([a * b for a in args[0] for b in args[1]])
    if op == "div" and not args[1][0] <= 0 <= args[1][1]:
        return _hull([a / b for a in args[0] for b in args[1]])
    if op in ("mul", "abs") or (op == "pow" and current.args[1].op == "const"):
        power = {"mul": 2.0, "abs": 1.0}.get(op) or args[1][0]
        if power < 0 and low <= 0 <= high:
            return _ALL
        ends = [abs(x) if op == "abs" else math.pow(x, power) for x in (low, high)]
        return _hull([*ends, 0.0] if low < 0 < high else ends)
    if op in ("min", "max"):
        pick = min if op == "min" else max
        return pick(lows), pick(highs)
    if op == "where":
        return min(lows[1:]), max(highs[1:])
    if op in _RISING:
        return FUNCTIONS[op].scalar(low), FUNCTIONS[op].scalar(high)
    return (-1, 1) if op in ("sin", "cos") else _ALL

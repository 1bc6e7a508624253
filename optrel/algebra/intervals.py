"""Interval arithmetic on many boxes at once. NaN marks a box where a graph may be undefined."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, fold

Range = tuple[Any, Any]


# The relative error of an operation: that of IEEE 754, and a generous one for library functions.
_ROUNDING, FUNCTION_ERROR = 2.0**-51, 1e-13
_LEAST, _GREATEST = 1e-300, 1e308
_EXACT = ("min", "max", "where", "abs", "floor", "ceil")


def enclosures(roots: Sequence[Node], ranges: Mapping[Any, Range]) -> list[Range]:
    """For each root, arrays (low, high) that hold all its values in each box, up to rounding."""

    def visit(current: Node, args: list[Range]) -> Range:
        if current.op == "const":
            return np.float64(current.value), np.float64(current.value)
        low, high = ranges[current.value] if current.op == "symbol" else _enclose(current, args)
        return _unless(np.isnan(low) | np.isnan(high), (low, high))

    with np.errstate(all="ignore"):
        return fold(roots, visit)


def rounded_outwards(current: Node, args: list[Range]) -> Range:
    """The range of one operation with room for its rounding. Either end may be the NaN."""
    op, first = current.op, current.args[0]
    if op == "add":
        low, high = args[0]
        for other in args[1:]:
            low, high = widened((low + other[0], high + other[1]), _ROUNDING)
        return low, high
    if op == "mul" and first.op == "const":
        ends = args[1] if first.value > 0 else args[1][::-1]
        return widened((first.value * ends[0], first.value * ends[1]), _ROUNDING)
    low, high = _enclose(current, args)
    if op in _EXACT:
        return low, high
    if op in ("sin", "cos"):  # the phase is rounded, and not the result alone
        slack = FUNCTION_ERROR * (1 + np.abs(args[0][0]) + np.abs(args[0][1]))
        return np.maximum(low - slack, -1.0), np.minimum(high + slack, 1.0)
    if op == "tan":  # beside a pole, rounding may have told the wrong branch
        is_steep = np.maximum(-low, high) * (1 + np.abs(args[0][0])) > 1e12
        low, high = _unless(is_steep | (low > high), (low, high))
    if op in ("exp", "ndtr"):  # which may have underflowed
        high = np.maximum(high, _LEAST)
    low, high = np.minimum(low, _GREATEST), np.maximum(high, -_GREATEST)
    return widened((low, high), _ROUNDING if op in ("mul", "div") else FUNCTION_ERROR)


def widened(ends: Range, share: float) -> Range:
    """Each end moved outwards by a share of its size. A zero and an infinity stay as they are."""
    low, high = ends
    return low * (1 - np.copysign(share, low)), high * (1 + np.copysign(share, high))


def _hull(*values: Any) -> Range:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _unless(unknown: Any, known: Range) -> Range:
    return np.where(unknown, np.nan, known[0]), np.where(unknown, np.nan, known[1])


def _holds_zero(a: Range) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _size(a: Range) -> Range:
    low, high = _hull(np.abs(a[0]), np.abs(a[1]))
    return np.where(_holds_zero(a), 0.0, low), high


def _sine(low: Any, high: Any) -> Range:
    def passes(phase: float) -> Any:
        return np.floor((high - phase) / (2 * np.pi)) >= np.ceil((low - phase) / (2 * np.pi))

    least, most = _hull(np.sin(low), np.sin(high))
    return np.where(passes(-np.pi / 2), -1.0, least), np.where(passes(np.pi / 2), 1.0, most)


def _power(base: Range, power: float) -> Range:
    ends = _size(base) if power % 2 == 0 else base
    return _unless(_holds_zero(base) & (power < 0), _hull(*(np.power(e, power) for e in ends)))


def _enclose(current: Node, args: list[Range]) -> Range:
    op, a = current.op, args[0]
    lows, highs = zip(*args, strict=True)
    if op == "add":
        return sum(lows), sum(highs)
    if op == "mul" and current.args[0] is current.args[1]:
        return _power(a, 2)
    if op in ("mul", "gate"):
        return _hull(*(x * y for x in a for y in args[1]))
    if op == "div":
        return _unless(_holds_zero(args[1]), _hull(*(x / y for x in a for y in args[1])))
    if op == "pow" and current.args[1].op == "const":
        return _power(a, current.args[1].value)
    if op == "pow":
        return _unless(a[0] <= 0, _hull(*(np.power(x, y) for x in a for y in args[1])))
    if op in ("min", "max"):
        pick = np.minimum if op == "min" else np.maximum
        return reduce(pick, lows), reduce(pick, highs)
    if op == "where":
        always, never = (a[1] < 0, a[0] >= 0) if current.value else (a[1] <= 0, a[0] > 0)
        ends = zip(args[1], args[2], _hull(*args[1], *args[2]), strict=True)
        low, high = (np.where(always, x, np.where(never, y, both)) for x, y, both in ends)
        return _unless(np.isnan(a[0]), (low, high))
    if op in ("sin", "cos"):
        phase = np.pi / 2 * (op == "cos")
        return _sine(a[0] + phase, a[1] + phase)
    if op == "tan":
        branches = [np.floor(end / np.pi + 0.5) for end in a]
        return _unless(branches[0] != branches[1], (np.tan(a[0]), np.tan(a[1])))
    if op in FUNCTIONS:  # each of the others is monotone, or even and monotone in |x|
        return _hull(*map(FUNCTIONS[op].array, _size(a) if op in ("abs", "cosh") else a))
    if op == "call" and current.value.rises and all(arg.op == "const" for arg in current.args[1:]):
        return current.value.value(*lows), current.value.value(*highs)
    return np.nan, np.nan

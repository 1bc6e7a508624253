"""Affine forms that lie below a graph, on many boxes at once.

Intervals enclose every node. A pass from the root to the symbols then replaces each operation by a
plane on the side that its weight asks for: a tangent or a chord where its curvature has one sign,
and McCormick's (1976) planes for a product. This is the linear relaxation of Zhang et al. (2018).
Each plane is chosen to be tight at a reference point, which has no bearing on its validity.

A range holds three rows of boxes: the box itself, the likely part of it, and the reference point.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import ZERO, Node, apply, fold, symbol
from optrel.algebra.intervals import FUNCTION_ERROR, Range, enclosures, rounded_outwards, widened
from optrel.arrays import Array

MARGIN = 1e-12  # for rounding, as a share of the size of every term that enters a form
# Two more operations, which are only ever bounded from one side.
LOG_SUM_EXP, LOG_ABOVE = "log_sum_exp", "log_above"
_BENDS = {"exp": 1, "cosh": 1, "abs": 1, "log": -1, LOG_ABOVE: -1, "sqrt": -1, "acosh": -1}
_UNDEFINED = 1e30  # the gap of an operation that may have no value
_TINY = 1e-300


@dataclass
class Form:
    """constant + Σ slopes[key] · symbol(key), with an entry for each box.

    `gaps` says how far the form typically lies below the graph, by the symbol whose width is to
    blame. It only guides the choice of a split.
    """

    constant: Array
    slopes: dict[Any, Array]
    gaps: dict[Any, Array]


def normalised(roots: Sequence[Node]) -> list[Node]:
    """The graphs with equal parts merged, and in the few operations that have planes."""
    known: dict[tuple[Any, ...], Node] = {}

    def one(op: str, args: Sequence[Node], value: Any = None) -> Node:
        return known.setdefault((op, value, *args), Node(op, tuple(args), value))

    def product(a: Node, b: Node) -> Node:
        """With a constant factor of either side in front."""
        for own, other in ((a, b), (b, a)):
            if own.op == "mul" and own.args[0].op == "const" and other.op != "const":
                inner = product(own.args[1], other) if own is a and a.args[1].op != "mul" else None
                return one("mul", [own.args[0], inner or one("mul", [own.args[1], other])])
        return one("mul", [a, b])

    def visit(current: Node, args: list[Node]) -> Node:
        op = current.op
        if op == "div" and args[1].op == "const" and 1e-300 < abs(args[1].value) < 1e300:
            return one("div", args)
        if op == "div":
            inverse = one("pow", [args[1], one("const", (), -1.0)])
            return inverse if args[0].equals(1) else product(args[0], inverse)
        if op == "mul" and args[0] is args[1]:
            return one("pow", [args[0], one("const", (), 2.0)])
        if op == "mul":
            return product(*args)
        if op == "pow" and args[0].op == "const":
            return one("exp", [one("mul", [apply("log", args[0]), args[1]])])
        if op == "pow" and args[1].op != "const":
            return one("exp", [one("mul", [one("log", args[:1]), args[1]])])
        if op in ("min", "max"):
            return reduce(lambda a, b: one(op, [a, b]), args)
        return one(op, args, current.value)

    return fold(roots, visit)


class Relaxation:
    """The ranges of the nodes in `order`, which `normalised` made, given those of the symbols."""

    def __init__(self, order: Sequence[Node], symbols: Mapping[Any, Range], count: int) -> None:
        self.count = count
        self.ranges: dict[Node, Range] = {}
        ranges = self.ranges
        for current in order:
            op, args = current.op, [ranges[arg] for arg in current.args]
            if op == "const":
                ranges[current] = np.float64(current.value), np.float64(current.value)
            elif op == "symbol":
                ranges[current] = symbols[current.value]
            elif op == LOG_SUM_EXP:
                low, high = (reduce(np.logaddexp, ends) for ends in zip(*args, strict=True))
                ranges[current] = widened((low - MARGIN, high + MARGIN), FUNCTION_ERROR)
            elif op == LOG_ABOVE:
                low, high = (np.log(np.maximum(end, _TINY)) for end in args[0])
                ranges[current] = widened((low, high), FUNCTION_ERROR)
            else:
                low, high = rounded_outwards(current, args)
                is_defined = low <= high
                if not is_defined.all():
                    low, high = (np.where(is_defined, end, np.nan) for end in (low, high))
                ranges[current] = low, high

    def lower(
        self,
        order: Sequence[Node],
        weights: Mapping[Node, Any],
        blame: Mapping[Node, Array] | None = None,
    ) -> Form:
        """A form below Σ weight · node. `order` lists the nodes under these, and `blame` the gaps
        that the widths of these nodes have caused already."""
        form = Form(np.zeros(self.count), {}, {})
        weight: dict[Node, Any] = defaultdict(float, weights)
        gap: dict[Node, Any] = defaultdict(float, blame or {})
        size = np.zeros(self.count)
        for current in reversed(order):
            own = weight[current] + np.zeros(self.count)
            if current.op == "symbol":
                form.slopes[current.value], form.gaps[current.value] = own, gap[current] + 0 * size
            if current.op in ("symbol", "const"):
                continue
            offset, slopes, miss, shares = self._plane(current, own)
            form.constant += (term := _product(own, offset))
            size += np.abs(term)
            blamed = gap[current] + miss
            for arg, slope, share in zip(current.args, slopes, shares, strict=True):
                if slope is None:
                    continue
                part = own * slope
                if arg.op == "const":
                    form.constant += part * arg.value
                    size += np.abs(part * arg.value)
                    continue
                low, high = self.ranges[arg]
                size += _product(np.abs(part), np.maximum(-low[0], high[0]))
                weight[arg], gap[arg] = weight[arg] + part, gap[arg] + share * blamed
        form.constant -= MARGIN * size
        return form

    def _plane(self, current: Node, weight: Array) -> tuple[Any, Sequence[Any], Any, Sequence[Any]]:
        """The offset and the slopes of a plane, its gap, and each argument's share of the blame."""
        op, args = current.op, current.args
        ranges = [self.ranges[arg] for arg in args]
        if op == "add":
            return 0.0, [1.0] * len(args), 0.0, _shares([_width(own) for own in ranges])
        if op == "mul" and args[0].op == "const":
            return 0.0, [None, args[0].value], 0.0, [0.0, 1.0]
        if op == "div":
            return 0.0, [1 / args[1].value, None], 0.0, [1.0, 0.0]
        side = np.where(weight < 0, -1.0, 1.0)  # side · plane ≤ side · node
        rule = _RULES.get(op, _of_function)
        offset, slopes, miss, shares = rule(current, ranges, side)
        # Where the plane is worse than the node's own range, or is no number, the range serves.
        low, high = self.ranges[current]
        level, at = np.where(side > 0, low[0], high[0]), offset
        for slope, (ends, _) in zip(slopes, ranges, strict=True):
            at = at if slope is None else at + _product(slope, _row(ends, 2))
        if (is_level := ~(side * at >= side * level) | np.isinf(at)).any():
            offset = np.where(is_level, level, offset)
            slopes = [None if s is None else np.where(is_level, 0.0, s) for s in slopes]
            miss = np.where(is_level, side * ((low[1] + high[1]) / 2 - level), miss)
        miss = np.abs(weight * miss)
        if not (is_known := np.isfinite(miss)).all():
            begins = np.isfinite(sum(_width(own, as_is=True) for own in ranges))
            is_decisive = begins & (np.isnan(low[0]) | (weight != 0))
            miss = np.where(is_known, miss, _UNDEFINED * is_decisive)
        return offset, slopes, miss, shares


def _row(end: Any, row: int) -> Any:
    return end[row] if np.ndim(end) else end


def _product(factor: Any, other: Any) -> Any:
    """In which a factor of zero outweighs NaN and infinity: that part has no say."""
    product = factor * other
    return product if np.isfinite(product).all() else np.where(factor == 0, 0.0, product)


def _width(ends: Range, *, as_is: bool = False) -> Any:
    width = _row(ends[1], 0) - _row(ends[0], 0)
    return width if as_is else np.fmin(width, 1e100)


def _shares(widths: Sequence[Any]) -> list[Any]:
    whole = sum(widths) + _TINY
    return [width / whole for width in widths]


def _of_product(current: Node, ranges: list[Range], side: Array) -> tuple[Any, ...]:
    """ab − (qa + pb − pq) = (a − p)(b − q), which has one sign where (p, q) is a corner."""
    (a_low, a_high), (b_low, b_high) = ranges
    a, b = a_low[2], b_low[2]
    q, other = (
        np.where(side > 0, *ends) for ends in ((b_low[0], b_high[0]), (b_high[0], b_low[0]))
    )
    first, second = np.abs((a - a_low[0]) * (b - q)), np.abs((a - a_high[0]) * (b - other))
    ratio = (first + _TINY) / (second + _TINY)
    share = 1 / (1 + ratio * ratio)  # of the first corner
    offset = -(share * a_low[0] * q + (1 - share) * a_high[0] * other)
    offset -= side * MARGIN * np.maximum(-a_low[0], a_high[0]) * np.maximum(-b_low[0], b_high[0])
    slopes = [share * q + (1 - share) * other, share * a_low[0] + (1 - share) * a_high[0]]
    spread = (a_high[1] - a_low[1]) * (b_high[1] - b_low[1]) / 8
    widths = [np.abs(b) * _width(ranges[0]), np.abs(a) * _width(ranges[1])]
    shares = _shares([np.sqrt(np.fmin(width, 1e100)) for width in widths])
    return offset, slopes, share * first + (1 - share) * second + spread, shares


def _of_extreme(current: Node, ranges: list[Range], side: Array) -> tuple[Any, ...]:
    """max(a, b) is above either argument, and below the chord over the range of a − b."""
    sign = 1.0 if current.op == "max" else -1.0
    (a_low, a_high), (b_low, b_high) = ranges if sign > 0 else ranges[::-1]  # −min = max(−a, −b)
    least, most = widened((a_low - b_high, a_high - b_low), MARGIN)
    is_chord = sign * side < 0
    chord = np.clip(np.nan_to_num(most[0] / (most[0] - least[0]), nan=0.5), 0, 1)
    share = np.where(is_chord, chord, least[2] > 0)
    rise = is_chord * np.maximum(np.maximum((1 - share) * most[0], -share * least[0]), 0)
    misses = [np.maximum((1 - share) * d, -share * d) - rise for d in (least[1], most[1], most[2])]
    slopes = [share, 1 - share]
    shares = _shares([(s + 0.2) * _width(own) for s, own in zip(slopes, ranges, strict=True)])
    return sign * rise, slopes, sum(map(np.abs, misses)) / 3, shares


def _of_choice(current: Node, ranges: list[Range], side: Array) -> tuple[Any, ...]:
    low, high = ranges[0][0][0], ranges[0][1][0]
    always, never = (high < 0, low >= 0) if current.value else (high <= 0, low > 0)
    is_open = ~(always | never)
    shares = [is_open * 0.8, always + 0.1 * is_open, never + 0.1 * is_open]
    return np.where(is_open, np.nan, 0.0), [0.0, always * 1.0, never * 1.0], 0.0, shares


def _of_log_sum(current: Node, ranges: list[Range], side: Array) -> tuple[Any, ...]:
    """log Σ exp(aᵢ) ≥ Σ wᵢ (aᵢ − log wᵢ) for any weights that add up to one, by Jensen."""
    at = np.array([_row(low, 2) + 0 * side for low, _ in ranges])
    weights = np.maximum(np.exp(at - np.logaddexp.reduce(at)), _TINY)
    weights /= weights.sum(axis=0)
    offset = np.where(side > 0, -(weights * np.log(weights)).sum(axis=0) - MARGIN, np.nan)
    spreads = [
        w * (1 - w) * (_row(high, 1) - _row(low, 1)) ** 2 / 8
        for w, (low, high) in zip(weights, ranges, strict=True)
    ]
    return offset, weights, sum(spreads), _shares(spreads)


def _of_function(current: Node, ranges: list[Range], side: Array) -> tuple[Any, ...]:
    """A tangent or the chord, moved by as much as the range of the second derivative demands."""
    op, (low, high), rest = current.op, ranges[0], len(ranges) - 1
    if op in ("floor", "ceil") or (op not in FUNCTIONS and op not in ("pow", LOG_ABOVE)):
        return side * np.nan, [0.0] * len(ranges), 0.0, _shares([_width(own) for own in ranges])
    power = current.args[1].value if op == "pow" else 0.0
    points = np.array([low[0], high[0], low[1], high[1], np.clip(low[2], low[0], high[0])])
    a, b, at = points[0], points[1], points[4]
    values, slope = _values(op, power, points)
    least, most = _bends(op, power, a, b)
    least, most = np.where(side > 0, least, -most), np.where(side > 0, most, -least)
    tangent = values[4] - slope * at
    tangent += side * _product(np.minimum(least, 0), np.maximum(at - a, b - at) ** 2 / 2)
    rise = (values[1] - values[0]) / np.maximum(b - a, _TINY)
    chord = values[0] - rise * a - side * _product(np.maximum(most, 0), (b - a) ** 2 / 8)
    is_chord = side * (chord + rise * at) > np.nan_to_num(
        side * (tangent + slope * at), nan=-np.inf
    )
    offset, slope = np.where(is_chord, chord, tangent), np.where(is_chord, rise, slope)
    ends = np.where(is_chord, np.abs(values[0]) + np.abs(values[1]), np.abs(values[4]))
    offset -= side * MARGIN * ends
    miss = np.abs(values[2:] - offset - slope * points[2:]).mean(axis=0)
    return offset, [slope, *[None] * rest], miss, [1.0, *[0.0] * rest]


def _values(op: str, power: float, points: Array) -> tuple[Array, Array]:
    """The function at the rows of points, and its slope at the last."""
    if op == "pow":
        return points**power, power * points[-1] ** (power - 1)
    if op == LOG_ABOVE:  # any tangent of the logarithm will do
        points[2:] = np.maximum(points[2:], np.maximum(points[1] / 50, _TINY))
        return np.log(points), 1 / points[-1]
    values = FUNCTIONS[op].array(points)
    if op in ("exp", "log", "sqrt", "abs"):
        at, value = points[-1], values[-1]
        return values, {"exp": value, "log": 1 / at, "sqrt": 0.5 / value, "abs": np.sign(at)}[op]
    return values, enclosures(_derivatives(op)[:1], {0: (points[-1], points[-1])})[0][0]


def _bends(op: str, power: float, low: Array, high: Array) -> Range:
    """The range of the second derivative. Of a convex or concave function, its sign will do."""
    if op == "pow":
        right = np.sign(power * (power - 1))
        left = right * (-1 if power % 2 == 1 else 1)
        size = abs(power * (power - 1)) * np.maximum(-low, high) ** (power - 2) * (1 + MARGIN)
        bend = np.where(low >= 0, right, np.where(high <= 0, left, (left + right) / 2))
        size = np.where(bend == 0, size, np.inf)
        return np.where(bend > 0, 0.0, -size), np.where(bend < 0, 0.0, size)
    if op in _BENDS:
        return (0.0, np.inf) if _BENDS[op] > 0 else (-np.inf, 0.0)
    least, most = enclosures(_derivatives(op)[1:], {0: (low, high)})[0]
    slack = 1e-9 * (np.abs(least) + np.abs(most)) + MARGIN
    return least - slack, most + slack


@cache
def _derivatives(op: str) -> list[Node]:
    first = derivatives.gradient(apply(op, symbol(0))).get(0, ZERO)
    return [first, derivatives.gradient(first).get(0, ZERO)]


_RULES = {
    "mul": _of_product,
    "min": _of_extreme,
    "max": _of_extreme,
    "where": _of_choice,
    LOG_SUM_EXP: _of_log_sum,
}

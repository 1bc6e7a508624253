"""The failure event of a graph as modes of pieces, each in the forms that may bound it best."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from optrel.algebra.affine import LOG_ABOVE, LOG_SUM_EXP, normalised
from optrel.algebra.graph import Node, apply, node, ordered, symbols, total

_MOST_MODES = 64
_RISING = ("add", "min", "max", "exp", "log", "sqrt", "tanh", "atan", "erf", LOG_ABOVE, LOG_SUM_EXP)
_DEEPEST = 60  # operations through which a logarithm is taken


@dataclass
class Piece:
    """It fails where `graph` ≤ 0. There each of the `variants` is ≤ 0 too."""

    graph: Node
    variants: list[Node]

    def __post_init__(self) -> None:
        self.order = ordered([self.graph, *self.variants])
        self.orders = [ordered([variant]) for variant in self.variants]
        self.symbols = symbols(self.graph, *self.variants)
        self.wins = [0.0] * len(self.variants)  # the probability on which each was the best


def modes_of(g: Node) -> list[list[Node]]:
    """g ≤ 0 where all the pieces of some mode are. Only minima and maxima at the top count."""
    while g.op == "mul" and g.args[0].op == "const" and g.args[0].value > 0:
        g = g.args[1]
    if g.op not in ("min", "max"):
        return [[g]]
    parts = [modes_of(arg) for arg in g.args]
    if g.op == "min" and sum(map(len, parts)) <= _MOST_MODES:
        return [mode for part in parts for mode in part]
    if g.op == "max" and math.prod(map(len, parts)) <= _MOST_MODES:
        return [[piece for mode in modes for piece in mode] for modes in product(*parts)]
    return [[g]]


def not_negative(order: list[Node], lows: Mapping[Node, float]) -> set[Node]:
    """The nodes that are at least zero wherever they have a value. `lows` bound them, if known."""
    found: set[Node] = set()
    for part in order:
        keeps_sign = part.op in ("add", "mul", "div") and found.issuperset(part.args)
        is_power = part.op == "pow" and (part.args[0] in found or part.args[1].value % 2 != 1)
        if lows[part] >= 0 or keeps_sign or is_power or part.op in ("sqrt", "exp", "abs"):
            found.add(part)
    return found


def trends(root: Node, positive: set[Node]) -> dict[Any, int]:
    """For each symbol, 1 if the graph plainly never falls with it, −1 if it never rises, else 0."""
    found = {root: 1}
    for part in reversed(order := ordered([root])):
        for i, arg in enumerate(part.args):
            trend = found[part] * _trend(part, i, positive)
            found[arg] = trend if found.get(arg, trend) == trend else 0
    merged: dict[Any, int] = {}
    for part in (part for part in order if part.op == "symbol"):
        key = ("x", part.value[1]) if part.value[0] == "log" else part.value
        merged[key] = found[part] if merged.get(key, found[part]) == found[part] else 0
    return merged


def _trend(part: Node, index: int, positive: set[Node]) -> int:
    if part.op in _RISING:
        return 1
    other = part.args[-1 - index]
    if part.op in ("mul", "div") and other.op == "const":
        return 1 if other.value > 0 else -1
    if part.op == "pow" and part.args[0] in positive and other.op == "const":
        return 1 if other.value > 0 else -1
    return int(part.op == "mul" and other in positive)


class Logarithms:
    """Writes capacity ≤ demand as log capacity − log demand ≤ 0, in which products are sums.

    `positive` holds the nodes that are never negative, and `known` the logarithms of some. On a box
    where one of them reaches zero, the logarithms give no bound.
    """

    def __init__(self, positive: set[Node], known: Mapping[Node, Node]) -> None:
        self._positive, self._known = positive, known

    def piece(self, graph: Node) -> Piece:
        """`graph` has to be normalised."""
        terms = [(1.0, graph.args[0]), (-1.0, node(1))] if graph.op == "log" else _terms(graph)
        if len(terms) == 1 and (part := terms[0][1]).op == "mul":  # a margin over its scale
            margin, scale = sorted(part.args, key=self._is_positive)
            if scale.op in ("pow", "exp") and (scale.op == "exp" or scale.args[1].value < 0):
                terms = _terms(terms[0][0] * margin) if self._is_positive(scale) else terms
        capacity = [self._signed(term) for term in terms if term[0] > 0]
        demand = [self._signed(term) for term in terms if term[0] < 0]
        variants = [graph]
        if capacity and demand and all(self._is_positive(part) for _, part in capacity):
            logs = [math.log(factor) + self._below(part) for factor, part in capacity]
            if len(demand) == 1:
                above = math.log(demand[0][0]) + self._above(demand[0][1])
            else:
                above = Node(LOG_ABOVE, (total(factor * part for factor, part in demand),))
            below = logs[0] if len(logs) == 1 else Node(LOG_SUM_EXP, tuple(logs))
            # The constants were rounded on the way.
            variants.append(below - above - 1e-11)
        graph, *variants = normalised([graph, *variants])
        is_linear = all(n.op in ("add", "const", "symbol") or _scaled(n) for n in ordered([graph]))
        is_gaussian = is_linear and not any(key[0] == "x" for key in symbols(graph))
        return Piece(graph, variants[: 1 if is_gaussian else 2])

    @staticmethod
    def _signed(term: tuple[float, Node]) -> tuple[float, Node]:
        return abs(term[0]), term[1]

    def _is_positive(self, part: Node) -> bool:
        return part in self._positive or (part.op == "const" and part.value > 0)

    def _below(self, part: Node, depth: int = 0) -> Node:
        """The logarithm of a positive node, for a bound from below."""
        args = part.args
        if part.op == "add" and depth < _DEEPEST and all(map(self._is_positive, args)):
            return Node(LOG_SUM_EXP, tuple(self._below(arg, depth + 1) for arg in args))
        if part.op == "mul" and depth < _DEEPEST and all(map(self._is_positive, args)):
            return total(self._below(arg, depth + 1) for arg in args)
        return self._of_power(part, depth, is_below=True) or apply("log", part)

    def _above(self, part: Node, depth: int = 0) -> Node:
        """The logarithm of a node that is positive wherever the piece fails, from above."""
        if part.op == "mul" and depth < _DEEPEST and any(map(self._is_positive, part.args)):
            return total(self._above(arg, depth + 1) for arg in part.args)
        return self._of_power(part, depth, is_below=False) or Node(LOG_ABOVE, (part,))

    def _of_power(self, part: Node, depth: int, *, is_below: bool) -> Node | None:
        if part.op == "const":
            return apply("log", part)
        if part.op == "exp" or part in self._known:
            return self._known.get(part) or part.args[0]
        if part.op not in ("pow", "sqrt", "div") or depth >= _DEEPEST:
            return None
        base, power = part.args[0], part.args[1].value if part.op == "pow" else 0.5
        if part.op == "div" and part.args[1].value > 0:
            log = self._below if is_below else self._above
            return log(base, depth + 1) - math.log(part.args[1].value)
        is_root = power % 1 > 0 and power > 0 and not is_below
        if part.op == "div" or not (self._is_positive(base) or is_root):
            return None
        return power * (self._below if is_below == (power > 0) else self._above)(base, depth + 1)


def _scaled(part: Node) -> tuple[float, Node] | None:
    if part.op == "mul" and part.args[0].op == "const":
        return part.args[0].value, part.args[1]
    if part.op == "div":
        return 1 / part.args[1].value, part.args[0]
    return None


def _terms(graph: Node) -> list[tuple[float, Node]]:
    """The graph as a sum of factors times nodes."""
    found, stack = list[tuple[float, Node]](), [(1.0, graph)]
    while stack:
        factor, part = stack.pop()
        if part.op == "add" and len(found) + len(stack) < 1000:
            stack += [(factor, arg) for arg in part.args]
        elif inner := _scaled(part):
            stack.append((factor * inner[0], inner[1]))
        elif part.op == "const":
            found.append((factor * part.value, node(1)))
        else:
            found.append((factor, part))
    # A factor that has underflowed or overflowed leaves the graph as it is.
    return found if all(1e-290 < abs(f) < 1e290 for f, _ in found) else [(1.0, graph)]

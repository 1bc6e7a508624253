"""Exact derivatives of a graph, as graphs, by reverse-mode differentiation (Linnainmaa, 1976)."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable
from typing import Any

from optrel.algebra.graph import (
    ONE,
    ZERO,
    Node,
    Term,
    apply,
    node,
    ordered,
    scaled,
    total,
    where,
)

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

# The slope of y = f(x), from x and y.
_SLOPES: dict[str, Callable[[Node, Node], Term]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: (1 - x * x) ** -0.5,
    "acos": lambda x, y: -((1 - x * x) ** -0.5),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: (x * x + 1) ** -0.5,
    "acosh": lambda x, y: (x * x - 1) ** -0.5,
    "atanh": lambda x, y: 1 / (1 - x * x),
    "abs": lambda x, y: where(x, -1, 1, strict=True),
    "floor": lambda x, y: 0,
    "ceil": lambda x, y: 0,
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -x * x),
    "ndtr": lambda x, y: apply("exp", -0.5 * x * x - _LOG_ROOT_2PI),
    "log_ndtr": lambda x, y: apply("exp", -0.5 * x * x - _LOG_ROOT_2PI - y),
}


def gradient(root: Node, keys: Collection[Hashable] | None = None) -> dict[Any, Node]:
    """The derivative in each symbol of `keys` (default: all) on which the root depends."""
    order = ordered([root])
    wanted = None if keys is None else set(keys)
    live: set[Node] = set()
    for current in order:
        if current.op == "symbol":
            if wanted is None or current.value in wanted:
                live.add(current)
        elif any(arg in live for arg in current.args):
            live.add(current)
    # A branch that `where` does not take may be undefined: its zero weight has to win.
    product = _gated if any(n.op in ("where", "gate") for n in order) else scaled
    weights: dict[Node, list[Node]] = defaultdict(list, {root: [ONE]})
    found: dict[Any, list[Node]] = defaultdict(list)
    for current in reversed(order):
        if current not in live or current not in weights:
            continue
        weight = total(weights.pop(current))
        if current.op == "symbol":
            found[current.value].append(weight)
            continue
        for arg, slope in _partials(current, live):
            if arg in live and not (share := product(weight, slope)).equals(0):
                weights[arg].append(share)
    return {key: total(shares) for key, shares in found.items()}


def _gated(weight: Node, slope: Term) -> Node:
    slope = node(slope)
    if "const" in (weight.op, slope.op):
        return scaled(weight, slope)
    return Node("gate", (weight, slope))


def _partials(y: Node, live: set[Node]) -> list[tuple[Node, Term]]:
    op, args = y.op, y.args
    if op == "add":
        return [(arg, ONE) for arg in args]
    if op in ("mul", "gate"):
        return [(args[0], args[1]), (args[1], args[0])]
    if op == "div":
        return [(args[0], 1 / args[1]), (args[1], -y / args[1])]
    if op == "pow":
        base, power = args
        slopes: list[tuple[Node, Term]] = [(base, scaled(power, base ** (power - 1)))]
        return [*slopes, (power, y * apply("log", base))] if power in live else slopes
    if op == "where":
        taken = where(args[0], 1, 0, strict=y.value)
        return [(args[1], taken), (args[2], 1 - taken)]
    if op in ("min", "max"):
        return _first_active(y)
    if op == "call":
        wanted = tuple(i for i, arg in enumerate(args) if arg in live)
        vector = Node("gradient", args, (y.value, wanted))
        return [(args[i], Node("item", (vector,), k)) for k, i in enumerate(wanted)]
    if op == "item":
        vector = args[0]
        wanted = vector.value[1]
        matrix = Node("hessian", vector.args, vector.value)
        return [
            (vector.args[i], Node("item", (matrix,), k * len(wanted) + y.value))
            for k, i in enumerate(wanted)
        ]
    return [(args[0], _SLOPES[op](args[0], y))]


def _first_active(y: Node) -> list[tuple[Node, Term]]:
    """All the weight goes to the first argument that attains the extreme."""
    slopes: list[tuple[Node, Term]] = []
    left = ONE
    for arg in y.args:
        gap = arg - y if y.op == "min" else y - arg
        slopes.append((arg, where(gap, left, ZERO)))
        left = where(gap, ZERO, left)
    return slopes

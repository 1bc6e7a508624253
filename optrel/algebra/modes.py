"""The set g ≤ 0 of a piecewise smooth g, as a union of intersections of smooth sets."""

from itertools import product

from optrel.algebra.graph import Node, ordered, substitute

Modes = list[tuple[Node, ...]]

MOST_MODES = 64
_SPLITTABLE = ("min", "max", "abs", "where")


class _TooMany(Exception):
    pass


def failure_modes(g: Node) -> Modes:
    """Modes such that g ≤ 0 where all the pieces of some mode are ≤ 0.

    A series system gives one mode for each member, and a parallel one a single mode of several
    pieces. A kink in any other position splits into cases, with their conditions as pieces.
    Past MOST_MODES modes, g is left whole.
    """
    try:
        return _split(g, [20 * MOST_MODES])
    except (_TooMany, RecursionError):
        return [(g,)]


def _split(g: Node, allowance: list[int]) -> Modes:
    if g.op == "const":
        return [()] if g.value <= 0 else []
    order = ordered([g])
    kink = next((n for n in reversed(order) if n.op in _SPLITTABLE), None)
    if kink is None:
        return [(g,)]
    allowance[0] -= 1
    if allowance[0] < 0:
        raise _TooMany

    def all_of(pieces: list[Node]) -> Modes:
        modes: Modes = [()]
        for piece in pieces:
            modes = _bounded([a + b for a, b in product(modes, _split(piece, allowance))])
        return modes

    if kink.op == "where":
        test, then, otherwise = kink.args
        cases = [[substitute(g, {kink: then}), test], [substitute(g, {kink: otherwise}), -test]]
    else:
        args = (kink.args[0], -kink.args[0]) if kink.op == "abs" else kink.args
        branches = [substitute(g, {kink: arg}) for arg in args]
        largest = -1 if kink.op == "min" else 1
        trend = largest * _trend(order, kink)
        if trend > 0:
            cases = [branches]
        elif trend < 0:
            cases = [[branch] for branch in branches]
        else:
            cases = [
                [branch, *(largest * (other - arg) for other in args if other is not arg)]
                for arg, branch in zip(args, branches, strict=True)
            ]
    return _bounded([mode for case in cases for mode in all_of(case)])


def _bounded(modes: Modes) -> Modes:
    if len(modes) > MOST_MODES:
        raise _TooMany
    return modes


def _trend(order: list[Node], inner: Node) -> int:
    """1 if the root plainly rises with `inner`, −1 if it plainly falls, else 0."""
    trends = {inner: 1}
    for current in order:
        through = [(i, trends[arg]) for i, arg in enumerate(current.args) if arg in trends]
        if through:
            signs = {trend * _direction(current, i) for i, trend in through}
            trends[current] = signs.pop() if len(signs) == 1 else 0
    return trends[order[-1]]


def _direction(current: Node, index: int) -> int:
    if current.op in ("add", "exp", "tanh", "atan", "sinh", "asinh", "erf", "ndtr"):
        return 1
    if current.op == "mul" or (current.op == "div" and index == 0):
        other = current.args[1 - index]
        if other.op == "const":
            return (other.value > 0) - (other.value < 0)
    return 0

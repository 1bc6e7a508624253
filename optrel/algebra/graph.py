"""An immutable expression graph. Nothing here recurses, so depth costs no stack."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from optrel.algebra.external import External
from optrel.algebra.functions import FUNCTIONS

T = TypeVar("T")
KINKS = frozenset({"abs", "min", "max", "where", "floor", "ceil"})


class Node:
    """One operation and its arguments.

    `op` is `const` or `symbol` (with `value` the number or the key), `add`, `mul`, `div`, `pow`,
    `min`, `max`, `where`, a key of FUNCTIONS, or `call` (with `value` an External). Derivatives
    add `gate`, `gradient`, `hessian` and `item`.
    """

    __slots__ = ("args", "op", "value")
    __array_ufunc__ = None  # a NumPy scalar on the left defers to the reflected operator

    def __init__(self, op: str, args: tuple[Node, ...] = (), value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value

    def equals(self, number: float) -> bool:
        """Whether this is that constant."""
        return self.op == "const" and self.value == number

    def __add__(self, other: Term) -> Node:
        return total((self, other))

    def __radd__(self, other: Term) -> Node:
        return total((other, self))

    def __sub__(self, other: Term) -> Node:
        return total((self, -node(other)))

    def __rsub__(self, other: Term) -> Node:
        return total((other, -self))

    def __mul__(self, other: Term) -> Node:
        return _multiply(self, node(other))

    def __rmul__(self, other: Term) -> Node:
        return _multiply(node(other), self)

    def __truediv__(self, other: Term) -> Node:
        return _binary("div", self, node(other))

    def __rtruediv__(self, other: Term) -> Node:
        return _binary("div", node(other), self)

    def __pow__(self, other: Term) -> Node:
        return _binary("pow", self, node(other))

    def __rpow__(self, other: Term) -> Node:
        return _binary("pow", node(other), self)

    def __neg__(self) -> Node:
        return _multiply(_MINUS_ONE, self)


Term: TypeAlias = Node | float


def node(term: Term) -> Node:
    """The term itself, or a constant with its value."""
    return term if isinstance(term, Node) else Node("const", (), float(term))


ZERO, ONE, _MINUS_ONE = node(0), node(1), node(-1)


def symbol(key: Hashable) -> Node:
    """A leaf whose value is given later. Leaves with equal keys are the same quantity."""
    return Node("symbol", (), key)


def _folded(function: Callable[..., Any], *args: Node) -> Node:
    with np.errstate(all="ignore"):
        return node(function(*(arg.value for arg in args)))


def total(terms: Iterable[Term]) -> Node:
    """The sum of any number of terms."""
    constant, rest = 0.0, []
    for term in map(node, terms):
        if term.op == "const":
            constant += term.value
        else:
            rest.append(term)
    if constant != 0 or not rest:
        rest.append(node(constant))
    return rest[0] if len(rest) == 1 else Node("add", tuple(rest))


def _multiply(a: Node, b: Node) -> Node:
    # 0·x is kept: where x is undefined, so is the product.
    if b.op == "const":
        a, b = b, a
    if a.op == "const":
        if b.op == "const":
            return node(a.value * b.value)
        if a.value == 1:
            return b
        if b.op == "mul" and b.args[0].op == "const":
            factor = a.value * b.args[0].value
            if 0 < abs(factor) < math.inf:
                return _multiply(node(factor), b.args[1])
    return Node("mul", (a, b))


def scaled(a: Term, b: Term) -> Node:
    """a·b, which vanishes outright where either is the constant zero."""
    a, b = node(a), node(b)
    return ZERO if a.equals(0) or b.equals(0) else _multiply(a, b)


def _binary(op: str, a: Node, b: Node) -> Node:
    if a.op == b.op == "const":
        return _folded(np.divide if op == "div" else np.power, a, b)
    return a if b.equals(1) else Node(op, (a, b))


def apply(name: str, term: Term) -> Node:
    """A function of FUNCTIONS at the term."""
    arg = node(term)
    return _folded(FUNCTIONS[name].array, arg) if arg.op == "const" else Node(name, (arg,))


def extreme(op: str, terms: Iterable[Term]) -> Node:
    """The `min` or `max` of the terms."""
    args = tuple(part for term in map(node, terms) for part in _parts(op, term))
    if all(arg.op == "const" for arg in args):
        return _folded(lambda *values: getattr(np, op)(values), *args)
    return args[0] if len(args) == 1 else Node(op, args)


def _parts(op: str, term: Node) -> tuple[Node, ...]:
    return term.args if term.op == op else (term,)


def where(test: Term, then: Term, otherwise: Term, *, strict: bool = False) -> Node:
    """`then` where test ≤ 0 (or test < 0, if strict), else `otherwise`."""
    test, then, otherwise = node(test), node(then), node(otherwise)
    if test.op == "const":
        if math.isnan(test.value):
            return test
        return then if test.value < 0 or (test.value == 0 and not strict) else otherwise
    return Node("where", (test, then, otherwise), strict)


def call(function: External, terms: Iterable[Term]) -> Node:
    """A function that is known only by its numbers."""
    args = tuple(map(node, terms))
    if function.pure and all(arg.op == "const" for arg in args):
        return _folded(function.value, *args)
    return Node("call", args, function)


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Every node under the roots, once, with arguments before their users."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        current, ready = stack.pop()
        if ready:
            order.append(current)
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            stack += [(arg, False) for arg in reversed(current.args) if arg not in seen]
    return order


def fold(roots: Sequence[Node], visit: Callable[[Node, list[T]], T]) -> list[T]:
    """Map each node, given what its arguments were mapped to; return the roots' images."""
    image: dict[Node, T] = {}
    for current in ordered(roots):
        image[current] = visit(current, [image[arg] for arg in current.args])
    return [image[root] for root in roots]


def symbols(*roots: Node) -> list[Any]:
    """The keys of the symbols under the roots, in order of appearance."""
    return list(dict.fromkeys(n.value for n in ordered(roots) if n.op == "symbol"))


def is_smooth(*roots: Node) -> bool:
    """Whether no kink or jump is written under the roots."""
    return not any(n.op in KINKS for n in ordered(roots))


def rebuilt(original: Node, args: Sequence[Node]) -> Node:
    """The same operation on other arguments, simplified."""
    op = original.op
    if all(new is old for new, old in zip(args, original.args, strict=True)):
        return original
    if op == "add":
        return total(args)
    if op == "mul":
        return _multiply(*args)
    if op in ("div", "pow"):
        return _binary(op, *args)
    if op in ("min", "max"):
        return extreme(op, args)
    if op == "where":
        return where(*args, strict=original.value)
    if op == "call":
        return call(original.value, args)
    return apply(op, args[0]) if op in FUNCTIONS else Node(op, tuple(args), original.value)


def substitute(root: Node, terms: Mapping[Any, Term]) -> Node:
    """The expression with symbols (by key) or whole nodes replaced."""

    def visit(current: Node, args: list[Node]) -> Node:
        key = current.value if current.op == "symbol" else current
        return node(terms[key]) if key in terms else rebuilt(current, args)

    return fold([root], visit)[0]

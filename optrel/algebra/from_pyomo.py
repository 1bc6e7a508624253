"""Pyomo expressions read back as graphs."""

import math
from collections.abc import Callable
from typing import Any

from pyomo.core import expr as pyomo

from optrel.algebra.external import External
from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, apply, call, extreme, node, total, where
from optrel.errors import InputError, UnsupportedError

_OPERATIONS: tuple[tuple[type, Callable[..., Node]], ...] = (
    (pyomo.SumExpression, lambda *args: total(args)),
    (pyomo.ProductExpression, lambda a, b: a * b),
    (pyomo.DivisionExpression, lambda a, b: a / b),
    (pyomo.PowExpression, lambda a, b: a**b),
    (pyomo.NegationExpression, lambda a: -a),
    (pyomo.InequalityExpression, lambda a, b: a - b),  # a test, which holds where this is ≤ 0
    (pyomo.EqualityExpression, lambda a, b: apply("abs", a - b)),
    (pyomo.numeric_expr.MaxExpression, lambda *args: extreme("max", args)),
    (pyomo.numeric_expr.MinExpression, lambda *args: extreme("min", args)),
)


def from_pyomo(root: Any, leaf: Callable[[Any], Node], named: list[Any] | None = None) -> Node:
    """The graph of an expression. `leaf` gives the symbol of a variable or a mutable parameter.

    Each named expression that it holds is added to `named`, since those can change later.
    """
    image: dict[int, Node] = {}
    stack: list[tuple[Any, Any]] = [(root, None)]
    alive = []  # `args` may make new objects, whose ids must not be given out again
    while stack:
        current, args = stack.pop()
        if args is not None:
            image[id(current)] = _operation(current, [image[id(arg)] for arg in args])
        elif id(current) in image:
            continue
        elif type(current) in pyomo.native_numeric_types or type(current) is bool:
            image[id(current)] = node(current)
        elif current.is_expression_type():
            args = list(current.args)
            if current.is_named_expression_type():
                if args[0] is None:
                    raise InputError(f"the expression {current.name} is used, but is empty")
                if named is not None:
                    named.append(current)
            if isinstance(current, pyomo.ExternalFunctionExpression):
                args.pop()  # Pyomo appends the callback's identifier
            alive.append(args)
            stack += [(current, args), *((arg, None) for arg in args)]
        elif current.is_variable_type() or current.is_parameter_type():
            image[id(current)] = leaf(current)
        else:
            image[id(current)] = node(pyomo.value(current))
    return image[id(root)]


def _operation(current: Any, args: list[Node]) -> Node:
    if current.is_named_expression_type():
        return args[0]
    for kind, operation in _OPERATIONS:
        if isinstance(current, kind):
            return operation(*args)
    if isinstance(current, pyomo.Expr_ifExpression):
        return where(*args, strict=getattr(current.arg(0), "strict", False) is True)
    name = current.getname()
    if isinstance(current, pyomo.UnaryFunctionExpression):
        if name == "log10":
            return apply("log", args[0]) / math.log(10)
        if name in FUNCTIONS:
            return apply(name, args[0])
    meaning = getattr(getattr(current, "_fcn", None), "optrel_meaning", None)
    if isinstance(meaning, External):
        return call(meaning, args)
    if meaning is not None:
        return apply(meaning, args[0])
    raise UnsupportedError(f"optrel cannot compile '{name}' in a Pyomo model")

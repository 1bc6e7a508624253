"""Graphs written as Pyomo expressions."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo import core
from pyomo.core.expr import Expr_if, SumExpression

from optrel.algebra.external import External
from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, fold

_BINARY = {"mul": operator.mul, "div": operator.truediv, "pow": operator.pow}
_NATIVE = {name: getattr(core, name) for name in FUNCTIONS if hasattr(core, name)} | {"abs": abs}


def to_pyomo(roots: Sequence[Node], leaves: Mapping[Any, Any], model: Any) -> list[Any]:
    """The roots, with each symbol replaced by its entry in `leaves`.

    A function that Pyomo lacks joins the model as an ExternalFunction that our compiler knows.
    """

    def visit(current: Node, args: list[Any]) -> Any:
        op = current.op
        if op == "const":
            return current.value
        if op == "symbol":
            return leaves[current.value]
        if op == "add":
            return args[0] + args[1] if len(args) == 2 else SumExpression(args)
        if op in _BINARY:
            return _BINARY[op](*args)
        if op in _NATIVE:
            return _NATIVE[op](*args)
        if op in ("min", "max"):
            return _extreme(1.0 if op == "max" else -1.0, args)
        if op == "where":
            return Expr_if(args[0] < 0 if current.value else args[0] <= 0, *args[1:])
        return _external(model, current.value if op == "call" else op)(*args)

    return fold(roots, visit)


def _extreme(sign: float, args: list[Any]) -> Any:
    """max(a, b) = (a + b + |a − b|)/2, which every writer and solver takes."""
    if len(args) == 1:
        return args[0]
    a, b = _extreme(sign, args[::2]), _extreme(sign, args[1::2])
    return 0.5 * (a + b + sign * abs(a - b))


def _external(model: Any, meaning: External | str) -> Any:
    for component in model.component_objects(core.ExternalFunction):
        if getattr(component, "optrel_meaning", None) is meaning:
            return component
    name = meaning if isinstance(meaning, str) else meaning.name
    numbers = FUNCTIONS[meaning].array if isinstance(meaning, str) else meaning.value

    def function(*args: float) -> float:
        return float(numbers(*map(float, args)))

    function.__qualname__ = name
    component = core.ExternalFunction(function=function)
    component.optrel_meaning = meaning
    while model.component(name) is not None:
        name += "_"
    model.add_component(name, component)
    return component

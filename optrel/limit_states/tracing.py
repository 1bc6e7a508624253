"""Plain functions run on symbols, to find the algebra that they compute."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from optrel.algebra.graph import Node, node, symbol, where
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.execution.callee import Callee, by_mode
from optrel.execution.threads import users_threads
from optrel.inputs.numbers import is_number
from optrel.limit_states.formula.operations import OPERATIONS
from optrel.limit_states.resolved import Algebra


class Untraceable(Exception):
    """Why a function is no algebra."""


_OPERATORS: dict[str, Callable[..., Node]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": lambda x: x,
    "reciprocal": lambda x: 1 / x,
    **{name: operation.build for name, operation in OPERATIONS.items()},
}
# Each comparison as: whether its sides swap to give `test ≤ 0`, and whether it is strict.
_COMPARISONS = {
    "less": (False, True),
    "less_equal": (False, False),
    "greater": (True, True),
    "greater_equal": (True, False),
}


class _Symbolic:
    """A value under trace. It notes every refusal, since the function may swallow the error."""

    def __init__(self, graph: Node, refusals: list[str]) -> None:
        self.graph, self.refusals = graph, refusals

    def refuse(self, reason: str) -> NoReturn:
        self.refusals.append(reason)
        raise Untraceable(reason)

    def __bool__(self) -> bool:
        self.refuse("it branches on its inputs")

    def __float__(self) -> float:
        self.refuse("it needs its inputs as plain numbers")

    def __eq__(self, other: object) -> bool:
        self.refuse("it branches on its inputs")

    def __hash__(self) -> int:
        self.refuse("it looks its inputs up")

    def __str__(self) -> str:
        self.refuse("it writes its inputs as text")

    def __repr__(self) -> str:
        return str(self)

    def __format__(self, _: str) -> str:
        return str(self)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and isinstance(args[0], _Test) and len(args) == 3:
            test, then, otherwise = args[0], self._graph(args[1]), self._graph(args[2])
            return _Traced(where(test.graph, then, otherwise, strict=test.strict), self.refusals)
        if function in (np.sum, np.squeeze) and len(args) == 1 and not options:
            return args[0]
        if function is np.clip and len(args) == 3 and not options:
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        self.refuse(f"it calls numpy.{function.__name__}")

    def _graph(self, value: Any) -> Node:
        if isinstance(value, _Traced):
            return value.graph
        if not is_number(value):
            self.refuse(f"it combines its inputs with a {type(value).__name__}")
        return node(np.asarray(value, float).item())


class _Test(_Symbolic):
    """The outcome of a comparison, which only `numpy.where` may use."""

    strict = False


class _Traced(_Symbolic):
    def _apply(self, name: str, *args: Any) -> Any:
        if any(isinstance(arg, np.ndarray) and arg.ndim for arg in args):
            boxed = [np.array(arg, object) if isinstance(arg, _Traced) else arg for arg in args]
            return getattr(np, name)(*boxed)
        graphs = [self._graph(arg) for arg in args]
        if name in _COMPARISONS:
            swap, strict = _COMPARISONS[name]
            test = _Test(graphs[swap] - graphs[not swap], self.refusals)
            test.strict = strict
            return test
        if name not in _OPERATORS:
            self.refuse(f"it calls numpy.{name}")
        return _Traced(_OPERATORS[name](*graphs), self.refusals)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            self.refuse(f"it calls numpy.{ufunc.__name__}.{method}")
        return self._apply(ufunc.__name__, *args)

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, numpy.sqrt calls each one's method `sqrt`, and so on.
        if name in _OPERATORS:
            return lambda *args: self._apply(name, self, *args)
        raise AttributeError(name)


def _define(method: str, name: str, reflected: bool = False) -> None:
    def operation(self: _Traced, *other: Any) -> Any:
        return self._apply(name, *other, self) if reflected else self._apply(name, self, *other)

    setattr(_Traced, f"__{method}__", operation)


for _method, _name in zip(("add", "sub", "mul", "truediv", "pow"), _OPERATORS, strict=False):
    _define(_method, _name)
    _define(f"r{_method}", _name, reflected=True)
for _method, _name in (
    *zip(("lt", "le", "gt", "ge"), _COMPARISONS, strict=True),
    ("neg", "negative"),
    ("pos", "positive"),
    ("abs", "absolute"),
):
    _define(_method, _name)


def trace(callee: Callee) -> Algebra:
    """The graphs of a function in the names of its inputs. Raises Untraceable, with the reason."""
    refusals: list[str] = []
    inputs = [_Traced(symbol(name), refusals) for name in callee.names]
    try:
        with users_threads():
            result = callee.function(**callee.arguments(inputs))
    except Exception as error:
        raise Untraceable(
            refusals[0] if refusals else f"it raises {type(error).__name__}"
        ) from None
    try:
        modes, parts = by_mode(result)
    except InputError:  # which its first real call will report
        modes, parts = (), []
    margins = [_alone(part) for part in parts]
    traced = [margin for margin in margins if isinstance(margin, _Traced)]
    if refusals or not traced or len(traced) + sum(map(is_number, margins)) < len(margins):
        raise Untraceable(refusals[0] if refusals else "its result is no algebra of its inputs")
    return Algebra(modes, tuple(map(traced[0]._graph, margins)))


def confirm(
    algebra: Algebra, names: Sequence[str], rows: Array, real: Array, modes: Sequence[str] | None
) -> None:
    """Raise Untraceable unless the graphs give the `real` margins of these `modes` at the rows."""
    if modes is not None and sorted(modes) == sorted(algebra.modes):
        traced = Kernel(algebra.graphs, names).batch(rows.T)
        order = [modes.index(name) for name in algebra.modes] or [0]
        if all(map(_agree, traced, real.T[order])):
            return
    raise Untraceable("its trace disagrees with real calls")


def _agree(traced: Array, real: Array) -> bool:
    known = np.isfinite(real)
    size = np.abs(real[known]).max(initial=0)
    close = np.allclose(traced[known], real[known], rtol=1e-9, atol=1e-11 * size)
    return bool(known.any() and close and not np.isfinite(traced[~known]).any())


def _alone(margin: Any) -> Any:
    return margin.item() if isinstance(margin, np.ndarray) and margin.size == 1 else margin

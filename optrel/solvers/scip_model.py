"""A task's graphs written as a SCIP model."""

import math
from dataclasses import dataclass
from typing import Any

from optrel.algebra.graph import Node, apply, fold, ordered, rebuilt, substitute, symbol, total
from optrel.algebra.intervals import enclosures
from optrel.arrays import Array
from optrel.solvers.task import Task
from optrel.solvers.terms import Term

_DIRECT = ("exp", "log", "sqrt", "sin", "cos", "abs")
_REWRITTEN = {
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "sinh": lambda x: (apply("exp", x) - apply("exp", -x)) / 2,
    "cosh": lambda x: (apply("exp", x) + apply("exp", -x)) / 2,
    "tanh": lambda x: 1 - 2 / (apply("exp", 2 * x) + 1),
}
_KNOWN = {
    "const",
    "symbol",
    "add",
    "mul",
    "div",
    "pow",
    "min",
    "max",
    "where",
    *_DIRECT,
    *_REWRITTEN,
}
_LARGEST_TREE = 300  # operations in one expression, past which a part gets its own variable
INFINITY = 1e20  # SCIP's
_HUGE = 1e15  # SCIP treats greater numbers apart, and has proved false limits with them
_EPSILON = 1e-9  # SCIP takes less for zero, and keeps divisors and logarithms that far from it
_FEASIBLE = 1e-7
_SETTINGS = {
    "numerics/feastol": _FEASIBLE,
    # Tightening it makes the LP solver complain on the terminal, past any setting of ours.
    "constraints/nonlinear/tightenlpfeastol": False,
    # Our models have few variables in deep expressions. Their gaps close far sooner if SCIP keeps
    # squares whole, branches on subexpressions, and tightens the box at every node.
    "expr/pow/expandmaxexponent": 1,
    "constraints/nonlinear/branching/aux": 0,
    "propagating/obbt/freq": 1,
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
}


def unsupported(task: Task) -> str | None:
    """The name of a function in the task that SCIP lacks."""
    for current in ordered(term.row.graph for term in task.algebra()):
        if current.op not in _KNOWN:
            return current.value.name if current.op == "call" else current.op
    return None


def graph_of(term: Term) -> Node:
    """A term as a graph in the task's scaled variables, which are keyed by their position."""
    frame = term.frame
    leaves: dict[int, Any] = dict(enumerate(frame.values.tolist()))
    for i, slot in enumerate(frame.free.tolist()):
        leaves[slot] = float(frame.offset[i]) + float(frame.scale[i]) * symbol(i)
    graph = term.factor * (substitute(term.row.graph, leaves) - term.shift)

    def visit(current: Node, args: list[Node]) -> Node:
        if current.op == "add":  # constants that cancel would cost SCIP digits
            return total(part for arg in args for part in _without_constant(arg))
        return _REWRITTEN[current.op](*args) if current.op in _REWRITTEN else rebuilt(current, args)

    return fold([graph], visit)[0]


def _without_constant(term: Node) -> tuple[Node, ...]:
    """A sum as its constant and the rest, and any other term as it is."""
    if term.op == "add" and term.args[-1].op == "const":
        return total(term.args[:-1]), term.args[-1]
    return (term,)


@dataclass(frozen=True)
class _Scaled:
    """factor · expression, where the expression is of size one, or None for the number one.

    SCIP makes a variable of each subexpression, and its tolerances are absolute. A modulus of
    1e11 inside the tree would spoil the proof, so magnitudes are carried outside it.
    """

    factor: float
    expression: Any = None
    size: int = 1

    def whole(self, unit: float = 1.0) -> Any:
        factor = self.factor / unit
        return factor if self.expression is None else factor * self.expression


class ScipModel:
    """A silent SCIP model with the task's variables."""

    def __init__(self, task: Task, seconds: float) -> None:
        import pyscipopt

        self._library, self._ranges = pyscipopt, ranges_of(task)
        self._factors: dict[Node, float] = {}  # by which each part is divided inside SCIP
        self.model = model = pyscipopt.Model()
        model.hideOutput()
        model.setParam("display/verblevel", 0)
        model.setParam("limits/time", max(0.0, min(seconds, task.seconds_left, INFINITY)))
        model.setParams(_SETTINGS)
        ends = zip(task.lower.tolist(), task.upper.tolist(), task.integers.tolist(), strict=True)
        self.variables = [
            model.addVar(
                lb=None if low == -math.inf else low,
                ub=None if high == math.inf else high,
                vtype="I" if is_integer else "C",
            )
            for low, high, is_integer in ends
        ]

    def expression(self, graph: Node) -> Any:
        return self._general(fold([graph], self._noted)[0].whole())

    def require(self, graph: Node, low: float = -math.inf, high: float = 0.0) -> None:
        ends = (None if low == -math.inf else low, None if high == math.inf else high)
        self.model.addCons(self._library.scip.ExprCons(self.expression(graph), *ends))

    def minimise(self, graph: Node, ceiling: float) -> None:
        top = self.model.addVar(lb=None, ub=ceiling if math.isfinite(ceiling) else None)
        self.model.addCons(self.expression(graph) - top <= 0)
        self.model.setObjective(top)

    def resolution(self, graph: Node) -> float:
        """The least difference in a graph of the model that SCIP can be trusted to see."""
        return _FEASIBLE + _EPSILON * abs(self._factors[graph])

    def excess(self) -> str | None:
        """How a part of the model may leave the range in which SCIP's arithmetic holds."""
        # Nothing can be told of the parts that hold an unbounded variable.
        ranges = {
            key: ends if math.isfinite(ends[1] - ends[0]) else (math.nan, math.nan)
            for key, ends in self._ranges.items()
        }
        parts = [part for part, factor in self._factors.items() if factor and part.op != "const"]
        sizes = {
            part: (low / abs(self._factors[part]), high / abs(self._factors[part]))
            for part, (low, high) in zip(parts, enclosures(parts, ranges), strict=True)
        }
        if any(max(-low, high) > _HUGE for low, high in sizes.values()):
            return f"a part of the formula may pass {_HUGE:g}"
        for part in parts:
            low, high = sizes.get(_kept_from_zero(part) or part, (0, 0))
            if _kept_from_zero(part) and 0 < max(low, -high) < _EPSILON:
                return f"a divisor or a logarithm's argument may come within {_EPSILON:g} of zero"
        return None

    def run(self) -> str:
        """Solve, and return SCIP's status."""
        self.model.optimize()
        status = str(self.model.getStatus())
        if status == "userinterrupt":
            raise KeyboardInterrupt
        return status

    def point(self) -> list[float] | None:
        if not self.model.getNSols():
            return None
        best: Any = self.model.getBestSol()
        return [best[variable] for variable in self.variables]

    def _general(self, expression: Any) -> Any:
        # A plain PySCIPOpt polynomial would multiply every product out.
        return self._library.scip.buildGenExprObj(expression)

    def _noted(self, current: Node, args: list[_Scaled]) -> _Scaled:
        scaled = self._visit(current, args)
        self._factors[current] = scaled.factor
        return scaled

    def _visit(self, current: Node, args: list[_Scaled]) -> _Scaled:
        if current.op == "const":
            return _Scaled(current.value)
        if current.op == "symbol":
            return _Scaled(1.0, self._general(self.variables[current.value]))
        if current.op == "mul" and current.args[0] is current.args[1]:
            factor, expression = self._operation("pow", [args[0], _Scaled(2.0)])
        else:
            factor, expression = self._operation(current.op, args)
        if factor == 0:
            return _Scaled(0.0)
        size = 1 + sum(arg.size for arg in args) * (2 if current.op in ("min", "max") else 1)
        if size <= _LARGEST_TREE or expression is None:
            return _Scaled(factor, expression, size)
        # Shared steps are copied into each tree that uses them, which could grow without end.
        name = self.model.addVar(lb=None)
        self.model.addCons(expression - name == 0)
        return _Scaled(factor, self._general(name))

    def _operation(self, op: str, args: list[_Scaled]) -> tuple[float, Any]:
        library, a = self._library, args[0]
        if op in ("mul", "div"):
            b = args[1]
            other = b.expression if op == "mul" or b.expression is None else b.expression**-1
            parts = [part for part in (a.expression, other) if part is not None]
            factor = a.factor * b.factor if op == "mul" else a.factor / b.factor
            return factor, parts[0] * parts[1] if len(parts) == 2 else next(iter(parts), None)
        if op == "pow" and args[1].expression is not None:
            base = library.log(a.whole()) if a.expression is not None else math.log(a.factor)
            return 1.0, library.exp(base * args[1].whole())
        if op in ("pow", "sqrt", "abs", "log"):
            size = abs(a.factor) or 1.0
            unit = self._general(a.whole(size))
            if op == "log":
                return 1.0, library.log(unit) + math.log(size)
            power = {"sqrt": 0.5, "abs": 1.0}.get(op) or args[1].factor
            return size**power, abs(unit) if op == "abs" else unit**power
        if op in _DIRECT:
            return 1.0, getattr(library, op)(self._general(a.whole()))
        values = args[1:] if op == "where" else args
        size = max(abs(arg.factor) for arg in values) or 1.0
        units = [self._general(arg.whole(size)) for arg in values]
        if op == "add":
            return size, sum(units[1:], units[0])
        if op == "where":
            taken, test = self.model.addVar(vtype="B"), self._general(a.whole(abs(a.factor) or 1))
            self.model.addCons((2 * taken - 1) * test <= 0)
            return size, taken * units[0] + (1 - taken) * units[1]
        sign = 1 if op == "max" else -1
        while len(units) > 1:
            x, y, *units = units
            units.append(0.5 * (x + y + sign * abs(x - y)))
        return size, units[0]


def _kept_from_zero(part: Node) -> Node | None:
    """The argument of an operation that SCIP does not let come near zero."""
    if part.op == "pow" and not (part.args[1].op == "const" and part.args[1].value >= 0):
        return part.args[0]
    return part.args[-1] if part.op in ("div", "log") else None


def ranges_of(task: Task) -> dict[int, tuple[float, float]]:
    bounds: tuple[Array, Array] = task.lower, task.upper
    return dict(enumerate(zip(*(ends.tolist() for ends in bounds), strict=True)))

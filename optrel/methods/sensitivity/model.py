"""A measure as a Pyomo model, where β is algebra."""

import math
from typing import Any

from pyomo import core

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, ordered, substitute, symbol
from optrel.algebra.to_pyomo import to_pyomo
from optrel.methods.sensitivity.measures import INDEX, LOG_SCALE, Measure
from optrel.methods.sensitivity.plane import Plane
from optrel.programs.program import Program
from optrel.solvers.task import Task

_NOT_PYOMO = ("gate", "gradient", "hessian", "item")
_STD = "std"


class Statement:
    """The measure in `mean` and `std`, which are μ_g and σ_g, and in their ratio `beta`."""

    def __init__(self, plane: Plane, measure: Measure) -> None:
        self.copies = plane.copies
        keys = [("theta", name) for name in measure.slopes]
        rises, spreads = (derivatives.gradient(g, keys) for g in (plane.mean, plane.variance))
        index, std = symbol(INDEX), symbol(_STD)
        slopes = {}
        for key in keys:
            terms = [rises[key] / std] if key in rises else []
            terms += [-0.5 * index * spreads[key] / std**2] if key in spreads else []
            slopes["slope", key[1]] = sum(terms, ZERO)
        zero = {("theta", name): 0.0 for name in plane.transform.shifts}
        self.mean, self.variance, self.scaled = (
            substitute(graph, zero)
            for graph in (plane.mean, plane.variance, substitute(measure.graph, slopes))
        )

    @property
    def fits_pyomo(self) -> bool:
        parts = ordered([self.mean, self.variance, self.scaled])
        return not any(part.op in _NOT_PYOMO for part in parts)

    def add_to(self, program: Program) -> None:
        model = program.model
        model.log_scale = core.Param(initialize=0.0, mutable=True, within=core.Reals)
        model.mean = core.Expression(expr=_written(program, self.mean))
        model.std = core.Expression(expr=core.sqrt(_written(program, self.variance)))
        model.beta = core.Expression(expr=model.mean / model.std)
        scaled = _written(program, self.scaled, model.beta, model.std)
        sense = core.minimize if program.side == "lower" else core.maximize
        model.objective = core.Objective(expr=scaled, sense=sense)

    def task(self, program: Program, scale: float) -> Task:
        model, compiler = program.model, program.compiler
        model.log_scale = math.log(scale)
        if not program.run.can.proves:
            return compiler.task(copies=self.copies, size=1.0)
        # Branching on β and σ_g closes a gap that branching on θ alone leaves open.
        unit = core.value(model.std)
        model.lifted = block = core.Block()
        block.beta = core.Var(initialize=core.value(model.beta))
        block.spread = core.Var(initialize=1.0, bounds=(0, None))
        block.ratio = core.Constraint(expr=block.beta - model.mean / (unit * block.spread) == 0)
        block.root = core.Constraint(expr=block.spread - model.std / unit == 0)
        scaled = _written(program, self.scaled, block.beta, unit * block.spread)
        block.objective = core.Objective(expr=scaled, sense=model.objective.sense)
        compiler.own |= {block.ratio.name, block.root.name}
        model.objective.deactivate()
        try:
            return compiler.task(copies=self.copies, size=1.0)
        finally:
            model.objective.activate()
            model.del_component(block)


def _written(program: Program, graph: Node, beta: Any = None, std: Any = None) -> Any:
    model = program.model
    leaves: dict[Any, Any] = dict(program.theta.leaves)
    leaves |= {INDEX: beta, _STD: std, LOG_SCALE: model.log_scale}
    return to_pyomo([graph], leaves, model)[0]

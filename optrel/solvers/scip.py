"""SCIP: spatial branch and bound, which proves its answers."""

import math
import time
from dataclasses import dataclass

import numpy as np

from optrel.algebra.domain import Hazard, hazards
from optrel.algebra.graph import Node, symbols
from optrel.algebra.kernel import Kernel
from optrel.inputs.numbers import positive
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.scip_model import ScipModel, graph_of, ranges_of, unsupported
from optrel.solvers.task import Task

_CLOSED = ("optimal", "gaplimit", "infeasible")


@dataclass(frozen=True, kw_only=True)
class SCIP(Solver):
    """A global solver for algebraic models, which proves a limit to its tolerances.

    `seconds` caps each of its solves; the run's `time_limit` holds besides.
    """

    seconds: float = 30.0

    capabilities = Capabilities(
        constraints=True, integers=True, needs_algebra=True, tests_optimality=True, proves=True
    )

    def __post_init__(self) -> None:
        positive("seconds", self.seconds)

    def objection(self, task: Task) -> str | None:
        name = unsupported(task)
        if name is None:
            return None
        hint = " (normal and lognormal variables need no such function)"
        is_family = "ndtr" in name or "_" in name or name == "nataf"
        return f"it has no function '{name}'" + hint * is_family

    def solve(self, task: Task) -> Solution:
        deadline = time.monotonic() + self.seconds
        goal, *rows = map(graph_of, task.algebra())
        scip = ScipModel(task, self.seconds)
        for term, row in zip(task.terms, rows, strict=True):
            scip.require(row, 0.0 if term.is_equality else -math.inf)
        # The start's value cuts off most of the tree at once, and leaves the start feasible.
        known = task.objective(task.start) if task.is_feasible(task.start) else math.nan
        scip.minimise(goal, known + 1e-4 * max(1.0, abs(known)))
        scip.model.setParam("limits/gap", 3e-6)
        scip.model.setParam("limits/absgap", 3e-6)
        try:
            status = scip.run()
        except Exception as error:  # PySCIPOpt raises nothing more specific
            return Solution(None, False, message=str(error))
        point = scip.point()
        x = None if point is None else np.array(point)
        if status == "infeasible" and math.isfinite(known):
            return Solution(None, False, message="it lost a point that is known to be feasible")
        limit = math.inf if status == "infeasible" else scip.model.getDualbound()
        if limit <= -1e19:
            return Solution(x, False, message=f"no limit was proved ({status})")
        seconds = max(deadline - time.monotonic(), 0.1 * self.seconds)
        if doubt := _doubt(task, goal, rows, limit, seconds):
            return Solution(x, status in _CLOSED, message=f"nothing is proved, since {doubt}")
        message = "" if status in _CLOSED else f"the gap is still open ({status})"
        return Solution(x, status in _CLOSED, limit, message)


def _doubt(task: Task, goal: Node, rows: list[Node], limit: float, seconds: float) -> str | None:
    """Why the limit may not hold. SCIP takes an undefined point for an infeasible one."""
    ranges = ranges_of(task)
    suspects = [[h for h in hazards([graph]) if h.may_occur(ranges)] for graph in (goal, *rows)]
    if not any(suspects):
        return None
    deadline = time.monotonic() + seconds
    for hazard in (hazard for found in suspects for hazard in found):
        scip = ScipModel(task, deadline - time.monotonic())
        for term, row, found in zip(task.terms, rows, suspects[1:], strict=True):
            if not found:
                scip.require(row, 0.0 if term.is_equality else -math.inf)
        if not suspects[0] and limit < math.inf:
            scip.require(goal, high=limit)
        margin = 1e-6 if hazard.is_open else -1e-6
        scip.require(hazard.term / _size(task, hazard), hazard.low + margin, hazard.high - margin)
        scip.model.setParam("limits/solutions", 1)
        if scip.run() != "infeasible":
            where = "inside the set" if scip.point() else "for all that could be shown in time"
            return f"the formula {hazard.cause} {where}"
    return None


def _size(task: Task, hazard: Hazard) -> float:
    """The size of a term that is tested against zero, so that the test is free of units."""
    if 0 not in (hazard.low, hazard.high) or not symbols(hazard.term):
        return 1.0
    values = np.abs(Kernel([hazard.term]).batch(task.sample(16, uniform=True).T)[0])
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if values.size else 1.0

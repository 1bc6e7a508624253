"""SCIP: spatial branch and bound, which proves its answers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from optrel.algebra.contraction import contracted
from optrel.algebra.domain import Hazard, hazards
from optrel.algebra.graph import Node, symbols
from optrel.algebra.kernel import Kernel
from optrel.execution.budget import now
from optrel.inputs.numbers import positive
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.rescaling import Rescaled
from optrel.solvers.scip_model import INFINITY, ScipModel, graph_of, ranges_of, unsupported
from optrel.solvers.task import ACCURACY, Task

_CLOSED = ("optimal", "gaplimit", "infeasible")
_GAP = 0.3 * ACCURACY  # the rest is left for moving its point exactly onto the constraints
_CUTOFF = 1e-4  # above the start's value, well clear of SCIP's tolerances
_RESCALINGS = 4  # each gains about five digits
_SCREENED = 256  # points, for a first value where SCIP found none
_CEILING = 0.1  # points worse than the best by this share of it stay in the box, against rounding
_NODES_WITHOUT_PROOF = 200  # it then only looks for a good point
_DOMAIN_SHARE = 0.1  # of its time is always left to show that the formula is defined
_DOMAIN_MARGIN = 1e-6  # around the edge of a function's domain, clear of SCIP's tolerances
_SIZE_SAMPLES = 16  # enough for an order of magnitude


@dataclass(frozen=True, kw_only=True)
class SCIP(Solver):
    """A global solver for algebraic models, which proves a limit to its tolerances.

    Parameters
    ----------
    seconds : float
        Caps each of its solves. The run's `time_limit` holds besides.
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
        """Where SCIP's absolute tolerances hide the bound, it solves a smaller box anew."""
        deadline = now() + self.seconds
        found, is_coarse = self._solve(task, self.seconds)
        for _ in range(_RESCALINGS):
            seconds = deadline - now()
            if not is_coarse or seconds <= 0 or (smaller := _around_best(task)) is None:
                break
            again, is_coarse = self._solve(smaller, seconds)
            x = task.best if again.x is None else smaller.window.outer(again.x)
            limit = found.limit
            if again.limit is not None:
                unscaled = again.limit / smaller.goal.factor + smaller.goal.shift
                limit = task.goal.factor * (unscaled - task.goal.shift)
            found = replace(again, x=x, limit=limit)
        return found

    def _solve(self, task: Task, seconds: float) -> tuple[Solution, bool]:
        """One run of SCIP, and whether another scaling may prove more."""
        deadline = now() + seconds
        goal, *rows = map(graph_of, task.algebra())
        scip = ScipModel(task, seconds)
        for term, row in zip(task.terms, rows, strict=True):
            scip.require(row, 0.0 if term.is_equality else -math.inf)
        # The start's value cuts off most of the tree at once, and leaves the start feasible.
        known = task.objective(task.start) if task.is_feasible(task.start) else math.nan
        scip.minimise(goal, known + _CUTOFF * max(1.0, abs(known)))
        scip.model.setParams({"limits/gap": _GAP, "limits/absgap": _GAP})
        if excess := scip.excess():
            scip.model.setParam("limits/totalnodes", _NODES_WITHOUT_PROOF)
        try:
            status = scip.run()
        except Exception as error:  # PySCIPOpt raises nothing more specific
            return Solution(None, False, message=str(error)), True
        point = scip.point()
        x = None if point is None else np.array(point)
        if excess:
            message = f"nothing is proved, since {excess}, where its arithmetic fails"
            return Solution(x, False, message=f"{message}; try solver auto"), True
        if status == "infeasible" and math.isfinite(known):
            message = "it lost a point that is known to be feasible"
            return Solution(None, False, message=message), True
        limit = math.inf if status == "infeasible" else scip.model.getDualbound()
        if limit <= -INFINITY / 10:
            return Solution(x, False, message=f"no limit was proved ({status})"), False
        is_closed = status in _CLOSED
        seconds = max(deadline - now(), _DOMAIN_SHARE * self.seconds)
        if doubt := _doubt(task, goal, rows, limit, seconds):
            return Solution(x, is_closed, message=f"nothing is proved, since {doubt}"), False
        message, is_coarse = "" if is_closed else f"the gap is still open ({status})", False
        if x is not None:
            x = task.repaired(x)[0]
            accuracy = task.accuracy(task.quantity(x)) * abs(task.goal.factor)
            if scip.resolution(goal) > accuracy / 2:
                limit -= scip.resolution(goal)
            is_coarse = is_closed and task.objective(x) - limit > accuracy
        return Solution(x, is_closed, limit, message), is_coarse


def _around_best(task: Task) -> Rescaled | None:
    """The task in units of its best value, in a box that holds every better point."""
    if task.has_only_sides:
        task.merits(task.sample(_SCREENED))
    if task.best is None or not math.isfinite(task.record.quantity):
        return None
    x = task.best
    whole = Rescaled(task, x, task.lower, task.upper)
    with np.errstate(all="ignore"):
        ends = contracted(graph_of(whole.algebra()[0]), _CEILING, whole.lower, whole.upper)
    lower, upper = map(whole.window.outer, ends)
    lower = np.where(task.integers, task.lower, np.minimum(lower, x))
    upper = np.where(task.integers, task.upper, np.maximum(upper, x))
    return Rescaled(task, x, lower, upper) if (lower < upper).all() else None


def _doubt(task: Task, goal: Node, rows: list[Node], limit: float, seconds: float) -> str | None:
    """Why the limit may not hold. SCIP takes an undefined point for an infeasible one."""
    ranges = ranges_of(task)
    suspects = [[h for h in hazards([graph]) if h.may_occur(ranges)] for graph in (goal, *rows)]
    if not any(suspects):
        return None
    deadline = now() + seconds
    for hazard in (hazard for found in suspects for hazard in found):
        scip = ScipModel(task, deadline - now())
        for term, row, found in zip(task.terms, rows, suspects[1:], strict=True):
            if not found:
                scip.require(row, 0.0 if term.is_equality else -math.inf)
        if not suspects[0] and limit < math.inf:
            scip.require(goal, high=limit)
        margin = _DOMAIN_MARGIN if hazard.is_open else -_DOMAIN_MARGIN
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
    values = np.abs(Kernel([hazard.term]).batch(task.sample(_SIZE_SAMPLES, uniform=True).T)[0])
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if values.size else 1.0

"""The audit of a back-end's answer to one task, which alone gives that answer its status.

`converged` needs that no point seen and no small step gains more than the task's accuracy.
`proved` needs the gap to a proved limit within that accuracy. Both are judged in the model's own
units and relative to the bound, never on the scale that the back-end worked in.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.results.bound import Status
from optrel.solvers.base import Solution, Solver
from optrel.solvers.coordinate_search import CoordinateSearch
from optrel.solvers.optimality import SMALL_STEP, Poll, is_stationary, poll
from optrel.solvers.rescaling import Compressed, is_too_coarse
from optrel.solvers.selection import Automatic
from optrel.solvers.task import ACCURACY, Task

GAP = ACCURACY  # a proof is complete when value and limit are this close, relative to the value
_CONTRADICTION = 10  # a point that passes a limit by this many accuracies disproves it
_ON_FACE = 1e-7  # of the box: an interior-point method ends about this far from a face
_RESTARTS = 20  # most gain several digits; beside a jump, each gains about one
_AMPLE_CALLS = 20_000  # a thorough poll takes hundreds, which a tight max_calls cannot spare
_NO_OPTIMUM = "it stopped at a point that is no optimum"


@dataclass(frozen=True)
class Outcome:
    """A feasible point of a task, or none. `value` and `limit` are in the model's own units.

    `warning` gives the gain that a back-end left when it had finished its planned work.
    """

    x: Array | None
    value: float
    status: Status
    limit: float | None = None
    message: str = ""
    warning: str = ""

    @property
    def is_short(self) -> bool:
        return self.status == "stopped"

    @property
    def is_proved(self) -> bool:
        return self.status == "proved"


def recheck(task: Task, solver: Solver, solution: Solution) -> Outcome:
    """Evaluate the returned point anew, and give it no better status than it has earned."""
    limit = solution.limit if solver.capabilities.proves else None
    if limit is not None:
        limit = limit / task.goal.factor + task.goal.shift
    with np.errstate(all="ignore"):
        found = _best_known(task, solver, solution)
        if found.x is None:
            cause = f" ({found.message})" * bool(found.message)
            message = f"{solver.name} found no feasible point{cause}"
            return Outcome(None, math.nan, "failed", limit, message)
        found, warning = _tested(task, solver, found, found.x)
        assert found.x is not None
        value = task.quantity(found.x)
    task.note(found.x, value)
    status: Status = "converged" if found.converged or task.sign * value == -math.inf else "stopped"
    outcome = Outcome(found.x, value, status, limit, found.message, warning)
    if limit is not None:
        outcome = _with_proof(task, outcome, limit)
    is_silent = outcome.status == ("proved" if solver.capabilities.proves else "converged")
    message = "" if is_silent or not outcome.message else f"{solver.name}: {outcome.message}"
    return replace(outcome, message=message)


def _best_known(task: Task, solver: Solver, solution: Solution) -> Solution:
    """The back-end's point if it is feasible and no point seen beats it; else the best one seen."""
    x = _cleaned(task, solution.x)
    if x is None:
        was_claimed = solution.converged and solution.x is not None
        message = "its point is not feasible" if was_claimed else solution.message
        best = _cleaned(task, task.best)
        return Solution(task.best if best is None else best, False, message=message)
    best = _best_seen(task, x)
    if best is not x and solver.capabilities.gradients:
        return Solution(best, False, message="it ended behind a point that it had passed")
    return replace(solution, x=best)


def _tested(task: Task, solver: Solver, found: Solution, x: Array) -> tuple[Solution, str]:
    """The answer after the test of small steps, and a warning."""
    can = solver.capabilities
    if not (task.size and math.isfinite(task.quantity(x))):
        return found, ""
    if can.gradients and not found.converged:
        found = replace(found, converged=is_stationary(task, x))
    if not _can_poll(task, solver, x):
        return found, ""
    if isinstance(solver, Automatic) and not can.proves:
        return _searched_on(task, solver, x, found.converged), ""
    step = _poll(task, x, is_too_coarse(task, x, task.scale))
    if step.gain <= task.accuracy(task.quantity(x)):
        return found, ""
    if can.gradients or can.proves:
        cause = "" if found.converged else found.message
        return Solution(step.x, False, message=cause or f"{_NO_OPTIMUM}; try solver auto"), ""
    return found, (
        f"{solver.name} finished short of an optimum: a small step from its point moves the "
        f"objective from {task.quantity(x):.6g} by {-task.sign * step.gain:+.2g}. "
        "The bound is too narrow by at least that; try solver auto."
    )


def _can_poll(task: Task, solver: Solver, x: Array) -> bool:
    can = solver.capabilities
    if task.is_flat or not task.may_probe:
        return False
    if not task.has_only_sides:  # each step has to be projected on the limit state
        return task.is_algebraic and can.gradients and not is_stationary(task, x)
    # The vertex method and random points are chosen for their known count of real calls.
    return task.cost != "expensive" or can.tests_optimality


def _poll(task: Task, x: Array, is_suspect: bool, longest: float = SMALL_STEP) -> Poll:
    is_free = task.is_algebraic and task.calls_left > _AMPLE_CALLS
    return poll(task, x, thorough=is_suspect or is_free, longest=longest)


def _searched_on(task: Task, solver: Automatic, x: Array, converged: bool) -> Solution:
    """Restart the search, rescaled at its best point, until that point passes the test."""
    scale = task.scale
    for restart in range(_RESTARTS):
        is_coarse = is_too_coarse(task, x, scale)
        is_suspect = is_coarse or restart > 0
        step = _poll(task, x, is_suspect, longest=1.0 if is_suspect else SMALL_STEP)
        if converged and not is_coarse and step.gain <= task.accuracy(task.quantity(x)):
            return Solution(x)
        task.note(step.x, task.quantity(step.x))
        if math.isfinite(task.quantity(step.x)):
            nearby = Compressed(task, step.x, step.lower, step.upper)
            if is_coarse:  # the first search could not tell this optimum from others
                scale = task.accuracy(task.quantity(x)) / ACCURACY
                solver.solve(nearby)
                for search in (solver, CoordinateSearch(solver.local, is_graded=True)):
                    search.solve(Compressed(task, _best_seen(task, step.x), task.lower, task.upper))
            else:
                solver.local.solve(nearby)
        before, x = x, _best_seen(task, step.x, margin=0.0)
        if not math.isfinite(task.quantity(x)):
            return Solution(x)
        converged = not _gains(task, before, x) or is_stationary(task, x)
    return Solution(x, False, message=f"{_NO_OPTIMUM}, after {_RESTARTS} restarts")


def _with_proof(task: Task, outcome: Outcome, limit: float) -> Outcome:
    value, accuracy = outcome.value, task.accuracy(outcome.value)
    gap = task.sign * (value - limit)
    if not gap >= -_CONTRADICTION * accuracy:
        message = "a feasible point contradicts its proof, which was set aside"
        return replace(outcome, limit=None, message=message)
    if gap <= accuracy:
        return replace(outcome, status="proved", limit=limit if gap > 0 else value)
    return replace(outcome, status="stopped", message=outcome.message or "the gap is still open")


def _gains(task: Task, x: Array, other: Array, margin: float = 1.0) -> bool:
    """Whether the other point is better than x by more than `margin` accuracies."""
    value, better = task.quantity(x), task.quantity(other)
    return task.sign * (value - better) > margin * task.accuracy(better)


def _best_seen(task: Task, x: Array, margin: float = 1.0) -> Array:
    """x itself, unless the best point in the record beats it."""
    seen = task.record.quantity
    if not task.sign * (task.quantity(x) - seen) > margin * task.accuracy(seen):
        return x
    best = _cleaned(task, task.best)
    return best if best is not None and _gains(task, x, best, margin) else x


def _cleaned(task: Task, x: Array | None) -> Array | None:
    """The point on its side constraints, or None if it is not feasible or has no value.

    It is put exactly on each face that it all but touches, unless that costs accuracy.
    """
    if x is None or np.shape(x) != (task.size,) or not np.isfinite(x).all():
        return None
    x = np.clip(np.asarray(x, float), task.lower, task.upper)
    snapped = np.where(x > task.upper - _ON_FACE, task.upper, x)
    snapped = np.where(x < task.lower + _ON_FACE, task.lower, snapped)
    points = np.array([snapped, x] if task.may_probe and (snapped != x).any() else [snapped])
    if any(term.is_side for term in task.terms) or task.integers.any():
        points = task.repaired(points)
    usable = [p for p in points if task.is_feasible(p) and not math.isnan(task.quantity(p))]
    if not usable:
        return None
    return usable[-1] if _gains(task, usable[0], usable[-1], margin=0.1) else usable[0]

"""The recheck of what a back-end returns."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from optrel.arrays import Array
from optrel.results.bound import Status
from optrel.solvers.base import Solution, Solver
from optrel.solvers.task import Task

GAP = 1e-5  # a proof is complete when value and limit are this close, on a scale of one


@dataclass(frozen=True)
class Outcome:
    """A feasible point of a task, or none. `value` and `limit` are in the model's own units."""

    x: Array | None
    value: float
    status: Status
    limit: float | None = None
    message: str = ""


def recheck(task: Task, solver: Solver, solution: Solution) -> Outcome:
    """Evaluate the returned point anew, and give it no better status than it has earned."""
    x, converged, message = _cleaned(task, solution.x), solution.converged, solution.message
    if x is None or not task.is_feasible(x) or math.isnan(task.objective(x)):
        if converged and x is not None:
            message = "its point is not feasible"
        x, converged = task.best, False
    elif task.record.value < task.objective(x) - max(GAP, 100 * task.tolerance):
        x = task.best
        if solver.capabilities.gradients:
            converged, message = False, "it ended behind a point that it had passed"
    limit = solution.limit if solver.capabilities.proves else None
    if x is None:
        message = f"{solver.name} found no feasible point" + f" ({message})" * bool(message)
        return Outcome(None, math.nan, "failed", _unscaled(task, limit), message)

    value = task.objective(x)
    if solver.capabilities.gradients and math.isfinite(value):
        converged = converged or _is_stationary(task, x)
        if converged and (better := _better_neighbour(task, x)) is not None:
            x, value, converged = better, task.objective(better), False
            message = "it stopped at a point that is no optimum; try a global back-end"
    status: Status = "converged" if converged or value == -math.inf else "stopped"
    if limit is not None:
        gap = (value - limit) / max(1.0, abs(value))
        if gap < -10 * GAP:
            limit, message = None, "a feasible point contradicts its proof, which was set aside"
        else:
            limit, status = min(limit, value), "proved" if gap <= GAP else status
    message = f"{solver.name}: {message}" if message and status != "proved" else ""
    if status == "converged" and not solver.capabilities.proves:
        message = ""
    return Outcome(
        x, value / task.goal.factor + task.goal.shift, status, _unscaled(task, limit), message
    )


def _unscaled(task: Task, value: float | None) -> float | None:
    return None if value is None else value / task.goal.factor + task.goal.shift


def _cleaned(task: Task, x: Array | None) -> Array | None:
    """The point inside its box, and exactly on each face that it all but touches."""
    if x is None or np.shape(x) != (task.size,) or not np.isfinite(x).all():
        return None
    x = np.asarray(x, float)
    snapped = np.where(
        x < task.lower + 1e-7, task.lower, np.where(x > task.upper - 1e-7, task.upper, x)
    )
    return (
        task.repaired(snapped)[0]
        if any(term.is_side for term in task.terms) or task.integers.any()
        else snapped
    )


def _is_stationary(task: Task, x: Array) -> bool:
    """The Karush-Kuhn-Tucker test, for a solver that gave up within the noise of its optimum."""
    slack = max(1e-6, 10 * task.tolerance)
    gradient, jacobian, unit = task.gradient(x), task.jacobian(x), np.eye(task.size)
    active = task.constraints(x) >= -slack
    normals = np.vstack(
        [
            jacobian[active],
            -jacobian[task.equalities],
            unit[x >= task.upper],
            -unit[x <= task.lower],
        ]
    )
    if not (np.isfinite(gradient).all() and np.isfinite(normals).all()):
        return False
    residual = nnls(normals.T, -gradient)[1] if len(normals) else np.linalg.norm(gradient)
    return bool(residual <= max(1e-4, 3 * math.sqrt(task.tolerance)))


def _better_neighbour(task: Task, x: Array) -> Array | None:
    """A point nearby that is plainly better, as there is at a maximum or a saddle."""
    moves_freely = all(term.is_side for term in task.terms)
    if task.cost != "cheap" or not moves_freely or task.size > 100:
        return None
    level = np.abs(task.gradient(x)) < 1e-6
    if not level.any():
        return None
    axes = np.eye(task.size)[level]
    steps = 0.02 * np.vstack([axes, np.sign(task.rng.normal(size=(8, len(axes)))) @ axes])
    value = task.objective(x)
    task.merits(np.vstack([x + steps, x - steps]))
    return task.best if task.record.value < value - max(GAP, 100 * task.tolerance) else None

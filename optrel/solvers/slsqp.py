"""Sequential least squares programming, from SciPy."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from optrel.arrays import Array
from optrel.inputs.numbers import positive, whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.task import Task

_WALL = 1e6  # stands in for an undefined value, so that the line search steps back


@dataclass(frozen=True, kw_only=True)
class SLSQP(Solver):
    """A local gradient method for small dense programs (Kraft, 1988)."""

    iterations: int = 200
    tolerance: float | None = None  # by default, the accuracy of the task's own values

    capabilities = Capabilities(
        constraints=True, gradients=True, is_global=False, tests_optimality=True
    )

    def __post_init__(self) -> None:
        whole("iterations", self.iterations)
        if self.tolerance is not None:
            positive("tolerance", self.tolerance)

    def solve(self, task: Task) -> Solution:
        constraints = [
            {
                "type": kind,
                "fun": lambda x, rows=rows: -walled(task.constraints(x)[rows]),
                "jac": lambda x, rows=rows: -levelled(task.jacobian(x)[rows]),
            }
            for kind, rows in (("eq", task.equalities), ("ineq", ~task.equalities))
            if rows.any()
        ]
        boost = _boost(task)
        result = minimize(
            lambda x: boost * float(walled(task.objective(x))),
            task.start,
            jac=lambda x: boost * levelled(task.gradient(x)),
            method="SLSQP",
            bounds=Bounds(task.lower, task.upper),
            constraints=constraints,
            options={
                "maxiter": int(self.iterations),
                "ftol": boost * (self.tolerance or task.tolerance),
            },
        )
        return Solution(result.x, bool(result.success), message=str(result.message).lower())


def _boost(task: Task) -> float:
    """A factor on the objective that lets the first step cross the box.

    SLSQP's first step is as long as the slope, and it takes a small gain for convergence.
    """
    if not all(term.is_side for term in task.terms):
        return 1.0
    slopes, x = levelled(task.gradient(task.start)), task.start
    steepest = np.abs(np.clip(x - slopes, task.lower, task.upper) - x).max()
    return float(np.clip(1 / steepest, 1, 1e3)) if steepest > task.tolerance else 1.0


def walled(values: Array | float) -> Array:
    """Finite values, with a high wall where they were undefined."""
    if np.isfinite(values).all():
        return np.asarray(values)
    return np.where(np.isfinite(values), values, np.where(np.less(values, 0), -_WALL, _WALL))


def levelled(slopes: Array) -> Array:
    """Finite slopes, with zero where they were undefined."""
    return np.where(np.isfinite(slopes), slopes, 0.0)

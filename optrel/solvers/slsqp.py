"""Sequential least squares programming, from SciPy."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from optrel.solvers.base import Solution
from optrel.solvers.local import ConstrainedLocalSolver, finite_slopes, finite_values
from optrel.solvers.task import Task

_GREATEST_FACTOR = 1e3  # on the objective; a start that is flatter still may be the optimum


@dataclass(frozen=True, kw_only=True)
class SLSQP(ConstrainedLocalSolver):
    """A local gradient method for small dense programs (Kraft, 1988).

    Parameters
    ----------
    iterations : int
        The most that it takes.
    tolerance : float, optional
        On the scaled objective. By default it follows the accuracy of the values.
    """

    def solve(self, task: Task) -> Solution:
        constraints = [
            {
                "type": kind,
                "fun": lambda x, rows=rows: -finite_values(task.constraints(x)[rows]),
                "jac": lambda x, rows=rows: -finite_slopes(task.jacobian(x)[rows]),
            }
            for kind, rows in (("eq", task.equalities), ("ineq", ~task.equalities))
            if rows.any()
        ]
        factor = _objective_factor(task)
        result = minimize(
            lambda x: factor * float(finite_values(task.objective(x))),
            task.start,
            jac=lambda x: factor * finite_slopes(task.gradient(x)),
            method="SLSQP",
            bounds=Bounds(task.lower, task.upper),
            constraints=constraints,
            options={
                "maxiter": min(int(self.iterations), task.iterations),
                "ftol": factor * (self.tolerance or task.tolerance),
            },
        )
        return Solution(result.x, bool(result.success), message=str(result.message).lower())


def _objective_factor(task: Task) -> float:
    """A factor on the objective that lets the first step cross the box.

    SLSQP's first step is as long as the slope, and it takes a small gain for convergence.
    """
    if not task.has_only_sides:
        return 1.0
    slopes, x = finite_slopes(task.gradient(task.start)), task.start
    steepest = np.abs(np.clip(x - slopes, task.lower, task.upper) - x).max()
    return float(np.clip(1 / steepest, 1, _GREATEST_FACTOR)) if steepest > task.tolerance else 1.0

"""Limited-memory BFGS on a box, from SciPy."""

from dataclasses import dataclass

from scipy.optimize import Bounds, minimize

from optrel.inputs.numbers import whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.local import finite_slopes, finite_values
from optrel.solvers.task import Task

_FLAT = 1e-7  # the projected slope at which it stops, on a scale of one


@dataclass(frozen=True, kw_only=True)
class LBFGSB(Solver):
    """A local gradient method for thousands of variables in a plain box (Byrd et al., 1995).

    Parameters
    ----------
    iterations : int
        The most that it takes.
    """

    iterations: int = 500

    capabilities = Capabilities(gradients=True, is_global=False, tests_optimality=True)

    def __post_init__(self) -> None:
        whole("iterations", self.iterations)

    def solve(self, task: Task) -> Solution:
        result = minimize(
            lambda x: float(finite_values(task.objective(x))),
            task.start,
            jac=lambda x: finite_slopes(task.gradient(x)),
            method="L-BFGS-B",
            bounds=Bounds(task.lower, task.upper),
            options={"maxiter": int(self.iterations), "ftol": task.tolerance, "gtol": _FLAT},
        )
        return Solution(result.x, bool(result.success), message=str(result.message).lower())

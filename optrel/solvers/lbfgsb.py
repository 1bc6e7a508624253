"""Limited-memory BFGS on a box, from SciPy."""

from dataclasses import dataclass

from scipy.optimize import Bounds, minimize

from optrel.inputs.numbers import whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.slsqp import levelled, walled
from optrel.solvers.task import Task


@dataclass(frozen=True, kw_only=True)
class LBFGSB(Solver):
    """A local gradient method for thousands of variables in a plain box (Byrd et al., 1995)."""

    iterations: int = 500

    capabilities = Capabilities(gradients=True, is_global=False, tests_optimality=True)

    def __post_init__(self) -> None:
        whole("iterations", self.iterations)

    def solve(self, task: Task) -> Solution:
        result = minimize(
            lambda x: float(walled(task.objective(x))),
            task.start,
            jac=lambda x: levelled(task.gradient(x)),
            method="L-BFGS-B",
            bounds=Bounds(task.lower, task.upper),
            options={"maxiter": int(self.iterations), "ftol": task.tolerance, "gtol": 1e-7},
        )
        return Solution(result.x, bool(result.success), message=str(result.message).lower())

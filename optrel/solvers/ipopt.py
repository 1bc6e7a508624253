"""IPOPT, through cyipopt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.numbers import positive, whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.slsqp import levelled
from optrel.solvers.task import Task

_SOLVED = (0, 1, 3)  # to tolerance; to the acceptable level; until the steps vanished


@dataclass(frozen=True, kw_only=True)
class IPOPT(Solver):
    """A local interior-point method with exact sparse derivatives (Wächter and Biegler, 2006).

    Where a task is no algebra, it builds its own estimate of the second derivatives.
    `options` go to IPOPT as they are.
    """

    iterations: int = 300
    tolerance: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    capabilities = Capabilities(
        constraints=True, gradients=True, is_global=False, tests_optimality=True
    )

    def __post_init__(self) -> None:
        whole("iterations", self.iterations)
        if self.tolerance is not None:
            positive("tolerance", self.tolerance)

    def missing(self) -> str | None:
        if find_spec("cyipopt"):
            return None
        return 'pip install cyipopt-wheels (or, in optrel\'s folder: pip install ".[ipopt-wheel]")'

    def solve(self, task: Task) -> Solution:
        import cyipopt

        callbacks = (_Exact if task.is_algebraic else _Callbacks)(
            task, cyipopt.CyIpoptEvaluationError
        )
        count = len(task.equalities)
        problem = cyipopt.Problem(
            n=task.size,
            m=count,
            problem_obj=callbacks,
            lb=task.lower,
            ub=task.upper,
            cl=np.where(task.equalities, 0.0, -np.inf),
            cu=np.zeros(count),
        )
        tolerance = self.tolerance or max(1e-9, task.tolerance)
        settings = {
            "sb": "yes",
            "print_level": 0,
            "option_file_name": "",
            "bound_relax_factor": 0.0,  # or it evaluates outside the cut
            "max_iter": int(self.iterations),
            "tol": tolerance,
            "acceptable_tol": max(1e-6, tolerance**0.5),
            "acceptable_iter": 5,
            # Starts are warm, and a large first barrier would throw them away.
            "mu_init": 1e-4,
            "bound_push": 1e-4,
            "bound_frac": 1e-4,
            "hessian_approximation": "exact" if task.is_algebraic else "limited-memory",
        }
        for key, value in {**settings, **self.options}.items():
            try:
                problem.add_option(key, value)
            except TypeError:
                raise InputError(f"IPOPT has no option {key} = {value!r}") from None
        x, report = problem.solve(task.start)
        message = report["status_msg"].decode().split(".")[0].lower()
        return Solution(x, report["status"] in _SOLVED, message=message)


class _Callbacks:
    """The task under the names that cyipopt calls."""

    def __init__(self, task: Task, undefined: type[Exception]) -> None:
        self._task, self._undefined = task, undefined
        self.jacobianstructure = task.jacobian_structure

    def _defined(self, values: Any) -> Any:
        if not np.isfinite(values).all():
            raise self._undefined  # IPOPT then shortens its step
        return values

    def objective(self, x: Array) -> float:
        return self._defined(self._task.objective(x))

    def constraints(self, x: Array) -> Array:
        return self._defined(self._task.constraints(x))

    def gradient(self, x: Array) -> Array:
        return levelled(self._task.gradient(x))

    def jacobian(self, x: Array) -> Array:
        return levelled(self._task.jacobian_entries(x))


class _Exact(_Callbacks):
    def hessianstructure(self) -> tuple[Array, Array]:
        rows, columns = self._task.hessian_structure()
        return np.append(rows, 0), np.append(columns, 0)  # cyipopt refuses an empty structure

    def hessian(self, x: Array, multipliers: Array, weight: float) -> Array:
        entries = self._task.hessian_entries(x, np.append(weight, multipliers))
        return np.append(levelled(entries), 0.0)

"""IPOPT, through cyipopt."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.solvers.base import Solution
from optrel.solvers.local import ConstrainedLocalSolver, finite_slopes
from optrel.solvers.task import Task

_SOLVED = (0, 1, 3)  # to tolerance; to the acceptable level; until the steps vanished
_FINEST = 1e-9  # a finer tolerance is lost in the rounding of its linear algebra
_ACCEPTABLE = 1e-6  # the least tolerance of a search that stalls
_WARM = 1e-4  # the first barrier and distance from a face; the defaults would lose a warm start
_COUNTS = re.compile(r"iter|level|steps|history|skipping|_soc|resets|trigger|^mumps_|^ma\d\d_")


@dataclass(frozen=True, kw_only=True)
class IPOPT(ConstrainedLocalSolver):
    """A local interior-point method with exact sparse derivatives (Wächter and Biegler, 2006).

    Where a task is no algebra, it builds its own estimate of the second derivatives.

    Parameters
    ----------
    iterations, tolerance
        As for SLSQP.
    options : mapping
        They go to IPOPT as they are.
    """

    iterations: int = 300
    options: Mapping[str, Any] = field(default_factory=dict)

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
        tolerance = self.tolerance or max(_FINEST, task.tolerance)
        settings = {
            "sb": "yes",
            "print_level": 0,
            "option_file_name": "",
            "bound_relax_factor": 0.0,  # or it evaluates outside the cut
            "max_iter": int(self.iterations),
            "tol": tolerance,
            "acceptable_tol": max(_ACCEPTABLE, tolerance**0.5),
            "acceptable_iter": 5,
            "mu_init": _WARM,
            "bound_push": _WARM,
            "bound_frac": _WARM,
            "hessian_approximation": "exact" if task.is_algebraic else "limited-memory",
        }
        for key, value in {**settings, **self.options}.items():
            _set_option(problem, key, value)
        x, report = problem.solve(task.start)
        message = report["status_msg"].decode().split(".")[0].lower()
        return Solution(x, report["status"] in _SOLVED, message=message)


def _set_option(problem: Any, key: str, value: Any) -> None:
    """cyipopt takes only Python's own types, and no integer for a real option."""
    forms = [value.item() if isinstance(value, np.generic) else value]
    if type(forms[0]) is int:
        # IPOPT prints a complaint at each wrong type, so the likely one goes first.
        forms.insert(1 if _COUNTS.search(key) else 0, float(value))
    for form in forms:
        with contextlib.suppress(TypeError):
            problem.add_option(key, form)
            return
    raise InputError(f"IPOPT has no option {key} = {value!r}")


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
        return finite_slopes(self._task.gradient(x))

    def jacobian(self, x: Array) -> Array:
        return finite_slopes(self._task.jacobian_entries(x))


class _Exact(_Callbacks):
    def hessianstructure(self) -> tuple[Array, Array]:
        rows, columns = self._task.hessian_structure()
        return np.append(rows, 0), np.append(columns, 0)  # cyipopt refuses an empty structure

    def hessian(self, x: Array, multipliers: Array, weight: float) -> Array:
        entries = self._task.hessian_entries(x, np.append(weight, multipliers))
        return np.append(finite_slopes(entries), 0.0)

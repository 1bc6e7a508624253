"""FORM's optimum, as a start for the search of a better estimate."""

import copy

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.methods.index.form import Form
from optrel.programs.run import Run
from optrel.results.bound import Side
from optrel.results.log import Log
from optrel.solvers.selection import require_fit
from optrel.solvers.task import Task


def admit_solver(run: Run, task: Task) -> None:
    """Refuse a named back-end that cannot take the search, before any call is spent on a start."""
    if run.solver is not None:
        require_fit(run.solver, task)
        run.log.solvers[run.solver.name] = None


class Guide:
    """It works on the run's evaluator and budget, and keeps its remarks out of the result."""

    def __init__(self, run: Run, bounds: int) -> None:
        self._run, self._aside = run, copy.copy(run)
        aside = self._aside
        aside.log = Log()
        self._form = Form(aside)
        self._form.prepare([0.0] * -(-bounds // 2))

    def optimum(self, alpha: float, side: Side) -> Array | None:
        """None where FORM finds none, or a named back-end would spend real calls on it."""
        run = self._run
        if run.solver is not None and not run.evaluator.is_cheap:
            return None
        self._aside.solver = run.solver
        try:
            at = self._form.bound(alpha, side).at
        except (BoundFailed, UnsupportedError):
            return None
        run.log.explain("FORM's optimum is one of the starts of the search over theta.")
        return np.array([at[name] for name in run.space.names]) if at else None

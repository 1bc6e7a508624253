"""What the programs of one solve share."""

import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from optrel.inputs.numbers import positive, whole
from optrel.limit_states.budget import Budget
from optrel.limit_states.evaluator import Evaluator
from optrel.problem import Problem
from optrel.programs.outcome import Outcome, recheck
from optrel.programs.task import Task
from optrel.results.bound import Side
from optrel.solvers.base import Solution, Solver
from optrel.solvers.selection import choose_solver, require_fit, resolve


class Run:
    """The evaluator and its budget, the random numbers, the back-end, and what there is to tell.

    `solver` is None where the user left the choice to `auto`.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver | str = "auto",
        *,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        workers: Any = None,
        cache: Any = None,
    ) -> None:
        self.problem = problem
        self.transform = problem._transform
        self.space = self.transform.space
        self.solver = resolve(solver)
        self.budget = budget_of(max_calls, time_limit)
        seed = seed_of(rng)
        self.evaluator = Evaluator(problem, self.budget, workers=workers, cache=cache)
        self.seed = self.evaluator.seed(secrets.randbits(31)) if seed is None else seed
        self.rng = np.random.default_rng(self.seed)
        self.solvers: dict[str, None] = {}  # ordered sets
        self.reasons: dict[str, None] = {}
        self.warnings: dict[str, None] = {}
        self.details: dict[str, Any] = {}
        # Told of each better value as (alpha, side, calls so far, value); studies plot these.
        self.observer: Callable[[float, Side, int, float], None] | None = None

    def explain(self, reason: str) -> None:
        """Say why a choice was made."""
        self.reasons[reason] = None

    def warn(self, warning: str) -> None:
        self.warnings[warning] = None

    def minimise(self, task: Task, *, local: bool = False, inner: bool = False) -> Outcome:
        """Solve a task with the run's back-end, and recheck the answer.

        With `local`, `auto` takes a single local search, since the caller supplies the starts.
        An `inner` task always has its back-end chosen for it, and stays out of the report.
        """
        solver = None if inner else self.solver
        if solver is None:
            solver, reason = choose_solver(task, local=local)
            if task.size and not inner:
                self.explain(reason)
        else:
            require_fit(solver, task)
        if not task.size:
            # A single point is its own proof, where a proof was asked for.
            if solver is self.solver:
                self.solvers[solver.name] = None
            limit = task.objective(task.start)
            return recheck(task, solver, Solution(task.start, limit=limit))
        if not inner:
            self.solvers[solver.name] = None
            if not solver.capabilities.tests_optimality:
                self.warn(f"{solver.name} has no test of optimality: its bounds may be too narrow.")
        self.budget.require()
        with np.errstate(all="ignore"):
            return recheck(task, solver, solver.solve(task))


def budget_of(max_calls: int | None, time_limit: float | None) -> Budget:
    return Budget(
        None if max_calls is None else whole("max_calls", max_calls),
        None if time_limit is None else positive("time_limit", time_limit),
    )


def seed_of(rng: Any) -> int | None:
    """One integer that reproduces the run, from anything that SciPy's `rng` arguments take."""
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**31))
    return None if rng is None else whole("the seed", rng, least=0)

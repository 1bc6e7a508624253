"""What the programs of one solve share."""

import copy
import secrets
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from optrel.estimators.context import Context
from optrel.execution.budget import Budget
from optrel.inputs.numbers import positive, whole
from optrel.limit_states.evaluator import Evaluator
from optrel.problem import Problem, resolved
from optrel.programs.outcome import Outcome, recheck
from optrel.results.log import Log
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.selection import choose_solver, require_fit, resolve
from optrel.solvers.task import Task

_AUTO = Capabilities(constraints=True, gradients=True, tests_optimality=True)


class Run(Context):
    """One solve of a problem: the estimators' context, its seed, and the back-end.

    `solver` is None where the user left the choice to `auto`. Leaving a `with` block ends the
    workers and releases the cache.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver | str = "auto",
        *,
        rng: Any = None,
        max_calls: Any = None,
        time_limit: Any = None,
        workers: Any = None,
        cache: Any = None,
    ) -> None:
        self.problem, self.solver = problem, resolve(solver)
        budget, seed = budget_of(max_calls, time_limit), seed_of(rng)
        evaluator = Evaluator(resolved(problem), budget, workers=workers, cache=cache)
        self.seed = evaluator.seed(secrets.randbits(31)) if seed is None else seed
        self.starts: dict[str, Mapping[str, float]] = {}  # by side: a neighbouring problem's optima
        generator = np.random.default_rng(self.seed)
        super().__init__(resolved(problem).transform, evaluator, generator, Log())

    @property
    def is_auto(self) -> bool:
        return self.solver is None

    @property
    def can(self) -> Capabilities:
        """What the back-end takes and promises. It is all that a method may know of it."""
        return self.solver.capabilities if self.solver else _AUTO

    @property
    def back_end(self) -> str:
        """Its name, for a message."""
        return self.solver.name if self.solver else "auto"

    def preferring(self, solver: Solver) -> Self:
        """The same run with this back-end, unless the user has named one."""
        run = copy.copy(self)
        run.solver = self.solver or solver
        return run

    def admit(self, task: Task) -> None:
        """Refuse a named back-end that cannot take the task."""
        if self.solver is not None:
            require_fit(self.solver, task)
            self.log.solvers[self.solver.name] = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.evaluator.close()

    def minimise(self, task: Task, *, local: bool = False, inner: bool = False) -> Outcome:
        """Solve a task with the run's back-end, and recheck the answer.

        With `local`, `auto` takes a single local search, since the caller supplies the starts.
        An `inner` task always has its back-end chosen for it, and stays out of the report.
        """
        solver = None if inner else self.solver
        if solver is None:
            solver, reason = choose_solver(task, local=local)
            if task.size and not inner:
                self.log.explain(reason)
        else:
            require_fit(solver, task)
        if not task.size:
            # A single point is its own proof, where a proof was asked for.
            if solver is self.solver:
                self.log.solvers[solver.name] = None
            limit = task.objective(task.start)
            return recheck(task, solver, Solution(task.start, limit=limit))
        if not inner:
            self.log.solvers[solver.name] = None
            if not solver.capabilities.tests_optimality:
                self.log.warn(
                    f"{solver.name} has no test of optimality: its bounds may be too narrow."
                )
        self.budget.require()
        with np.errstate(all="ignore"):
            outcome = recheck(task, solver, solver.solve(task))
        if outcome.warning and not inner:
            self.log.warn_once(outcome.warning)
        return outcome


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

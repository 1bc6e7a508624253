"""Several searches on one task, of which the best counts."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from optrel.errors import InputError
from optrel.inputs.numbers import whole
from optrel.inputs.space import apart
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.task import Task

_SCREENED = {"cheap": 64, "moderate": 8, "expensive": 3}  # points for each further start
_APART = 0.15  # the least distance between starts, as a share of the box's diagonal
_TIE = 0.1  # two values tie within this share of their accuracy


@dataclass(frozen=True)
class Multistart(Solver):
    """A local back-end from the task's own start and from others.

    Parameters
    ----------
    local : Solver
        Such as `SLSQP()`.
    starts : int
        Their number, in all.
    screen : int, optional
        The other starts are the best of so many random points that lie apart from each other. By
        default it screens more of them the cheaper they are.
    """

    local: Solver
    starts: int = 8
    _: KW_ONLY
    screen: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.local, Solver):
            raise InputError(f"Multistart wraps a back-end such as SLSQP(), not {self.local!r}")
        whole("starts", self.starts)
        if self.screen is not None:
            whole("screen", self.screen)

    @property
    def name(self) -> str:
        return f"multistart({self.local.name})"

    @property
    def capabilities(self) -> Capabilities:  # type: ignore[override]
        return replace(self.local.capabilities, is_global=True, proves=False)

    def missing(self) -> str | None:
        return self.local.missing()

    def objection(self, task: Task) -> str | None:
        return self.local.objection(task)

    def solve(self, task: Task) -> Solution:
        first, others = self.local.solve(task), int(self.starts) - 1
        if not others:
            return first
        points = task.repaired(task.sample(int(self.screen or _SCREENED[task.cost] * others)))
        ranked = points[np.argsort(task.merits(points), kind="stable")]
        found = [] if first.x is None else [np.asarray(first.x)]
        starts = ranked[apart(ranked, others, _APART * math.sqrt(task.size), found)]
        return best_of(task, [first, *(self.local.solve(task.starting_at(x)) for x in starts)])


@dataclass(frozen=True)
class Hybrid(Solver):
    """A global back-end, then a local one from the best point so far."""

    first: Solver
    then: Solver

    @property
    def name(self) -> str:
        return f"{self.first.name}+{self.then.name}"

    @property
    def capabilities(self) -> Capabilities:  # type: ignore[override]
        return self.first.capabilities

    def solve(self, task: Task) -> Solution:
        found = self.first.solve(task)
        start = task.start if task.best is None else task.best
        after = self.then.solve(task.starting_at(start))
        return Solution(task.best, found.converged or after.converged, message=found.message)


def best_of(task: Task, solutions: list[Solution]) -> Solution:
    """The best feasible solution. Among those that tie, one that converged."""

    def rank(solution: Solution) -> float:
        if solution.x is None or not task.is_feasible(solution.x):
            return math.inf
        value = task.quantity(solution.x)
        tie = 0.0 if solution.converged else _TIE * task.accuracy(value)
        return math.inf if math.isnan(value) else task.sign * value + tie

    return min(solutions, key=rank)

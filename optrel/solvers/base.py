"""The interface of a back-end."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from optrel.arrays import Array
from optrel.solvers.task import Task


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a back-end can take and what it promises. Selection and refusals read only this."""

    constraints: bool = False  # takes constraints besides the box
    integers: bool = False
    gradients: bool = False  # follows gradients, and so sees nothing on a step function
    is_global: bool = True  # searches the whole box, which is then finite
    needs_algebra: bool = False
    tests_optimality: bool = False
    proves: bool = False


@dataclass(frozen=True)
class Solution:
    """What a back-end found. optrel rechecks it before anything is reported.

    `x` is None where no point was found. `converged` says that the back-end passed its own test
    or finished its planned work. `limit` is a proved lower limit of the task's objective.
    """

    x: Array | None
    converged: bool = True
    limit: float | None = None
    message: str = ""


class Solver(ABC):
    """A back-end. Give it `capabilities` and a `solve`, and pass an instance as `solver`.

    >>> class Scatter(Solver):
    ...     capabilities = Capabilities(constraints=True)
    ...     def solve(self, task):
    ...         task.merits(task.sample(500))
    ...         return Solution(task.best)
    >>> Scatter().name
    'scatter'
    """

    capabilities = Capabilities()

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @abstractmethod
    def solve(self, task: Task) -> Solution:
        """Minimise the task."""

    def objection(self, task: Task) -> str | None:
        """Why it cannot take this task, where the capabilities alone do not tell."""
        return None

    def missing(self) -> str | None:
        """The command that installs the back-end, if it is not installed."""
        return None

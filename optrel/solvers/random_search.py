"""Uniform random search."""

from dataclasses import dataclass

from optrel.inputs.numbers import whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.task import Task

_BATCH = 1000
_COSTLY_BATCH = 20  # a batch that does not fit the budget would be lost whole


@dataclass(frozen=True, kw_only=True)
class RandomSearch(Solver):
    """The best of some uniform samples of the box. It always falls a little short.

    Parameters
    ----------
    samples : int
        Their number.
    """

    samples: int = 1000

    capabilities = Capabilities(constraints=True, integers=True)

    def __post_init__(self) -> None:
        whole("samples", self.samples)

    @property
    def name(self) -> str:
        return "random"

    def solve(self, task: Task) -> Solution:
        total = int(self.samples)
        batch = _BATCH if task.cost == "cheap" else _COSTLY_BATCH
        for done in range(0, total, batch):
            task.merits(task.sample(min(batch, total - done), uniform=True))
        return Solution(task.best)

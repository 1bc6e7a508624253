"""Enumeration of the vertices of the box."""

from dataclasses import dataclass

import numpy as np

from optrel import limits
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.task import Task

_BATCH = 4096  # vertices at a time, which bounds the memory


@dataclass(frozen=True)
class Vertex(Solver):
    """The vertex method, or Cartesian product: exact only for a monotone objective."""

    capabilities = Capabilities()

    def objection(self, task: Task) -> str | None:
        if 2**task.size <= limits.VERTICES:
            return None
        return f"its box has 2^{task.size} vertices, past the limit of {limits.VERTICES:,}"

    def solve(self, task: Task) -> Solution:
        count = 2**task.size
        for first in range(0, count, _BATCH):
            numbers = np.arange(first, min(count, first + _BATCH))
            bits = numbers[:, None] >> np.arange(task.size) & 1
            task.merits(np.where(bits, task.upper, task.lower))
        return Solution(task.best)

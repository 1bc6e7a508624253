"""Programs that take one task: a model that states the whole bound, or a search."""

from abc import abstractmethod

import numpy as np
from pyomo import core

from optrel.algebra.graph import Node
from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.programs.outcome import Outcome
from optrel.programs.program import Box, Program, carry
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side
from optrel.solvers.task import Task


class SingleProgram(Program):
    """Solves one task, starting from the optimum of the level before."""

    _last: tuple[Array, Box] | None = None

    @abstractmethod
    def task(self) -> Task: ...

    def reported(self, value: float) -> float:
        """The quantity, from the objective. It must rise with the objective, as exp does."""
        return value

    def undefined(self, theta: Array) -> None:
        """Hear of a θ in the cut at which the objective has no value."""
        raise BoundFailed(f"the quantity is undefined at {self.space.shown(theta)}")

    def optimise(self) -> Bound:
        compiler, box = self.compiler, self.compiler.box()
        theta, old = self._last or (self.space.center(), None)
        start = carry(theta, old, box) if self.start is None else np.clip(self.start, *box)
        compiler.set_theta(self.space.inside(start, self.alpha))
        task = self.task()

        def on_better(x: Array, value: float) -> None:
            self.offer(self._bound(Outcome(x, value, "stopped"), compiler.theta(task, x)))

        task.record.on_better = on_better
        outcome = self.run.minimise(task)
        if task.record.undefined is not None:
            self.undefined(compiler.theta(task, task.record.undefined))
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        theta = compiler.load(task, outcome.x)
        self._last = theta, box
        return self._bound(outcome, theta)

    def forget(self) -> None:
        super().forget()
        self._last = None

    def _bound(self, outcome: Outcome, theta: Array) -> Bound:
        value = float(self.reported(outcome.value))
        limit = None if outcome.limit is None else float(self.reported(outcome.limit))
        return Bound(value, outcome.status, self.space.named(theta), limit, message=outcome.message)


class AlgebraicProgram(SingleProgram):
    """The extreme of a graph in the symbols ("theta", name), which holds g `copies` times."""

    def __init__(self, run: Run, side: Side, graph: Node, of: str, *, copies: int = 0) -> None:
        verb = "minimise" if side == "lower" else "maximise"
        super().__init__(run, run.space, side, f"the whole bound: {verb} {of} over theta")
        (expression,) = to_pyomo([graph], self.theta.leaves, self.model)
        sense = core.minimize if side == "lower" else core.maximize
        self.model.objective = core.Objective(expr=expression, sense=sense)
        self._copies = copies

    def task(self) -> Task:
        return self.compiler.task(copies=self._copies)

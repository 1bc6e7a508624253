"""Programs that take one task: a model that states the whole bound, or a search."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from pyomo import core

from optrel.algebra.graph import Node
from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.inputs.space import Space
from optrel.programs.outcome import Outcome
from optrel.programs.program import Box, Program, carry
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side
from optrel.solvers.objective import Objective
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
        return self.search()[0]

    def search(self, start: Array | None = None, *, local: bool = False) -> tuple[Bound, Array]:
        """One solve, and its θ. A subclass may call it again after it has refined its objective."""
        compiler, box = self.compiler, self.compiler.box()
        if start is None:
            theta, old = self._last or (self.space.center(), None)
            start = carry(theta, old, box) if self.start is None else np.clip(self.start, *box)
            start = self.space.inside(start, self.alpha)
        compiler.set_theta(start)
        task = self.task()

        def on_better(x: Array, value: float) -> None:
            self.offer(self._bound(Outcome(x, value, "stopped"), compiler.theta(task, x)))

        task.record.on_better = on_better
        outcome = self.run.minimise(task, local=local)
        if task.record.undefined is not None:
            self.undefined(compiler.theta(task, task.record.undefined))
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        theta = compiler.load(task, outcome.x)
        self._last = theta, box
        return self._bound(outcome, theta), theta

    def forget(self) -> None:
        super().forget()
        self._last = None

    def _bound(self, outcome: Outcome, theta: Array) -> Bound:
        value = float(self.reported(outcome.value))
        bound = Bound(value, outcome.status, self.space.named(theta), message=outcome.message)
        if outcome.limit is None:
            return bound
        return replace(bound, limit=float(self.reported(outcome.limit)))


class SearchProgram(SingleProgram):
    """The extreme of an Objective over θ. The model holds θ and the constraints on it."""

    def __init__(self, run: Run, space: Space, side: Side, objective: Objective, of: str) -> None:
        extreme = "least" if side == "lower" else "greatest"
        super().__init__(run, space, side, f"a search over theta for the {extreme} {of}")
        self.objective = objective

    def task(self) -> Task:
        return self.compiler.search(self.objective, self.sense)


class AlgebraicProgram(SingleProgram):
    """The extreme of a graph in the symbols ("theta", name), which holds g `copies` times."""

    def __init__(
        self, run: Run, space: Space, side: Side, graph: Node, of: str, *, copies: int = 0
    ) -> None:
        verb, sense = (
            ("minimise", core.minimize) if side == "lower" else ("maximise", core.maximize)
        )
        super().__init__(run, space, side, f"the whole bound: {verb} {of} over theta")
        self.model.objective = core.Objective(
            expr=to_pyomo([graph], self.theta.leaves, self.model)[0], sense=sense
        )
        self._copies = copies

    def task(self) -> Task:
        return self.compiler.task(copies=self._copies)

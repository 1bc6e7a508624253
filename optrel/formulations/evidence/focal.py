"""Random-set independence: a problem of its own in each joint focal set."""

from dataclasses import replace

import numpy as np
from pyomo import core

from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.evidence.margin import Margin
from optrel.evidence.nest import Nest
from optrel.evidence.verdicts import verdicts
from optrel.formulations.evidence.plan import Plan
from optrel.formulations.evidence.program import Choice, NestedProgram, Probabilities
from optrel.programs.objective import Objective
from optrel.programs.outcome import Outcome
from optrel.programs.task import Task
from optrel.results.bound import Side, Status


class FocalProgram(NestedProgram):
    """The model is one step: θ is moved to each joint focal set in turn (Fetz, eq. 30, 31)."""

    def __init__(self, plan: Plan, side: Side) -> None:
        x, z = plan.parts
        is_free = bool(x.free.size or z.free.size)
        inner = [
            plan.margin.names[row] for row in (np.r_[x.theta, z.theta] if is_free else z.theta)
        ]
        extreme = "least" if side == "lower" else "greatest"
        step = f"a search over theta for the {extreme} probability"
        if is_free:
            step = (
                f"the integral of the {extreme} probability in each free p-box's quantile interval"
            )
        elif inner:
            step += f"; for each x, {', '.join(inner)} takes its own extreme"
        if plan.cells > 1:
            step = f"in each of {plan.cells:,} joint focal sets, {step}"
        super().__init__(plan, plan.run.space, side, step, inner)
        self.columns = x.theta - plan.margin.first

    def task(self, nest: Nest, state: Array) -> Task:
        def values(thetas: Array) -> Array:
            rows = nest.top.blocks[0].rows
            return nest.top.inner.along(state, rows, thetas[None][..., self.columns])[0]

        return self.compiler.search(Probabilities(values, nest), self.sense)

    def by_back_end(self, nest: Nest) -> Choice:
        vector, outcomes = self.solve_each(nest)
        stopped = [outcome for outcome in outcomes if outcome.status == "stopped"]
        status: Status = "stopped" if stopped else "converged"
        message = stopped[0].message if stopped else ""
        return Choice(vector, self.probability(nest, vector), status, message=message)

    def solve_each(self, nest: Nest) -> tuple[Array, list[Outcome]]:
        top, block = nest.top, nest.top.blocks[0]
        vector, outcomes = top.centre(), []
        variables = [self.model.theta[self.space.names[i]] for i in self.columns]
        kept = [variable.bounds for variable in variables]
        try:
            for cell, choice in enumerate(block.of_cell.tolist()):
                low, high = block.low[choice], block.high[choice]
                for variable, *ends in zip(variables, low.tolist(), high.tolist(), strict=True):
                    variable.bounds = ends
                # Off the middle, where a symmetric problem has a stationary point.
                start = self.space.center()
                start[self.columns] = low + 0.55 * (high - low)
                self.compiler.set_theta(start)
                state = top.states(
                    nest.margin.blank(), vector[None], np.array([0]), np.array([cell])
                )
                task = self.task_over_outer(lambda state=state: self.task(nest, state))  # type: ignore[misc]
                outcomes.append(outcome := self.run.minimise(task))
                if outcome.x is None:
                    index = top.cells.index[cell].tolist()
                    raise BoundFailed(
                        f"in the joint focal set {index}, " * bool(index) + outcome.message
                    )
                for x in (task.record.undefined, outcome.x):
                    if x is not None:
                        state[block.rows, 0] = self.compiler.theta(task, x)[self.columns]
                        if x is not outcome.x:
                            nest.margin(state)  # which takes note of the undefined point
                vector[block.slots[choice]] = state[block.rows, 0]
        finally:
            for variable, ends in zip(variables, kept, strict=True):
                variable.bounds = ends
        return vector, outcomes


class _Margins(Objective):
    cost = "expensive"

    def __init__(self, margin: Margin, thetas: Array) -> None:
        self.margin = margin
        values = self.values(thetas)
        self.scale = float(min(max(np.ptp(values), 1e-4 * abs(values).max()), 1e100)) or 1.0
        self.tolerance = max(1e-7, margin.evaluator.noise / self.scale)

    def values(self, thetas: Array) -> Array:
        return self.margin.along(self.margin.blank(), np.arange(self.margin.size), thetas[None])[0]


class ExtremesProgram(FocalProgram):
    """Belief or plausibility. The sign of g's extreme decides each joint focal set.

    That extreme is a smooth problem, so a gradient back-end can take it (Fetz, eq. 45, 49).
    """

    def __init__(self, plan: Plan, side: Side) -> None:
        super().__init__(plan, side)
        verb = "maximise" if side == "lower" else "minimise"
        self.step = f"{verb} g over theta; the mass counts if the result is at most 0"
        if plan.cells > 1:
            self.step = f"in each of {plan.cells:,} joint focal sets, {self.step}"
        if self.run.evaluator.is_algebraic:
            leaves = {("theta", name): variable for name, variable in self.model.theta.items()}
            g = to_pyomo([plan.margin.g], leaves, self.model)[0]
            sense = core.maximize if side == "lower" else core.minimize
            self.model.objective = core.Objective(expr=g, sense=sense)

    def task(self, nest: Nest, state: Array) -> Task:
        if self.run.evaluator.is_algebraic:
            return self.compiler.task(copies=1)
        ends = self.space.inside(np.array(self.compiler.box()))
        return self.compiler.search(_Margins(nest.margin, ends), -self.sense)

    def by_back_end(self, nest: Nest) -> Choice:
        vector, outcomes = self.solve_each(nest)
        won = self._won(nest, vector)
        limits = np.array([np.nan if o.limit is None else o.limit for o in outcomes])
        excluded = ~won & (limits <= 0 if self.side == "lower" else limits > 0)
        doubtful = [
            o for o, w in zip(outcomes, won, strict=True) if o.status == "stopped" and not w
        ]
        choice = Choice(vector, self.probability(nest, vector))
        if doubtful:
            choice = replace(choice, status="stopped", message=doubtful[0].message)
        solver = self.run.solver
        is_proof = solver is not None and solver.capabilities.proves
        return self._limited(nest, choice, ~won & ~excluded) if is_proof else choice

    def batched(self, nest: Nest) -> Choice:
        choice = super().batched(nest)
        if not self.run.evaluator.is_algebraic or not nest.top.blocks:
            return choice
        block, vector = nest.top.blocks[0], choice.vector.copy()
        undecided = ~self._won(nest, vector)
        own = block.of_cell[undecided]
        judged = verdicts(nest.margin, block.low[own], block.high[own], self.sense)
        vector[block.slots[own[judged.found]]] = judged.points[judged.found]
        undecided[undecided] = ~judged.found & ~judged.excluded
        return self._limited(nest, Choice(vector, self.probability(nest, vector)), undecided)

    def _won(self, nest: Nest, vector: Array) -> Array:
        return nest.top.each(nest.margin.blank(), vector[None])[0].real == (self.side == "upper")

    def _limited(self, nest: Nest, choice: Choice, undecided: Array) -> Choice:
        if not undecided.any():
            return replace(choice, status="proved", limit=choice.value, message="")
        limit = choice.value - self.sense * float(nest.top.cells.masses[undecided].sum())
        message = f"{undecided.sum():,} of {len(undecided):,} joint focal sets lack a proof"
        return replace(choice, limit=min(max(limit, 0.0), 1.0), message=choice.message or message)

"""Random-set independence: a problem of its own in each joint focal set."""

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.methods.evidence.nested.expectation import Nest
from optrel.methods.evidence.plan import Plan
from optrel.methods.evidence.program import Choice, NestedProgram, Probabilities
from optrel.programs.outcome import Outcome
from optrel.results.bound import Side
from optrel.solvers.task import Task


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

    def solve_one(self, nest: Nest, state: Array) -> tuple[Array | None, Outcome]:
        """The best θ in the joint focal set at which the model stands."""
        task = self.task_over_outer(lambda: self.task(nest, state))
        outcome = self.run.minimise(task)
        if task.record.undefined is not None:
            theta = self.compiler.theta(task, task.record.undefined)
            state[nest.top.blocks[0].rows, 0] = theta[self.columns]
            nest.margin(state)  # which takes note of the point
        return None if outcome.x is None else self.compiler.theta(task, outcome.x), outcome

    def by_back_end(self, nest: Nest) -> Choice:
        vector, outcomes = self.solve_each(nest)
        short = [outcome.message for outcome in outcomes if outcome.is_short]
        choice = Choice(vector, self.probability(nest, vector))
        return choice.short(short[0]) if short else choice

    def solve_each(self, nest: Nest) -> tuple[Array, list[Outcome]]:
        top, block = nest.top, nest.top.blocks[0]
        vector, outcomes = top.centre(), []
        variables = [self.theta.variables[self.space.names[i]] for i in self.columns]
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
                theta, outcome = self.solve_one(nest, state)
                if theta is None:
                    index = top.cells.index[cell].tolist()
                    where = f"in the joint focal set {index}, " * bool(index)
                    raise BoundFailed(where + outcome.message)
                vector[block.slots[choice]] = theta[self.columns]
                outcomes.append(outcome)
        finally:
            for variable, ends in zip(variables, kept, strict=True):
                variable.bounds = ends
        return vector, outcomes

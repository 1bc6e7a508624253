"""Strong independence and irrelevance: one search over a point in every focal set."""

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.inputs.family import Imprecise
from optrel.inputs.sets.fuzzy import Interval
from optrel.inputs.space import Space
from optrel.methods.evidence.nested.expectation import Nest
from optrel.methods.evidence.plan import Plan, Request
from optrel.methods.evidence.program import Choice, NestedProgram, Probabilities
from optrel.results.bound import Side


class PointsProgram(NestedProgram):
    """`theta["x[i]"]` is the point of x in its focal set i, counted from 0 (Fetz, eq. 25, 26)."""

    def __init__(self, plan: Plan, side: Side) -> None:
        whole, top = plan.run.space, plan.nest(Request(*plan.box(0.0), 1.0)).top
        self.labels = top.labels()
        inner = [plan.margin.names[row] for row in plan.parts[1].theta]
        quantities: dict[str, Imprecise] = {
            label: whole.quantities.get(label) or Interval(low, high)
            for label, low, high in zip(self.labels, top.low, top.high, strict=True)
        }
        space = Space(quantities | {n: whole.quantities[n] for n in inner}, whole.ellipsoids)
        extreme = "least" if side == "lower" else "greatest"
        step = f"a search over theta, with a point in each focal set, for the {extreme} probability"
        if inner:
            step += f"; for each x, {', '.join(inner)} takes its own extreme"
        super().__init__(plan, space, side, step, inner)
        self.columns = np.array([space.index[label] for label in self.labels], int)

    def is_narrowed(self) -> bool:
        focal = [i for name, i in self.space.index.items() if name not in self.run.space.index]
        own, whole = np.array(self.compiler.box()), np.array(self.space.box(self.alpha))
        return bool((own != whole)[:, focal].any())

    def start_at(self, vector: Array) -> None:
        theta = self.space.center()
        theta[self.columns] = vector
        self.compiler.set_theta(theta)

    def by_back_end(self, nest: Nest) -> Choice:
        top = nest.top

        def values(thetas: Array) -> Array:
            total = top.merit if top.is_step else top.value
            return total(nest.margin.blank(len(thetas)), thetas[:, self.columns])

        # Off the middle, where a symmetric problem has a stationary point.
        self.start_at(top.low + 0.55 * (top.high - top.low))
        objective = Probabilities(values, nest)
        task = self.task_over_outer(lambda: self.compiler.search(objective, self.sense))
        outcome = self.run.minimise(task)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        vector = self.compiler.theta(task, outcome.x)[self.columns]
        value = self.probability(nest, vector)
        return Choice(vector, value, is_short=outcome.is_short, message=outcome.message)

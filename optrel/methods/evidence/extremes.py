"""Random-set independence with no random variable: the extremes of g decide."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from pyomo import core

from optrel.algebra.modes import Modes
from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.methods.evidence.focal import FocalProgram
from optrel.methods.evidence.nested import boxes
from optrel.methods.evidence.nested.branch_and_bound import verdicts
from optrel.methods.evidence.nested.expectation import Nest
from optrel.methods.evidence.nested.layer import batches
from optrel.methods.evidence.nested.margin import Margin
from optrel.methods.evidence.nested.suprema import on_faces
from optrel.methods.evidence.pieces import gaining_modes
from optrel.methods.evidence.plan import Plan
from optrel.methods.evidence.program import BATCHED, Choice
from optrel.programs.outcome import Outcome
from optrel.results.bound import Side
from optrel.solvers.objective import Objective
from optrel.solvers.task import Task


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
            leaves = self.theta.leaves
            g = to_pyomo([plan.margin.g], leaves, self.model)[0]
            sense = core.maximize if side == "lower" else core.minimize
            self.model.objective = core.Objective(expr=g, sense=sense)

    def task(self, nest: Nest, state: Array) -> Task:
        if self.run.evaluator.is_algebraic:
            return self.compiler.task(copies=1)
        ends = self.space.inside(np.array(self.compiler.box()))
        return self.compiler.search(_Margins(nest.margin, ends), -self.sense)

    @cached_property
    def _modes(self) -> Modes:
        return gaining_modes(self.plan.margin, self.side)

    def solve_one(self, nest: Nest, state: Array) -> tuple[Array | None, Outcome]:
        """For a global solver, kinks split into modes. The outcome then has the sign of g."""
        model, is_split = self.model, self.run.can.proves and not self.run.evaluator.is_smooth
        if not is_split or not self._modes:
            return super().solve_one(nest, state)
        leaves = self.theta.leaves
        self.compiler.own.add("one_mode.pieces")
        model.objective.deactivate()
        found = []
        try:
            for mode in self._modes:
                model.one_mode = step = core.Block()
                step.top = core.Var(bounds=(-1e-3, None), initialize=0)  # only its sign matters
                step.pieces = core.ConstraintList()
                for piece in to_pyomo(mode, leaves, model):
                    step.pieces.add(piece <= step.top)
                step.objective = core.Objective(expr=step.top)
                task = self.compiler.task(copies=1, size=1.0)
                if (outcome := self.run.minimise(task)).x is None:
                    return None, outcome
                found.append((self.compiler.theta(task, outcome.x), outcome))
                model.del_component("one_mode")
        finally:
            model.del_component("one_mode")
            model.objective.activate()
        theta, best = min(found, key=lambda pair: pair[1].value)
        limits = [outcome.limit for _, outcome in found if outcome.limit is not None]
        limit = -self.sense * min(limits) if len(limits) == len(found) else None
        return theta, replace(best, limit=limit)

    def by_back_end(self, nest: Nest) -> Choice:
        vector, outcomes = self.solve_each(nest)
        won = self._won(nest, vector)
        limits = np.array([np.nan if o.limit is None else o.limit for o in outcomes])
        excluded = ~won & (limits <= 0 if self.side == "lower" else limits > 0)
        doubtful = [o for o, w in zip(outcomes, won, strict=True) if o.is_short and not w]
        choice = Choice(vector, self.probability(nest, vector))
        if doubtful:
            choice = choice.short(doubtful[0].message)
        return self._limited(nest, choice, ~won & ~excluded) if self.run.can.proves else choice

    def batched(self, nest: Nest) -> Choice:
        """Branch and bound settles most sets of a formula at once, and a search tries the rest."""
        if not self.run.evaluator.is_algebraic or not nest.top.blocks:
            return super().batched(nest)
        self.run.log.solvers["interval branch and bound"] = None
        margin, block = nest.margin, nest.top.blocks[0]
        low, high = on_faces(block.low, block.high, block.faces)
        judged = verdicts(margin, low, high, self.sense)
        points = nest.top.centre().reshape(low.shape)
        points[judged.found] = judged.points[judged.found]
        # The search also meets the points at which g has no value, which the bounds only suspect.
        rest = np.flatnonzero(~(judged.found | judged.excluded) | ~judged.is_defined)

        def function(which: Array, thetas: Array) -> Array:
            inside = block.inside(thetas)
            return -self.sense * margin.along(margin.blank(len(which)), block.rows, inside)

        effort, shape = nest.goal.effort, boxes.Shape(not self.run.evaluator.is_smooth)
        for part in batches(len(rest), boxes.evaluations(block.size, effort) * margin.size):
            self.run.log.solvers[BATCHED], own = None, rest[part]
            found = boxes.minimise(
                function, low[own], high[own], effort, start=points[own], shape=shape
            )
            points[own] = block.inside(found.points)
        vector = points.ravel()
        undecided = ~self._won(nest, vector) & ~judged.excluded[block.of_cell]
        return self._limited(nest, Choice(vector, self.probability(nest, vector)), undecided)

    def _won(self, nest: Nest, vector: Array) -> Array:
        return (nest.top.each(nest.margin.blank(), vector[None])[0] > 0) == (self.side == "upper")

    def _limited(self, nest: Nest, choice: Choice, undecided: Array) -> Choice:
        if not undecided.any():
            return replace(choice, is_short=False, is_proved=True, limit=choice.value, message="")
        limit = choice.value - self.sense * float(nest.top.cells.masses[undecided].sum())
        message = f"{undecided.sum():,} of {len(undecided):,} joint focal sets lack a proof"
        return replace(choice, limit=min(max(limit, 0.0), 1.0), message=choice.message or message)

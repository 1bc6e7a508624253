"""Strong independence and irrelevance with no random variable: a mixed-integer program."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra.modes import Modes
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.methods.evidence import statement
from optrel.methods.evidence.nested.branch_and_bound import verdicts
from optrel.methods.evidence.nested.choices import Goal
from optrel.methods.evidence.nested.effort import EFFORTS
from optrel.methods.evidence.nested.expectation import Nest
from optrel.methods.evidence.nested.focal_elements import Cells, Source, count_cells
from optrel.methods.evidence.nested.layer import Indicator
from optrel.methods.evidence.nested.selection import Selection
from optrel.methods.evidence.pieces import gaining_modes
from optrel.methods.evidence.plan import Plan, Request
from optrel.methods.evidence.points import PointsProgram
from optrel.methods.evidence.program import Choice
from optrel.programs.outcome import recheck
from optrel.results.bound import Side
from optrel.solvers.scip import SCIP
from optrel.solvers.task import Task

MOST_BINARIES = 20_000
_QUICK_BINARIES, _QUICK_SECONDS = 400, 2.0  # what `auto` hands to SCIP for a proof


class IntegerProgram(PointsProgram):
    """One binary for each joint focal set says whether g ≤ 0 at its points.

    Under irrelevance, `z` holds the model variables anew for each joint focal set of X. GA and DE
    search over θ alone.
    """

    def __init__(self, plan: Plan, side: Side) -> None:
        super().__init__(plan, side)
        self.compiler.own |= set(statement.CONSTRAINTS)
        count = count_cells([source for part in plan.parts for source in part.sources])
        self.fits = count <= plan.options.most_cells(self.run.problem) and not plan.samples_cells
        self.is_stated = self.fits and self.run.evaluator.is_algebraic
        self.has_model = self.is_stated and count <= MOST_BINARIES

    def show(self) -> None:
        if self.has_model:
            self._state(_flat(self.plan.nest(Request(*self.cut(), self.sense))))

    def hints(self, nest: Nest) -> Array | None:
        """From the points of strong independence, irrelevance cannot end up the narrower."""
        if not (self.inner and len(nest.top.moving) > 1 and self.fits):
            return None
        # That search costs far less, so it need not drop to the lowest effort.
        goal = replace(nest.goal, effort=max(nest.goal.effort, EFFORTS[1], key=EFFORTS.index))
        return _flat(nest, goal, ()).search(nest.margin.blank())[:, : len(self.labels)]

    def batched(self, nest: Nest) -> Choice:
        choice = super().batched(nest)
        if not self.is_stated:
            return choice
        flat, margin = _flat(nest), nest.margin
        boxes = flat.cells.boxes(nest.goal.low, nest.goal.high, np.arange(margin.size))
        judged = verdicts(margin, *boxes, self.sense)
        excluded = judged.excluded
        # No notion passes the random-set bound, which takes each joint focal set alone.
        reach = float(flat.cells.masses[excluded == (self.side == "lower")].sum())
        if self.sense * (choice.value - reach) > 1e-9 and len(flat.cells) <= _QUICK_BINARIES:
            # Branch and bound finds narrow spots that the search has passed over.
            vector, won = flat.centre(), np.flatnonzero(judged.found)
            won = won[np.argsort(flat.cells.masses[won])]
            for block in flat.blocks:
                vector[block.slots[block.of_cell[won]]] = judged.points[won][:, block.rows]
            choice = self._better(choice, self._choice(nest, flat, vector, polish=True))
        choice = _with_limit(choice, reach, self.sense)
        if choice.is_proved or not self.has_model or (~excluded).sum() > _QUICK_BINARIES:
            return choice
        solver, task = SCIP(seconds=_QUICK_SECONDS), self._task(flat, excluded=excluded)
        if solver.objection(task):
            return choice
        self.run.log.solvers[solver.name] = None
        self.run.log.explain(
            "auto tried scip after the search: the program is mixed-integer, and small."
        )
        outcome = recheck(task, solver, solver.solve(task))
        if outcome.x is not None:
            other = self._read(nest, flat, task, outcome.x, polish=True)
            choice = _with_limit(self._better(choice, other), reach, self.sense)
        return choice if outcome.limit is None else _with_limit(choice, outcome.limit, self.sense)

    def by_back_end(self, nest: Nest) -> Choice:
        if not (self.has_model and (self.run.is_auto or self.run.can.needs_algebra)):
            return super().by_back_end(nest)
        task = self._task(flat := _flat(nest))
        if self.run.is_auto and SCIP().objection(task):
            return super().by_back_end(nest)
        outcome = self.run.minimise(task)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        choice = self._read(nest, flat, task, outcome.x)
        if self.sense * (choice.value - outcome.value) > 1e-9:
            # SCIP's tolerance let a point pass that lies just on the wrong side of g = 0.
            task = self._task(flat, clearance=10 * statement.CLEARANCE)
            if (again := self.run.minimise(task)).x is not None:
                choice = self._better(choice, self._read(nest, flat, task, again.x))
            self._state(flat)
        if outcome.is_short:
            choice = choice.short(outcome.message)
        return choice if outcome.limit is None else _with_limit(choice, outcome.limit, self.sense)

    def _better(self, *choices: Choice) -> Choice:
        return min(choices, key=lambda choice: self.sense * choice.value)

    def _task(self, flat: Selection, **details: Any) -> Task:
        self._state(flat, **details)
        return self.task_over_outer(lambda: self.compiler.task(size=1.0))

    def _read(
        self, nest: Nest, flat: Selection, task: Task, x: Array, polish: bool = False
    ) -> Choice:
        self.compiler.load(task, x)
        values = [v.value for v in statement.variables(self.model, flat, len(self.labels))]
        return self._choice(nest, flat, np.clip(values, flat.low, flat.high), polish)

    def _choice(self, nest: Nest, flat: Selection, vector: Array, polish: bool) -> Choice:
        """The outer points of a flat vector, and the mass that really fails at them."""
        for block in flat.blocks:
            vector[block.slots] = block.inside(vector[block.slots])
        if polish:
            vector = flat.polish(nest.margin.blank(), vector[None]).points[0]
        outer, own = vector[: len(self.labels)], flat.value(nest.margin.blank(), vector[None])[0]
        return self._better(*(Choice(outer, self.probability(nest, outer, v)) for v in (None, own)))

    @cached_property
    def _modes(self) -> Modes:
        return gaining_modes(self.plan.margin, self.side)

    def _state(self, flat: Selection, **details: Any) -> None:
        statement.state(self.model, flat, len(self.labels), self._modes, **details)
        verb = "maximise" if self.side == "upper" else "minimise"
        self.step = f"the whole bound: {verb} the mass of the joint focal sets whose points fail"


def _flat(
    nest: Nest, goal: Goal | None = None, given: tuple[Source, ...] | None = None
) -> Selection:
    """All the choices in one vector, which begins with those of the nest's own selection.

    Z is chosen anew for each joint focal set of `given`: by default, of X.
    """
    x, z, goal = nest.x, nest.z, goal or nest.goal
    groups = x.groups() + z.groups(x.sources if given is None else given)
    cells, inner = Cells.every([*x.sources, *z.sources]), Indicator(nest.margin, goal.sense)
    return Selection(nest.margin, cells, groups, np.zeros(0, int), inner, goal)


def _with_limit(choice: Choice, limit: float, sense: float) -> Choice:
    """The choice with the tighter of its limit and this one, unless its value refutes this one."""
    gap = sense * (choice.value - limit)
    if gap < -1e-6 or (choice.limit is not None and sense * (choice.limit - limit) > 0):
        return choice
    if gap <= 1e-6 * choice.value + 1e-12:
        return replace(choice, is_short=False, is_proved=True, limit=choice.value, message="")
    return replace(choice, limit=min(max(limit, 0.0), 1.0))

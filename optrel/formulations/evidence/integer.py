"""Strong independence and irrelevance with no random variable: a mixed-integer program."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo import core

from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.evidence.cells import Cells, count_cells
from optrel.evidence.intervals import enclosures
from optrel.evidence.layer import Indicator
from optrel.evidence.nest import Nest
from optrel.evidence.selection import Selection
from optrel.evidence.verdicts import verdicts
from optrel.formulations.evidence.plan import Plan, Request
from optrel.formulations.evidence.points import PointsProgram
from optrel.formulations.evidence.program import Choice
from optrel.programs.outcome import Outcome, recheck
from optrel.programs.task import Task
from optrel.results.bound import Side
from optrel.solvers.scip import SCIP

MOST_BINARIES = 20_000
_QUICK_BINARIES, _QUICK_SECONDS = 400, 2.0  # what `auto` hands to SCIP for a proof
_CLEARANCE = 1e-6  # as a share of g's size: how far above zero a safe point is held


class IntegerProgram(PointsProgram):
    """One binary `fails[k]` for each joint focal set says whether g ≤ 0 at its points.

    Under irrelevance, `z` holds the model variables anew for each joint focal set of X
    (Fetz, eq. 46, 47). GA and DE search over θ alone.
    """

    def __init__(self, plan: Plan, side: Side) -> None:
        super().__init__(plan, side)
        self.compiler.own |= {"limit_state", "z_ellipsoid"}
        count = count_cells([source for part in plan.parts for source in part.sources])
        self.fits = count <= plan.options.most_cells(self.run.problem) and not plan.samples_cells
        self.is_stated = self.fits and self.run.evaluator.is_algebraic
        self.has_model = self.is_stated and count <= MOST_BINARIES

    def show(self) -> None:
        if self.has_model:
            self._state(self._flat(self.plan.nest(Request(*self.cut(), self.sense))))

    def batched(self, nest: Nest) -> Choice:
        blank, hints = nest.margin.blank(), None
        if self.inner and len(nest.top.moving) > 1 and self.fits:
            # From the points of strong independence, the search cannot end up narrower than that.
            hints = self._flat(nest, strong=True).search(blank).points[:, : len(self.labels)]
        found = nest.top.search(blank, hints)
        choice = Choice(found.points[0], self.probability(nest, found.points[0], found.values[0]))
        if not self.is_stated:
            return choice
        flat, margin = self._flat(nest), nest.margin
        boxes = flat.cells.boxes(nest.goal.low, nest.goal.high, np.arange(margin.size))
        excluded = verdicts(margin, *boxes, self.sense).excluded
        # No notion passes the random-set bound, which takes each joint focal set alone.
        reach = float(flat.cells.masses[excluded == (self.side == "lower")].sum())
        choice = _with_limit(choice, reach, self.sense)
        if choice.status == "proved" or not self.has_model or (~excluded).sum() > _QUICK_BINARIES:
            return choice
        self._state(flat, excluded)
        solver = SCIP(seconds=_QUICK_SECONDS)
        task = self._task()
        if solver.objection(task):
            return choice
        self.run.solvers[solver.name] = None
        self.run.explain(
            "auto tried scip after the search: the program is mixed-integer, and small."
        )
        outcome = recheck(task, solver, solver.solve(task))
        if outcome.x is not None:
            other = self._read(nest, flat, task, outcome)
            if self.sense * other.value < self.sense * choice.value:
                choice = _with_limit(other, reach, self.sense)
        return choice if outcome.limit is None else _with_limit(choice, outcome.limit, self.sense)

    def by_back_end(self, nest: Nest) -> Choice:
        solver = self.run.solver
        if not self.has_model or (solver and not solver.capabilities.needs_algebra):
            return super().by_back_end(nest)
        self._state(flat := self._flat(nest))
        task = self._task()
        if solver is None and SCIP().objection(task):
            return super().by_back_end(nest)
        outcome = self.run.minimise(task)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        choice = self._read(nest, flat, task, outcome)
        if self.sense * (choice.value - outcome.value) > 1e-9:
            # SCIP's tolerance let a point pass that lies just on the wrong side of g = 0.
            self._state(flat, clearance=10 * _CLEARANCE)
            task = self._task()
            if (again := self.run.minimise(task)).x is not None:
                other = self._read(nest, flat, task, again)
                choice = min(choice, other, key=lambda c: self.sense * c.value)
            self._state(flat)
        if outcome.status == "stopped":
            choice = replace(choice, status="stopped", message=outcome.message)
        return choice if outcome.limit is None else _with_limit(choice, outcome.limit, self.sense)

    def _task(self) -> Task:
        return self.task_over_outer(lambda: self.compiler.task(size=1.0))

    def _flat(self, nest: Nest, strong: bool = False) -> Selection:
        """All the choices in one vector, which begins with those of the nest's own selection."""
        x, z = nest.x, nest.z
        cells, groups = (
            Cells.every([*x.sources, *z.sources]),
            x.groups() + z.groups(() if strong else x.sources),
        )
        inner = Indicator(nest.margin, self.sense)
        return Selection(nest.margin, cells, groups, np.zeros(0, int), inner, nest.goal)

    def _variables(self, flat: Selection) -> list[Any]:
        labels, outer = flat.labels(), len(self.labels)
        if len(labels) > outer and self.model.component("z") is None:
            self.model.z = core.Var(labels[outer:])
        return [(self.model.theta if i < outer else self.model.z)[n] for i, n in enumerate(labels)]

    def _read(self, nest: Nest, flat: Selection, task: Task, outcome: Outcome) -> Choice:
        """The solver's points, and the mass that really fails at them."""
        self.compiler.load(task, outcome.x)  # type: ignore[arg-type]
        vector = np.clip(
            [variable.value for variable in self._variables(flat)], flat.low, flat.high
        )
        for block in flat.blocks:
            vector[block.slots] = block.space.inside(vector[block.slots])
        blank = nest.margin.blank()
        if not self.run.solver and not self.constraints() and not self.is_narrowed():
            vector = flat.polish(blank, vector[None]).points[0]
        outer = vector[: len(self.labels)]
        values = (
            self.probability(nest, outer),
            self.probability(nest, outer, flat.value(blank, vector[None])[0]),
        )
        return Choice(outer, min(values, key=lambda value: self.sense * value))

    def _state(
        self, flat: Selection, excluded: Array | None = None, clearance: float = 0.0
    ) -> None:
        """Write the model. Sets in which the side cannot gain are `excluded` from it."""
        model, margin, count = self.model, flat.margin, len(flat.cells)
        variables, outer, is_upper = self._variables(flat), len(self.labels), self.side == "upper"
        for variable, low, high in list(zip(variables, flat.low, flat.high, strict=True))[outer:]:
            variable.bounds, variable.value = (float(low), float(high)), float(low + high) / 2
        if model.component("fails") is None:
            model.fails = core.Var(range(count), domain=core.Binary, initialize=int(not is_upper))
            mass = sum(m * model.fails[k] for k, m in enumerate(flat.cells.masses.tolist()))
            model.objective = core.Objective(
                expr=mass, sense=core.maximize if is_upper else core.minimize
            )
            verb = "maximise" if is_upper else "minimise"
            self.step = (
                f"the whole bound: {verb} the mass of the joint focal sets whose points fail"
            )
        for name in ("limit_state", "z_ellipsoid"):
            model.del_component(name)
        model.limit_state = core.Constraint(range(count))
        keys = margin.keys[: margin.size]
        low, high = flat.cells.boxes(flat.goal.low, flat.goal.high, np.arange(margin.size))
        ranges = dict(zip(keys, zip(low.T, high.T, strict=True), strict=True))
        ends = np.array([np.broadcast_to(e, count) for e in enclosures([margin.g], ranges)[0]])
        size = self._size(flat)
        for k in range(count):
            model.fails[k].bounds = None, None
            if excluded is not None and excluded[k]:
                model.fails[k].bounds = (int(not is_upper),) * 2
                continue
            leaves = {
                keys[row]: variables[slot]
                for block in flat.blocks
                for row, slot in zip(block.rows, block.slots[block.of_cell[k]], strict=True)
            }
            g = to_pyomo([margin.g], leaves, model)[0] / size
            gained = model.fails[k] if is_upper else 1 - model.fails[k]
            excess = g + clearance if is_upper else _CLEARANCE + clearance - g
            big = float(ends[int(is_upper), k] * -self.sense / size) + 20 * _CLEARANCE
            # A loose big-M would let the tolerance on a binary hide a violation.
            is_tight = big <= 100
            model.limit_state[k] = (
                excess <= max(big, 0) * (1 - gained) if is_tight else gained * excess <= 0
            )
        copies = [
            (e, b, slots) for b in flat.blocks for e in b.space.ellipsoids for slots in b.slots
        ]
        if copies := [copy for copy in copies if copy[2][0] >= outer]:
            model.z_ellipsoid = core.ConstraintList()
            for ellipsoid, block, slots in copies:
                own = dict(zip(block.space.names, (variables[slot] for slot in slots), strict=True))
                model.z_ellipsoid.add(ellipsoid.squared_norm(own) <= 1)

    def _size(self, flat: Selection) -> float:
        """A typical size of g."""
        states, space = flat.margin.blank(32), self.run.space
        states[: len(space)] = space.sample(0.0, 32, np.random.default_rng(0)).T
        return min(float(np.median(abs(flat.margin(states)))), 1e100) or 1.0


def _with_limit(choice: Choice, limit: float, sense: float) -> Choice:
    """The choice with the tighter of its limit and this one, unless its value refutes this one."""
    gap = sense * (choice.value - limit)
    if gap < -1e-6 or (choice.limit is not None and sense * (choice.limit - limit) > 0):
        return choice
    if gap <= 1e-6 * choice.value + 1e-12:
        return replace(choice, status="proved", limit=choice.value, message="")
    return replace(choice, limit=min(max(limit, 0.0), 1.0))

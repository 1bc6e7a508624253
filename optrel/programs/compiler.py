"""A Pyomo model compiled to NumPy once, and read anew for each solve."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from pyomo import core

from optrel.algebra.from_pyomo import from_pyomo
from optrel.algebra.graph import Node, symbol
from optrel.arrays import Array
from optrel.errors import BoundFailed, InputError, UnsupportedError
from optrel.inputs.space import scatter
from optrel.programs.run import Run
from optrel.solvers.frame import Frame
from optrel.solvers.objective import Objective
from optrel.solvers.rows import Row
from optrel.solvers.task import Task
from optrel.solvers.terms import SearchTerm, Term

_KNOWN = (core.Var, core.Param, core.Set, core.RangeSet, core.SetOf, core.Expression, core.Block)
_KNOWN += (core.Constraint, core.Objective, core.ExternalFunction, core.Suffix)  # type: ignore[assignment]


class Compiler:
    """Turns the present state of a model into a Task.

    Expressions are compiled when first seen. Bounds, values, mutable parameters and which
    constraints are active are read each time. `model.theta` takes the first slots.

    A formulation lists in `own` the names of the constraints that it has scaled itself, and in
    `natural` the units of the variables that it knows the size of. Every other constraint is a
    side constraint, which is scaled here, and every other bounded variable goes to the unit
    interval. `reach` narrows a variable's box for one solve, and leaves the model's bounds alone.
    """

    def __init__(self, model: Any, run: Run) -> None:
        self.model, self.run = model, run
        self.is_shown = True  # whether a user may hold the model, and add to it
        self.own: set[str] = set()
        self.natural: dict[str, float] = {}
        self.reach: dict[str, float] = {}
        self._leaves: list[Any] = []
        self._names: list[str] = []  # of the component that each leaf belongs to
        self._side_variables: set[str] | None = None
        self._is_variable: list[bool] = []
        self._symbols: dict[int, Node] = {}
        self._rows: dict[int, tuple[Any, Row]] = {}
        for variable in model.theta.values():
            self._leaf(variable)
        self.size = len(self._leaves)

    def task(self, *, copies: int = 0, tolerance: float = 1e-10, size: float | None = None) -> Task:
        """The model as it stands, in which g appears at `copies` points.

        The objective is divided by its `size`: by default, its spread over the box.
        """
        objectives = list(
            self.model.component_data_objects(
                core.Objective, active=True, descend_into=self.is_shown
            )
        )
        if len(objectives) != 1:
            raise InputError(f"the model needs one active objective, and has {len(objectives)}")
        row = self._row(objectives[0].expr, objectives[0].expr)
        constraints = self._constraints(lambda name: True)
        frame = self._frame([row, *(row for _, row in constraints)])
        goal = Term(row, frame, float(objectives[0].sense))
        if size is None:
            goal.shift, size = self._spread(row, frame, copies)
        goal.factor /= size
        return self._assemble(frame, goal, constraints, copies, tolerance)

    def search(self, objective: Objective, sign: float) -> Task:
        """Minimise sign · objective over θ, under the model's side constraints."""
        constraints = self._constraints(lambda name: name not in self.own)
        frame = self._frame([row for _, row in constraints])
        goal = SearchTerm(objective, frame, self.size, sign)
        return self._assemble(frame, goal, constraints, 0, objective.tolerance)

    def side_constraints(self) -> list[Any]:
        return [
            constraint for constraint, _ in self._constraints(lambda name: name not in self.own)
        ]

    def side_variables(self) -> set[str]:
        """The names of the variables that side constraints mention."""
        if self.is_shown or self._side_variables is None:
            rows = [row for _, row in self._constraints(lambda name: name not in self.own)]
            self._side_variables = {self._names[i] for row in rows for i in row.variables}
        return self._side_variables

    def theta(self, task: Task, x: Array) -> Array:
        return task.frame.slots(x)[: self.size]

    def load(self, task: Task, x: Array) -> Array:
        """Write a task's point into the model's variables, and return its θ."""
        slots = task.frame.slots(x)
        for slot, value in zip(
            task.frame.free.tolist(), slots[task.frame.free].tolist(), strict=True
        ):
            self._leaves[slot].set_value(value, skip_validation=True)
        return slots[: self.size]

    def box(self) -> tuple[Array, Array]:
        """The bounds of θ, as the model has them now."""
        ends = np.array([_ends(variable) for variable in self._leaves[: self.size]]).reshape(-1, 2)
        return ends[:, 0], ends[:, 1]

    def current_theta(self) -> Array:
        return np.array([variable.value for variable in self._leaves[: self.size]], float)

    def set_theta(self, theta: Array) -> None:
        for variable, value in zip(self._leaves, theta.tolist(), strict=False):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def _leaf(self, component: Any) -> Node:
        if id(component) not in self._symbols:
            self._symbols[id(component)] = symbol(len(self._leaves))
            self._leaves.append(component)
            self._names.append(component.parent_component().local_name)
            self._is_variable.append(component.is_variable_type())
        return self._symbols[id(component)]

    def _row(self, key: Any, body: Any) -> Row:
        if id(key) not in self._rows:  # the entry keeps `key` alive, so that its id stays its own
            self._rows[id(key)] = key, Row(from_pyomo(body, self._leaf), self._is_variable)
        return self._rows[id(key)][1]

    def _constraints(self, wanted: Any) -> list[tuple[Any, Row]]:
        found = []
        kinds = None if self.is_shown else core.Constraint
        for component in self.model.component_objects(
            kinds, active=True, descend_into=self.is_shown
        ):
            if component.ctype not in _KNOWN:
                raise UnsupportedError(
                    f"optrel cannot solve a model that holds a {component.ctype.__name__}"
                )
            if component.ctype is core.Constraint and wanted(component.local_name):
                for constraint in component.values():
                    if constraint.active:
                        known = self._rows.get(id(constraint.expr))
                        row = known[1] if known else self._row(constraint.expr, constraint.body)
                        found.append((constraint, row))
        return found

    def _frame(self, rows: Collection[Row]) -> Frame:
        slots = sorted({*range(self.size), *(slot for row in rows for slot in row.variables)})
        values = np.array([leaf.value or 0.0 for leaf in self._leaves], float)
        free, ends, units = [], [], []
        for slot in slots:
            variable = self._leaves[slot]
            low, high = _ends(variable)
            name = self._names[slot]
            if name in self.reach and low < high:
                low, high = max(low, -self.reach[name]), min(high, self.reach[name])
            if low > high:
                raise BoundFailed(f"the bounds of {variable.name} leave it no value")
            if low == high:
                values[slot] = low
                continue
            free.append(slot)
            ends.append((low, high))
            keeps_units = high - low == math.inf or (slot >= self.size and variable.is_integer())
            units.append(self.natural.get(name, float(keeps_units)))
        low_ends, high_ends = np.array(ends, float).reshape(-1, 2).T
        return Frame(values, np.array(free, int), low_ends, high_ends, np.array(units, float))

    def _spread(self, row: Row, frame: Frame, copies: int) -> tuple[float, float]:
        """A typical value of a row over the box, and how far it typically strays from that."""
        low = np.where(np.isfinite(frame.lower), frame.lower, frame.origin - 1)
        high = np.where(np.isfinite(frame.upper), frame.upper, frame.origin + 1)
        points = scatter(low, high, 18 if len(low) else 1, np.random.default_rng(0))
        self.run.evaluator.count(len(points) * copies)
        values = row.value.batch(frame.slots(points))[0]
        values = values[np.isfinite(values)]
        if not values.size:
            return 0.0, 1.0
        middle = float(np.median(values))
        strays = np.abs(values - middle)
        spread = np.median(strays) or strays.max()
        return middle, float(max(spread, 1e-6 * abs(middle)) if spread else abs(middle)) or 1.0

    def _assemble(
        self,
        frame: Frame,
        goal: Term | SearchTerm,
        constraints: list[tuple[Any, Row]],
        copies: int,
        tolerance: float,
    ) -> Task:
        terms = []
        for constraint, row in constraints:
            is_side = constraint.parent_component().local_name not in self.own
            factor = 1 / self._spread(row, frame, 0)[1] if is_side else 1.0
            low, high = constraint.lb, constraint.ub
            limits = [(factor, high)] if low == high else [(factor, high), (-factor, low)]
            made = [
                Term(row, frame, weight, limit, is_equality=low == high, is_side=is_side)
                for weight, limit in limits
                if limit is not None
            ]
            if (frame.place[row.variables] >= 0).any():
                terms += made
            elif not all(_holds(term, frame) for term in made):
                raise BoundFailed(f"no point of the cut satisfies {constraint.name}")
        run = self.run
        return Task(
            frame,
            goal,
            terms,
            integers=np.array(
                [i >= self.size and self._leaves[i].is_integer() for i in frame.free], bool
            ),
            rng=run.rng,
            budget=run.budget,
            count=lambda points: run.evaluator.count(points * copies),
            tolerance=tolerance,
        )


def _holds(term: Term, frame: Frame) -> bool:
    return bool(term.excess(np.array(term.value(frame.values.tolist()))) <= 1e-6)


def _ends(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    low, high = variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high

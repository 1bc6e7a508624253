"""A Pyomo model compiled to NumPy once, and read anew for each solve."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo import core

from optrel.algebra.from_pyomo import from_pyomo
from optrel.algebra.graph import Node, symbol, symbols
from optrel.arrays import Array
from optrel.errors import BoundFailed, InputError
from optrel.inputs.space import scatter
from optrel.programs.edits import Seal, require_known, require_usable
from optrel.programs.run import Run
from optrel.programs.theta import Theta
from optrel.solvers.frame import Frame
from optrel.solvers.objective import Objective
from optrel.solvers.rows import Row
from optrel.solvers.task import FEASIBLE, Task
from optrel.solvers.terms import SearchTerm, Term

_SPREAD_SAMPLES = 18  # six each inside the box, near its faces and at its vertices
_OFFSET = 10  # values that lie this many spreads from zero share an offset
_LEAST_SPREAD = 1e-6  # of a row's size, which leaves ten digits of the spread after rounding


class Compiler:
    """Turns the present state of a model into a Task.

    Expressions are compiled when first seen. Bounds, values, mutable parameters and which
    constraints are active are read each time. θ takes the first slots.

    A formulation lists in `own` the names of the constraints that it has scaled itself, and in
    `natural` the units of the variables that it knows the size of. Every other constraint is a
    side constraint, which is scaled here, and every other bounded variable goes to the unit
    interval. `reach` narrows a variable's box for one solve, and leaves the model's bounds alone.
    `reserved` names the variables whose bounds the formulation sets itself in each solve.
    """

    def __init__(self, theta: Theta, run: Run) -> None:
        self.model, self.run, self._theta = theta.model, run, theta
        self.variables, self.leaves = theta.variables, theta.leaves
        self.is_shown = True  # whether a user may hold the model, and add to it
        self.own: set[str] = set()
        self.natural: dict[str, float] = {}
        self.reach: dict[str, float] = {}
        self.reserved: set[str] = set()
        self._seal: Seal | None = None
        self._leaves: list[Any] = []
        self._names: list[str] = []  # of the component that each leaf belongs to
        self._side_variables: set[str] | None = None
        self._is_variable: list[bool] = []
        self._symbols: dict[int, Node] = {}
        self._rows: dict[int, tuple[Any, Row, list[tuple[Any, Any]]]] = {}
        for variable in theta.variables.values():
            self._leaf(variable)
        self._symbols |= {id(variable): graph for variable, graph in theta.derived}
        self.size = len(self._leaves)

    def seal(self) -> None:
        """Note the model as it was built, before a user gets to hold it."""
        self._seal = Seal(self.model, [], self.reserved)

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Around a solve: refuse each edit that would not hold, then note what was rebuilt."""
        if self._seal is None:
            self.seal()
        assert self._seal is not None
        self._seal.require_intact(self.own)
        rows = [row for _, row in self._constraints()]
        for slot in sorted({*range(self.size), *symbols(*(row.graph for row in rows))}):
            require_usable(self._leaves[slot], self.model, is_theta=slot < self.size)
        added = self._seal.added()
        try:
            with self._theta.edited():
                yield
        finally:
            self._seal = Seal(self.model, added, self.reserved)

    def task(self, *, copies: int = 0, tolerance: float = 1e-10, size: float | None = None) -> Task:
        """The model as it stands, in which g appears at `copies` points.

        The objective is divided by its `size`: by default, its spread over the box.
        """
        objectives = list(self.model.component_data_objects(core.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model needs one active objective, and has {len(objectives)}")
        row = self._row(objectives[0])
        constraints = self._constraints(with_own=True)
        frame = self._frame([row, *(row for _, row in constraints)])
        goal = Term(row, frame, float(objectives[0].sense))
        values = np.zeros(0)
        if size is None:
            values = self._sampled(row, frame, copies)
            middle, size = _spread(values)
            # A needless shift would round away the values that are far smaller than the middle.
            goal.shift = middle if abs(middle) > _OFFSET * size else 0.0
        goal.factor /= size
        task = self._assemble(frame, goal, constraints, copies, tolerance)
        task.lower_floor(values)
        return task

    def search(self, objective: Objective, sign: float) -> Task:
        """Minimise sign · objective over θ, under the model's side constraints."""
        constraints = self._constraints()
        frame = self._frame([row for _, row in constraints])
        goal = SearchTerm(objective, frame, self.size, sign)
        return self._assemble(frame, goal, constraints, 0, objective.tolerance)

    def side_constraints(self) -> list[Any]:
        return [constraint for constraint, _ in self._constraints()]

    def side_variables(self) -> set[str]:
        """The names of the variables that side constraints mention."""
        if self.is_shown or self._side_variables is None:
            rows = [row for _, row in self._constraints()]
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
            self._names.append(component.parent_component().name)
            self._is_variable.append(component.is_variable_type())
        return self._symbols[id(component)]

    def _row(self, holder: Any) -> Row:
        """The row of an objective or a constraint, compiled anew if a named part has changed."""
        key = holder.expr
        known = self._rows.get(id(key))
        if known is None or (self.is_shown and any(e.expr is not was for e, was in known[2])):
            named: list[Any] = []
            body = holder.body if holder.ctype is core.Constraint else key
            row = Row(from_pyomo(body, self._leaf, named), self._is_variable)
            # The entry keeps `key` alive, so that its id stays its own.
            known = self._rows[id(key)] = key, row, [(part, part.expr) for part in named]
        return known[1]

    def _is_own(self, component: Any) -> bool:
        return component.local_name in self.own and component.parent_block() is self.model

    def _constraints(self, *, with_own: bool = False) -> list[tuple[Any, Row]]:
        found = []
        kinds = None if self.is_shown else core.Constraint
        for component in self.model.component_objects(
            kinds, active=True, descend_into=self.is_shown or with_own
        ):
            require_known(component)
            if self._theta.derived and component is self.model.fitted:  # it holds by substitution
                continue
            if component.ctype is core.Constraint and (with_own or not self._is_own(component)):
                found += [(entry, self._row(entry)) for entry in component.values() if entry.active]
        return found

    def _frame(self, rows: Collection[Row]) -> Frame:
        slots = sorted({*range(self.size), *(slot for row in rows for slot in row.variables)})
        values = np.array([_number(leaf.value) for leaf in self._leaves], float)
        free, ends, units = [], [], []
        for slot in slots:
            variable = self._leaves[slot]
            low, high = _ends(variable)
            name, is_integer = self._names[slot], slot >= self.size and variable.is_integer()
            if is_integer and not variable.fixed:
                low, high = float(np.ceil(low)), float(np.floor(high))
            if name in self.reach and low < high:
                low, high = max(low, -self.reach[name]), min(high, self.reach[name])
            if low > high:
                raise BoundFailed(f"the bounds of {variable.name} leave it no value")
            if low == high:
                values[slot] = low
                continue
            free.append(slot)
            ends.append((low, high))
            keeps_units = high - low == math.inf or is_integer
            units.append(self.natural.get(name, float(keeps_units)))
        low_ends, high_ends = np.array(ends, float).reshape(-1, 2).T
        return Frame(values, np.array(free, int), low_ends, high_ends, np.array(units, float))

    def _sampled(self, row: Row, frame: Frame, copies: int) -> Array:
        """The finite values of a row at some points of the box."""
        low = np.where(np.isfinite(frame.lower), frame.lower, frame.origin - 1)
        high = np.where(np.isfinite(frame.upper), frame.upper, frame.origin + 1)
        points = scatter(low, high, _SPREAD_SAMPLES if len(low) else 1, np.random.default_rng(0))
        self.run.evaluator.count(len(points) * copies)
        values = row.value.batch(frame.slots(points))[0]
        return values[np.isfinite(values)]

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
            is_side = not self._is_own(constraint.parent_component())
            factor = 1 / _spread(self._sampled(row, frame, 0))[1] if is_side else 1.0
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


def _spread(values: Array) -> tuple[float, float]:
    """A typical value, and how far the values typically stray from that."""
    if not values.size:
        return 0.0, 1.0
    middle = float(np.median(values))
    strays = np.abs(values - middle)
    spread = np.median(strays) or strays.max()
    return middle, float(max(spread, _LEAST_SPREAD * abs(middle)) if spread else abs(middle)) or 1.0


def _holds(term: Term, frame: Frame) -> bool:
    return bool(term.excess(np.array(term.value(frame.values.tolist()))) <= FEASIBLE)


def _number(value: Any) -> float:
    """A leaf that has no value yet starts at zero."""
    return 0.0 if value is None or value is core.Param.NoValue else value


def _ends(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    low, high = variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high

"""The master of the exchange method: a Pyomo model of the design, safe at a list of points."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo import core

from optrel.algebra.graph import ZERO, Node, symbol
from optrel.algebra.to_pyomo import to_pyomo
from optrel.errors import BoundFailed
from optrel.inputs.space import Space
from optrel.methods.design import stock
from optrel.methods.design.specification import Sizes, Specification
from optrel.programs.compiler import Compiler
from optrel.programs.outcome import Outcome
from optrel.programs.run import Run
from optrel.programs.theta import Theta
from optrel.solvers.scip import SCIP
from optrel.solvers.task import Task

RADIUS = symbol("radius")  # in the graph of a point, where the mode's radius is a variable
_SPARE = 3.0  # past the system's index by this much, a mode adds nothing to its probability
_ANY_SHORTFALL = 1e6  # a population needs a finite box
_NO_SHORTFALL = 1e-6
_BEHIND = 0.02  # the weight of each shortfall, beside the greatest
_STEP = (
    "the master of an exchange method: the least cost at which each failure mode is safe at its "
    "listed points; the worst point at that design is listed next"
)


def share_of_target(excess: Any, index: float, exp: Any = math.exp) -> Any:
    """Φ(−index − excess) / Φ(−index), to second order in its logarithm, which SCIP can take."""
    rate = math.sqrt(2 / math.pi) * math.exp(-(index**2) / 2) / math.erfc(index / math.sqrt(2))
    return exp(-rate * excess - rate * (rate - index) * excess**2 / 2)


class Master:
    """`model.safe[mode, k]` says that g ≥ 0 at the k-th point, in units of the index.

    Where modes share a system's probability, each has a variable `radius`, and `system` adds up
    their probabilities. `shortfall` is zero unless no design is safe at all the points.
    """

    def __init__(self, specification: Specification, run: Run) -> None:
        self.ranges = specification.ranges
        self.choices = choices = specification.choices
        self.model = model = core.ConcreteModel(name=_STEP, doc=_STEP)
        theta = Theta(model, Space({}))
        model.theta.doc = "empty, since each listed point has its own theta"
        model.design = core.Var(list(specification.ranges), bounds=specification.ranges)
        self._leaves = {("theta", name): variable for name, variable in model.design.items()}
        self.move_to(specification.present)
        model.cost = core.Objective(expr=to_pyomo([specification.cost], model.design, model)[0])
        model.constraint = core.Constraint(core.Any, doc="the plain constraints")
        for constraint in specification.constraints:
            (body,) = to_pyomo([constraint.excess], model.design, model)
            model.constraint[constraint.text] = body == 0 if constraint.is_equality else body <= 0
        if choices:
            pairs = [(name, size) for name, sizes in choices.items() for size in sizes]
            model.chosen = core.Var(pairs, within=core.Binary, initialize=0)
            model.one_size = core.Constraint(list(choices))
            model.stock_size = core.Constraint(list(choices))
        for name, sizes in choices.items():
            chosen = {size: model.chosen[name, size] for size in sizes}
            model.one_size[name] = sum(chosen.values()) == 1
            model.stock_size[name] = model.design[name] == sum(s * y for s, y in chosen.items())
        model.weight = core.Param(core.Any, mutable=True, doc="the index for each unit of g")
        model.radius = core.Var(core.Any, dense=False)
        model.shortfall = core.Var(core.Any, dense=False, bounds=(0, 0), initialize=0.0)
        model.safe = core.Constraint(core.Any)
        model.system = core.Constraint(core.Any)
        self.compiler = Compiler(theta, run)
        self.compiler.own.update(("safe", "system", "below_greatest"))
        self.compiler.reserved.update(("radius", "shortfall"))
        self.compiler.natural.update(shortfall=1.0, greatest=1.0)
        self.shortfalls: dict[str, float] = {}  # of the modes that the latest optimum is unsafe in

    @property
    def design(self) -> Sizes:
        """The values that the model has now, within their bounds and on their stock sizes."""
        sizes = {}
        for name, variable in self.model.design.items():
            low, high = stock.ends_of(variable)
            value = float(min(max(variable.value, low), high))
            sizes[name] = (
                stock.nearest(self.choices[name], value) if name in self.choices else value
            )
        return sizes

    def move_to(self, design: Sizes) -> None:
        for name, variable in self.model.design.items():
            if not variable.fixed:
                variable.set_value(design[name], skip_validation=True)

    def clear(self, run: Run) -> None:
        """Drop all points, and go on with this run."""
        self.model.safe.clear()
        self.model.system.clear()
        self.compiler.run = run

    def share(self, system: str, modes: Sequence[str], index: float) -> None:
        """Let the first-order probabilities of these modes add up to Φ(−index) at most."""
        radii = [self.model.radius[name] for name in modes]
        for radius in radii:
            radius.bounds = index, index + _SPARE
            radius.set_value(min(max(radius.value or math.inf, index), index + _SPARE))
        self.model.system[system] = (
            sum(share_of_target(r - index, index, core.exp) for r in radii) <= 1
        )

    def require(self, mode: str, place: int, margin: Node, gap: Node = ZERO) -> None:
        """List or replace a point. `margin` is g there, and `gap` is added to its index."""
        model, leaves = self.model, dict[Any, Any](self._leaves)
        if mode in model.radius:
            leaves[RADIUS.value] = model.radius[mode]
        body, added = to_pyomo([margin, gap], leaves, model)
        model.safe[mode, place] = model.weight[mode] * body + added + model.shortfall[mode] >= 0

    def minimise(self, *, local: bool) -> Outcome:
        """The cheapest design or, if none is safe, the one with the least `shortfall`."""
        start, self.shortfalls = self.design, {}
        outcome = self._solved(local=local)
        if outcome.x is not None:
            return outcome
        self.move_to(start)
        with self._relaxed():
            closest = self._solved(local=local, inner=True)
            if closest.x is None and local:
                closest = self._solved(local=False, inner=True)
            left = self.model.shortfall.extract_values()
        if closest.x is None:
            raise BoundFailed("no design within the ranges was found that meets the constraints")
        self.shortfalls = {mode: miss for mode, miss in left.items() if miss > _NO_SHORTFALL}
        if self.shortfalls:
            return replace(closest, limit=outcome.limit)
        again = self._solved(local=local)  # now from a feasible start
        stopped = replace(closest, status="stopped", message=outcome.message)
        return stopped if again.x is None else again

    def nearest(self, design: Sizes) -> Sizes | None:
        """The nearest design that meets all constraints but the target, if one is found."""
        model, before = self.model, self.design
        moves = ((model.design[n] - design[n]) / (b - a or 1) for n, (a, b) in self.ranges.items())
        self.move_to(design)
        with self._minimising(sum(move**2 for move in moves), without=(model.safe, model.system)):
            found = None if self._solved(local=True, inner=True).x is None else self.design
        self.move_to(before)
        return found

    @contextmanager
    def _minimising(self, objective: Any, without: Sequence[Any] = ()) -> Iterator[None]:
        """In place of the cost. The offset makes it of size one, as a relative tolerance needs."""
        self.model.closest = core.Objective(expr=1 + objective)
        try:
            for part in (self.model.cost, *without):
                part.deactivate()
            yield
        finally:
            self.model.del_component("closest")
            for part in (self.model.cost, *without):
                part.activate()

    @contextmanager
    def without_stock(self) -> Iterator[dict[str, tuple[float, ...]]]:
        """Let every size be continuous for a block, which gets the stock sizes."""
        choices, self.choices = self.choices, {}
        links = [self.model.one_size, self.model.stock_size] if choices else []
        for link in links:
            link.deactivate()
        try:
            yield choices
        finally:
            self.choices = choices
            for link in links:
                link.activate()

    @contextmanager
    def _relaxed(self) -> Iterator[None]:
        """Minimise the greatest shortfall and, far behind it, those that can be avoided."""
        model, shortfalls = self.model, list(self.model.shortfall.values())
        try:
            model.shortfall.setub(_ANY_SHORTFALL)
            for radius in model.radius.values():
                radius.value = radius.ub
            task = self._task()
            misses = np.nan_to_num(task.constraints(task.start)) if task else np.zeros(0)
            start = float(np.clip(misses.max(initial=0.0), 0, _ANY_SHORTFALL))  # which is feasible
            model.greatest = core.Var()
            for variable in (*shortfalls, model.greatest):
                variable.bounds, variable.value = (0, 2 * start + _SPARE), start
            model.below_greatest = core.Constraint(
                range(len(shortfalls)), rule=lambda _, k: shortfalls[k] <= model.greatest
            )
            with self._minimising(model.greatest + _BEHIND * sum(shortfalls)):
                yield
        finally:
            for variable in shortfalls:
                variable.value, variable.bounds = 0.0, (0, 0)
            for name in ("below_greatest", "greatest"):
                model.del_component(name)

    def _solved(self, *, local: bool, inner: bool = False) -> Outcome:
        solve = partial(self._continuous, local=local, inner=inner)
        if not self.choices:
            return solve()
        model = self.model
        if not inner and self._takes_binaries():
            outcome = solve()
        else:
            scope = [v for v in model.component_data_objects(core.Var) if v.value is not None]
            with self.without_stock() as choices:
                outcome = stock.branch_and_bound(model, choices, solve, scope)
        self.move_to(design := self.design)
        for (name, size), chosen in model.chosen.items():
            if not chosen.fixed:
                chosen.set_value(int(design[name] == size))
        return outcome

    def _takes_binaries(self) -> bool:
        """Whether SCIP gets the whole model. Any other back-end gets its continuous parts."""
        if not (run := self.compiler.run).is_auto:
            return run.can.needs_algebra and run.can.integers
        task = self._task()
        return bool(task and task.is_algebraic and not (SCIP().missing() or SCIP().objection(task)))

    def _task(self) -> Task | None:
        """None where a constraint that no free variable enters is violated."""
        size = None if self.model.cost.active else 1.0
        try:
            return self.compiler.task(copies=len(self.model.safe), size=size)
        except BoundFailed:
            return None

    def _continuous(self, *, local: bool, inner: bool) -> Outcome:
        if (task := self._task()) is None:
            return stock.NO_DESIGN
        outcome = self.compiler.run.minimise(task, local=local, inner=inner)
        if outcome.x is not None:
            self.compiler.load(task, outcome.x)
            self.move_to(self.design)  # a variable with no room is no part of the task
        return outcome

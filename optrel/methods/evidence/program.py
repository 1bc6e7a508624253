"""What the programs of all four notions share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo import core
from pyomo.core.expr import identify_variables

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.inputs.space import Space
from optrel.methods.evidence import reestimate
from optrel.methods.evidence.nested.effort import EFFORTS
from optrel.methods.evidence.nested.expectation import Nest
from optrel.methods.evidence.plan import Plan, Request
from optrel.methods.evidence.worst import worst_case
from optrel.programs import audit
from optrel.programs.attained import Attained, Ending
from optrel.programs.program import Program
from optrel.programs.theta import CONSTRAINTS
from optrel.results.bound import Bound, Side
from optrel.solvers.objective import Objective
from optrel.solvers.task import Task

BATCHED = "batched search"
_MOST_LABELS = 10_000
_SEARCH_VALUES = 1_500  # about what a back-end asks for in one search
_RESUMED = 3  # how often the audit may send a batched search on


@dataclass(frozen=True, eq=False)
class Choice(Ending):
    """The outer points, as a vector of the nest's selection, and the probability there."""

    vector: Array
    value: float
    beaten_by: float | None = None  # a value that the audit still found after the last search


class Probabilities(Objective):
    """A probability as an objective: its logarithm, or itself where it is a step function."""

    def __init__(self, function: Callable[[Array], Array], nest: Nest) -> None:
        self.function, self.is_flat = function, nest.top.is_step
        self.is_smooth = not self.is_flat
        self.tolerance = 1e-9 if self.is_flat else nest.inner_goal.effort.tolerance / 10
        evaluator = nest.margin.evaluator
        self.cost = "moderate" if evaluator.is_vectorized else "expensive"

    def values(self, thetas: Array) -> Array:
        found = self.function(thetas)
        if self.is_flat:
            return found
        beneath = found / (1 + abs(found)) - 700  # below every logarithm, and still rising
        return np.where(found > 0, np.log(found.clip(1e-300, 1)), beneath)


class NestedProgram(Program):
    """Chooses the outer points, and then takes the probability there anew.

    The names in `inner` are chosen inside an integral or a sum. They stand in `model.theta` with
    their ranges, which may be narrowed, but no constraint can reach them.
    """

    def __init__(self, plan: Plan, space: Space, side: Side, step: str, inner: list[str]) -> None:
        super().__init__(plan.run, space, side, step)
        self.plan, self.inner = plan, inner

    @abstractmethod
    def by_back_end(self, nest: Nest) -> Choice:
        """The outer points, from the run's back-end and under the model's constraints."""

    def batched(self, nest: Nest) -> Choice:
        """The outer points, where the back-end is left to optrel."""
        if nest.top.moving:
            self.run.log.solvers[BATCHED] = None
        vector = nest.top.search(nest.margin.blank(), self.hints(nest))[0]
        return Choice(vector, self.probability(nest, vector))

    def hints(self, nest: Nest) -> Array | None:
        """A vector, as one row, from which the batched search should start too."""
        return None

    def optimise(self) -> Bound:
        plan, uses_back_end = self.plan, self._uses_back_end()
        plan.margin.undefined, plan.margin.alpha = None, self.alpha

        def cost(request: Request) -> float:
            nest = plan.searching(request)
            is_outer = uses_back_end and nest.top.blocks and not nest.top.is_step
            return nest.top.cost + _SEARCH_VALUES * nest.top.cost_of_value * bool(is_outer)

        wanted: Request | None = Request(*self.cut(), self.sense)
        while wanted:
            self.incumbent, request = None, plan.affordable(wanted, cost)
            bound, nest, choice = self._attempt(request, uses_back_end)
            wanted = plan.farther(request, bound.value or 0.0)
        self.incumbent = bound
        plan.check_defined(bound.value or 0.0)
        self.load(bound.at)
        worst = worst_case(plan, request, nest, choice.vector)
        return replace(bound, details={**bound.details, **worst})

    def _attempt(self, request: Request, uses_back_end: bool) -> tuple[Bound, Nest, Choice]:
        plan = self.plan
        nest = plan.searching(request)
        top, is_sampled = nest.top, reestimate.is_sampled(plan, nest)
        is_redrawn = plan.samples_cells and plan.separate  # each sample has its own points

        def choose(nest: Nest) -> Choice:
            if uses_back_end and top.blocks:
                return self.by_back_end(nest)
            return self._audited(nest, self.batched(nest))

        choice = Choice(top.centre(), math.nan)
        has_choice = top.moving or (uses_back_end and top.blocks)
        if not is_redrawn and (has_choice or not is_sampled):
            if top.moving and not (is_sampled or self.constraints()):
                value = self.probability(nest, choice.vector)
                self.offer(Attained(value, self.at(nest, choice.vector)).unaudited())
            choice = choose(nest)
        at = {} if is_redrawn else self.at(nest, choice.vector)

        def value_of(nest: Nest) -> float:
            return choose(nest).value if is_redrawn else self.probability(nest, choice.vector)

        def offer(found: Attained) -> None:
            self.incumbent = None
            self.offer(replace(found, at=at).unaudited())

        chosen = Attained(choice.value, is_short=choice.is_short)
        is_exact = not is_sampled and "quadrature" not in nest.methods
        if is_sampled:
            found = reestimate.sampled(plan, request, value_of, offer)
        else:
            offer(chosen)
            used = replace(request, grade=EFFORTS.index(nest.inner_goal.effort))
            found = chosen if is_exact else reestimate.refined(plan, used, choice.value, value_of)
        bound = replace(
            found.unaudited(),
            status=audit.status_of(chosen, found, is_proved=is_exact and choice.is_proved),
            at=at,
            limit=choice.limit if is_exact else None,
            message="; ".join(filter(None, [choice.message, found.message])),
        )
        if choice.beaten_by is not None:
            bound = audit.beaten(self.run, bound, choice.beaten_by)
        return bound, nest, choice

    def _audited(self, nest: Nest, choice: Choice) -> Choice:
        """The choice once no probe beats it by more than the error of its value."""
        top, state = nest.top, nest.margin.blank()
        error = 1e-9 if top.is_step else reestimate.ACCURACY + nest.inner_goal.effort.tolerance
        error += nest.is_sampled / math.sqrt(nest.draws.count)
        for resumed in range(_RESUMED + 1):
            vector = choice.vector if choice.is_proved else top.probed(state, choice.vector)
            if (vector == choice.vector).all():
                return choice
            value = self.probability(nest, vector)
            if self.sense * (choice.value - value) <= error * choice.value:
                return choice
            if resumed < _RESUMED:
                vector = top.polish(state, vector[None]).points[0]
                choice = replace(choice, vector=vector, value=self.probability(nest, vector))
        return replace(choice, beaten_by=value)

    def probability(self, nest: Nest, vector: Array, known: float | None = None) -> float:
        """The value at a vector. A sum of masses is rounded so that all of them give one."""
        value = nest.top.value(nest.margin.blank(), vector[None])[0] if known is None else known
        return float(f"{np.clip(value, 0, 1) + 0.0:.13g}")

    def at(self, nest: Nest, vector: Array) -> dict[str, float]:
        if len(vector) > _MOST_LABELS:
            return {}
        return dict(zip(nest.top.labels(), vector.tolist(), strict=True))

    def load(self, at: Mapping[str, float]) -> None:
        for name, variable in self.theta.variables.items():
            if name in at and not variable.fixed:
                variable.set_value(at[name], skip_validation=True)

    def cut(self) -> tuple[Array, Array]:
        """The cut over the rows of θ, as far as the model's bounds narrow it."""
        (low, high), margin = self.plan.box(self.alpha), self.plan.margin
        own, whole = self.compiler.box(), self.space.box(self.alpha)
        for i in np.flatnonzero((own[0] < whole[0]) | (own[1] > whole[1]))[:1]:
            raise UnsupportedError(
                f"the bounds of theta['{self.space.names[i]}'] can only be narrowed"
            )
        for name, i in self.space.index.items():
            if (row := margin.row.get(("theta", name))) is not None:
                low[row], high[row] = own[0][i], own[1][i]
        sources = [s.clipped(low, high) for part in self.plan.parts for s in part.sources]
        if (low > high).any() or any((s.low > s.high).any() for s in sources):
            raise BoundFailed("the bounds of theta leave a focal set or a range with no point")
        return low, high

    def constraints(self) -> list[Any]:
        """The constraints that the user has added."""
        own = {*CONSTRAINTS, *self.compiler.own}
        active = self.model.component_data_objects(core.Constraint, active=True)
        return [c for c in active if c.parent_component().name not in own]

    def task_over_outer(self, make: Callable[[], Task]) -> Task:
        """A task in which the inner quantities are no variables."""
        loose = [v for v in map(self.theta.variables.__getitem__, self.inner) if not v.fixed]
        for variable in loose:
            variable.fix()
        try:
            return make()
        finally:
            for variable in loose:
                variable.unfix()

    def is_narrowed(self) -> bool:
        """Whether the model's bounds say something that the cut over the rows of θ does not."""
        return False

    def _uses_back_end(self) -> bool:
        stated = dict(zip(self.space.names, self.space.stated_names, strict=True))
        constraints, inner = (
            self.constraints(),
            {id(self.model.theta[stated[n]]) for n in self.inner},
        )
        for constraint in constraints:
            for variable in identify_variables(constraint.body):
                if id(variable) in inner:
                    raise UnsupportedError(
                        f"{constraint.name} cannot hold: {variable.name} is chosen anew inside a "
                        "sum or an integral. Narrow its bounds instead"
                    )
        if not self.run.is_auto and len(self.inner) == len(self.space):
            self.run.log.warn(
                f"{self.run.back_end} was not used: this bound has no outer search, and the "
                f"inner ones are always a {BATCHED}."
            )
        return bool(not self.run.is_auto or constraints or self.is_narrowed())

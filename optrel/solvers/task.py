"""A program in numbers: all that a back-end sees."""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.execution.budget import Budget
from optrel.inputs.space import scatter
from optrel.solvers.frame import Frame
from optrel.solvers.objective import Cost
from optrel.solvers.terms import SearchTerm, Term

ACCURACY = 1e-5  # to which a bound is sought and proved, as a share of the bound itself
FLOOR = 1e-6  # the same for a bound near zero, in its own units; less where all values are small
_FLOOR_SHARE = 1e-4  # of the small values that were sampled, at most
FEASIBLE = 1e-6  # by how much a scaled constraint may be missed
_ROUNDING = 1e-14  # of a value that takes some dozens of operations
_ERRORS = 100  # a back-end that stops at its tolerance may be this many tolerances short
_INFEASIBLE = 1e12  # the least merit of an infeasible point
_WORST_VIOLATION = 1e6  # greater ones rank alike, and still ahead of undefined points
_REPAIRS = 30  # rounds of projection; each about doubles the digits
_REPAIRED = 1e-11  # the violation at which projection ends
_REMEMBERED = 256  # points, which covers the line searches that ask for one twice
_REACH = 3  # how far samples go along an unbounded variable, in units of its start


@dataclass
class Record:
    """What the evaluations of a task have shown so far."""

    x: Array | None = None  # the best feasible point
    value: float = math.inf  # the scaled objective there
    quantity: float = math.nan  # the same in the model's own units, which scaling would round
    undefined: Array | None = None  # a feasible point at which the objective had no value
    on_better: Callable[[Array, float], None] | None = None  # takes the point and its quantity
    points: dict[bytes, tuple[float, Array]] = field(default_factory=dict)


class Task:
    """Minimise objective(x) for lower ≤ x ≤ upper, with constraints(x) ≤ 0.

    Constraints marked in `equalities` must be zero. Variables, objective and constraints are
    scaled to a size near one. Draw random numbers from `rng` alone. Any evaluation may raise when
    the run is out of calls or time: let that pass, since the task remembers its best point.
    """

    def __init__(
        self,
        frame: Frame,
        goal: Term | SearchTerm,
        terms: list[Term],
        *,
        integers: Array,
        rng: np.random.Generator,
        budget: Budget,
        count: Callable[[int], None],
        tolerance: float,
    ) -> None:
        self.lower, self.upper, self.start = frame.lower, frame.upper, frame.origin.copy()
        self.size = len(self.start)
        self.integers = integers
        self.equalities = np.array([term.is_equality for term in terms], bool)
        self.rng = rng
        self.tolerance = tolerance  # the accuracy to which objective and constraints are known
        self.iterations = sys.maxsize  # of a local search, past which it would only follow noise
        self.frame, self.goal, self.terms, self.record = frame, goal, terms, Record()
        self._budget, self._count = budget, count
        self._slack = max(FEASIBLE, 10 * tolerance)
        self._derived: tuple[bytes, Array, list[Array]] | None = None
        rows = [term.row for term in (goal, *terms) if isinstance(term, Term)]
        search = goal.objective if isinstance(goal, SearchTerm) else None
        self.is_algebraic = search is None and all(row.is_algebraic for row in rows)
        self.is_smooth = all(row.is_smooth for row in rows) and (not search or search.is_smooth)
        self.is_flat = search is not None and search.is_flat
        self.cost: Cost = search.cost if search else "cheap" if self.is_algebraic else "expensive"
        self.has_only_sides = all(term.is_side for term in terms)
        self.sign, self.scale = math.copysign(1, goal.factor), 1 / abs(goal.factor)
        self._offset, self._floor = goal.shift, FLOOR * min(1.0, self.scale)
        # Whether the audit may evaluate points of its own, and the error of its quantities.
        self.may_probe = self.cost != "expensive"
        share = 0.0 if self.is_algebraic else _ERRORS * tolerance
        error = self.scale * (share if self.has_only_sides else max(share, ACCURACY))
        self.error: Callable[[], float] = lambda: error

    @property
    def seconds_left(self) -> float:
        return self._budget.seconds_left

    @property
    def calls_left(self) -> float:
        return self._budget.calls_left

    @property
    def best(self) -> Array | None:
        """The best feasible point evaluated so far."""
        return self.record.x

    @property
    def bound_size(self) -> float:
        """The size of the best value so far in scaled units, where that is less than one."""
        return min(1.0, self.accuracy(self.record.quantity) / ACCURACY / self.scale) or 1.0

    def starting_at(self, x: Array) -> Task:
        """The same task with another start."""
        other = copy.copy(self)
        other.start = np.array(x, float)
        return other

    def sample(self, count: int, *, uniform: bool = False) -> Array:
        """Random points of the box. Unless `uniform`, many lie on its faces and vertices."""
        reach = _REACH * np.maximum(1, np.abs(self.start))
        low = np.where(np.isfinite(self.lower), self.lower, self.start - reach)
        high = np.where(np.isfinite(self.upper), self.upper, self.start + reach)
        if uniform:
            return self.rng.uniform(low, high, (count, self.size))
        return scatter(low, high, count, self.rng)

    def objective(self, x: Array) -> float:
        """The objective at one point, and NaN where it is undefined."""
        return float(self._scaled(self._at(x)[0]))

    def quantity(self, x: Array) -> float:
        """The objective in the model's own units, as it is evaluated before any scaling."""
        return self._at(x)[0]

    def accuracy(self, quantity: float) -> float:
        """The least gain on a bound of this size that counts, in the model's own units.

        It is relative to the bound. A large offset, which all values share, does not loosen it.
        """
        if not math.isfinite(quantity):
            return 0.0
        size = min(abs(quantity), max(self.scale, abs(quantity - self._offset)))
        return max(ACCURACY * size, _ROUNDING * abs(quantity), self._floor, self.error())

    def lower_floor(self, quantities: Array) -> None:
        """Keep the floor of the accuracy below these samples, whatever their units are."""
        sizes = np.unique(np.abs(quantities))[1:]  # the least may be a zero, or its rounding
        self._floor = min(self._floor, _FLOOR_SHARE * sizes.min(initial=math.inf))

    def constraints(self, x: Array) -> Array:
        return self._at(x)[1].copy()

    def is_feasible(self, x: Array) -> bool:
        return bool(self._violation(self._at(x)[1]) <= self._slack)

    def gradient(self, x: Array) -> Array:
        return self._derivatives(x)[0].copy()

    def jacobian(self, x: Array) -> Array:
        """The constraints' derivatives, a dense row for each."""
        dense = np.zeros((len(self.terms), self.size))
        for row, term, slopes in zip(dense, self.terms, self._derivatives(x)[1], strict=True):
            row[term.columns] = slopes
        return dense

    def jacobian_structure(self) -> tuple[Array, Array]:
        """The rows and the columns of `jacobian_entries`."""
        columns = [term.columns for term in self.terms]
        rows = np.repeat(np.arange(len(columns)), [len(part) for part in columns])
        return rows, np.concatenate([np.zeros(0, int), *columns])

    def jacobian_entries(self, x: Array) -> Array:
        return np.concatenate([np.zeros(0), *self._derivatives(x)[1]])

    def hessian_structure(self) -> tuple[Array, Array]:
        """The rows and columns of `hessian_entries`, on or below the diagonal. Repeats add up."""
        pairs = np.concatenate([term.pairs for term in self.algebra()])
        return pairs[:, 0], pairs[:, 1]

    def hessian_entries(self, x: Array, weights: Array) -> Array:
        """Second derivatives of the objective and the constraints, weighted in that order."""
        slots = self.frame.slots(x).tolist()
        parts = zip(weights, self.algebra(), strict=True)
        return np.concatenate([weight * term.curvatures(slots) for weight, term in parts])

    def algebra(self) -> list[Term]:
        """The objective, then the constraints, of a task that `is_algebraic`."""
        assert isinstance(self.goal, Term)
        return [self.goal, *self.terms]

    def merits(self, population: Array) -> Array:
        """One number for each row of a whole population; the lower the better.

        It is the objective where the point is feasible. Infeasible points rank behind all those,
        by their violation, and undefined points rank last. Each point is first moved into the
        box and onto side constraints that it misses, and `best` holds the point as moved.
        """
        x = self.repaired(population)
        quantities, violation = self._evaluate(x, self._slack)
        feasible = violation <= self._slack
        if (usable := np.flatnonzero(feasible & ~np.isnan(quantities))).size:
            best = usable[np.argmin(self.sign * quantities[usable])]
            self.note(x[best], quantities[best])
        with np.errstate(over="ignore"):
            values = np.clip(self._scaled(quantities), -_INFEASIBLE, _INFEASIBLE)
        ranks = _INFEASIBLE * (1 + np.minimum(violation, _WORST_VIOLATION))
        merits = np.where(feasible, values, ranks)
        return np.where(np.isnan(merits), _INFEASIBLE**2, merits)

    def probe(self, population: Array) -> tuple[Array, Array]:
        """The points moved onto all constraints, and their quantities: NaN where that failed.

        No point gains from the slack of a constraint, and `best` stays as it is.
        """
        x, slack = self._projected(population, self.terms), 10 * _REPAIRED
        quantities, violation = self._evaluate(x, slack)
        return x, np.where(violation <= slack, quantities, np.nan)

    def repaired(self, population: Array) -> Array:
        """The points inside the box, projected in turn on each side constraint that they miss."""
        return self._projected(population, [term for term in self.terms if term.is_side])

    def note(self, x: Array, quantity: float) -> None:
        """Enter a feasible point in the record."""
        record = self.record
        if math.isnan(quantity):
            record.undefined = x.copy()
        elif record.x is None or self.sign * quantity < self.sign * record.quantity:
            record.x, record.quantity = x.copy(), float(quantity)
            record.value = float(self._scaled(record.quantity))
            if record.on_better:
                record.on_better(record.x, record.quantity)

    def _scaled(self, quantities: Any) -> Any:
        return self.goal.factor * (quantities - self.goal.shift)

    def _evaluate(self, x: Array, slack: float) -> tuple[Array, Array]:
        """The quantity and the violation at each row. g is spared those outside the cut."""
        slots = self.frame.slots(x)
        violation = np.zeros(len(x))
        for term in self.terms:
            if term.is_side:
                violation = np.maximum(violation, term.excess(term.values(slots)))
        inside = violation <= slack
        quantities = np.full(len(x), np.nan)
        self._count(int(inside.sum()))
        if inside.any():
            slots = slots[:, inside]
            quantities[inside] = self.goal.quantities(slots)
            for term in self.terms:
                if not term.is_side:
                    excess = term.excess(term.values(slots))
                    violation[inside] = np.maximum(violation[inside], excess)
        for i in np.flatnonzero((violation <= slack) & np.isnan(quantities))[:1]:
            self.note(x[i], math.nan)
        return quantities, violation

    def _projected(self, population: Array, terms: list[Term]) -> Array:
        x = np.clip(np.array(population, float, ndmin=2), self.lower, self.upper)
        x[:, self.integers] = np.round(x[:, self.integers])
        for _ in range(_REPAIRS):
            moved = [self._project(x, term) for term in terms]
            if not any(moved):
                break
        return x

    def _project(self, x: Array, term: Term) -> bool:
        slots = self.frame.slots(x)
        values = term.values(slots)
        rows = np.flatnonzero(term.excess(values) > _REPAIRED)
        if not rows.size:
            return False
        at = np.ix_(rows, term.columns)
        low, high = self.lower[term.columns], self.upper[term.columns]
        with np.errstate(all="ignore"):
            slopes = term.many_slopes(slots[:, rows])
            rising = slopes * values[rows, None] < 0
            slopes[np.where(rising, x[at] >= high, x[at] <= low) | self.integers[term.columns]] = 0
            steps = slopes * (values[rows] / (slopes**2).sum(axis=1))[:, None]
        x[at] = np.clip(x[at] - np.where(np.isfinite(steps), steps, 0), low, high)
        return True

    def _violation(self, constraints: Array) -> float:
        return np.where(self.equalities, np.abs(constraints), constraints).max(initial=0.0)

    def _at(self, x: Array) -> tuple[float, Array]:
        x = np.asarray(x, float)
        points, key = self.record.points, x.tobytes()
        if key not in points:
            self._count(1)
            slots = self.frame.slots(x).tolist()
            constraints = np.array([term.value(slots) for term in self.terms])
            if len(points) >= _REMEMBERED:
                points.clear()
            points[key] = self.goal.quantity(slots), constraints
            if self._violation(constraints) <= self._slack:
                self.note(np.minimum(np.maximum(x, self.lower), self.upper), points[key][0])
        return points[key]

    def _derivatives(self, x: Array) -> tuple[Array, list[Array]]:
        x = np.asarray(x, float)
        if self._derived is None or self._derived[0] != x.tobytes():
            self._at(x)
            slots = self.frame.slots(x).tolist()
            gradient = np.zeros(self.size)
            gradient[self.goal.columns] = self.goal.slopes(slots)
            self._derived = x.tobytes(), gradient, [term.slopes(slots) for term in self.terms]
        return self._derived[1:]

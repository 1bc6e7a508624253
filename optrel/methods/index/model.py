"""The Pyomo model of an index, and the three states that it is solved in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo import core

from optrel.algebra.graph import Node, Term, node, scaled, substitute, symbol, symbols, total
from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Geometry
from optrel.estimators.design_points.point import DesignPoint
from optrel.estimators.design_points.transformed import Mode, Piece, TransformedLimitState
from optrel.programs.compiler import Compiler
from optrel.solvers.task import Task

_CONSTRAINTS = ("limit_state", "failure_mode", "ball", "safe_along")


@dataclass(frozen=True)
class Direction:
    """Σ weight · surface(δ d, θ) ≥ 0 has to hold along d, for δ to be a safe radius.

    The master of an index chooses θ. That of a design is given the worst `theta` with each d.
    """

    d: Array
    surfaces: tuple[Piece, ...]
    weights: tuple[float, ...]
    theta: Array | None = None


def combined(surfaces: Sequence[Piece], weights: Sequence[Term]) -> Node:
    """Σ weight · surface, in the inputs of g."""
    return total(scaled(w, surface.graph) for w, surface in zip(weights, surfaces, strict=True))


def along(geometry: Geometry, graph: Node, delta: Term, d: Sequence[Term]) -> Node:
    """A graph in the inputs of g, at the point q = δ d."""
    q = {key: node(delta) * part for key, part in zip(geometry.q_keys, d, strict=True)}
    inputs = [name for name in symbols(graph) if name in geometry.graphs]
    return substitute(graph, {name: substitute(geometry.graphs[name], q) for name in inputs})


class IndexModel:
    """Adds to a model of θ the point q, its radius `delta`, and the objective sign · delta.

    `shrink` states the one-level program, in which the set shrinks onto a point of the limit
    state. `grow` states the master of the exchange method, and `centre` the extreme of g at q = 0.
    Each activates its own constraints, so that every expression is compiled once.
    """

    def __init__(self, compiler: Compiler, limit_state: TransformedLimitState) -> None:
        self.compiler, self.limit_state = compiler, limit_state
        self.geometry = geometry = limit_state.geometry
        self.model = model = compiler.model
        self.q = core.Var(geometry.labels, initialize=0.0)
        model.add_component(geometry.letter, self.q)
        model.delta = core.Var(bounds=(0, None), initialize=0.0, doc="the radius of the set")
        model.sign = _parameter("1 if the centre is safe, or -1")
        model.scale = _parameter("the size of g")
        model.unit = _parameter("the size of delta")
        self._theta = compiler.leaves
        leaves = self._theta | dict(zip(geometry.q_keys, self.q.values(), strict=True))
        inputs = to_pyomo(list(geometry.graphs.values()), leaves, model)
        model.x = core.Expression(list(geometry.graphs), doc="the inputs of g")
        for name, expression in zip(geometry.graphs, inputs, strict=True):
            model.x[name] = expression
        model.objective = core.Objective(expr=model.sign * model.delta)
        model.limit_state = core.Constraint(
            expr=model.sign * self._of_x(limit_state.g) / model.scale <= 0
        )
        model.ball = core.Constraint(range(len(geometry.balls)), rule=self._ball)
        compiler.own.update(_CONSTRAINTS)
        compiler.reserved.add("delta")
        self._pieces: dict[Piece, Any] = {}
        self._slots: dict[tuple[Piece, ...], list[tuple[Any, list[Any]]]] = {}
        self._copies, self._tolerance = 1, 1e-10
        self._fence: tuple[float | None, float | None] = None, None

    def shrink(self, start: DesignPoint, reach: float | None, mode: Mode | None = None) -> None:
        """Minimise δ up to `reach`, with g on the far side: as a whole, or in one smooth mode."""
        model = self.model
        self._begin(start, reach, growing=False)
        model.ball.activate()
        if mode is None or mode == (self.limit_state.whole(start.sign),):
            model.limit_state.activate()
            return
        for piece in mode:
            if piece not in self._pieces:
                size = self._coefficient()
                self._pieces[piece] = (
                    self._list("failure_mode").add(self._of_x(piece.graph) / size <= 0),
                    size,
                )
            constraint, size = self._pieces[piece]
            size.set_value(self._size(piece, start))
            constraint.activate()

    def grow(self, start: DesignPoint, reach: float, directions: Sequence[Direction]) -> None:
        """Maximise δ up to `reach`, with the centre's side reaching that far in each direction."""
        self._begin(start, reach, growing=True)
        used: dict[tuple[Piece, ...], int] = {}
        for direction in directions:
            pool = self._slots.setdefault(direction.surfaces, [])
            place = used[direction.surfaces] = used.get(direction.surfaces, -1) + 1
            if place == len(pool):
                pool.append(self._new_direction(direction.surfaces))
            constraint, coefficients = pool[place]
            weights = [weight / self.model.unit.value for weight in direction.weights]
            for coefficient, value in zip(
                coefficients, [*direction.d.tolist(), *weights], strict=True
            ):
                coefficient.set_value(value)
            constraint.activate()
        self._copies = len(directions)

    def centre(self, start: DesignPoint) -> None:
        """Drive g at the centre towards the other sign."""
        model = self.model
        self._begin(start, None, growing=False)
        if model.component("centre") is None:
            at_centre = substitute(self.limit_state.g, self.geometry.graphs)
            at_centre = substitute(at_centre, dict.fromkeys(self.geometry.q_keys, 0.0))
            g = to_pyomo([at_centre], self._theta, model)[0]
            model.centre = core.Objective(expr=model.sign * model.unit * g / model.scale)
        model.objective.deactivate()
        model.centre.activate()

    def fence(self, reach: float | None) -> None:
        """Bound q in the model itself, as an outside solver needs. The user's own bounds stay."""
        for variable in self.q.values():
            if variable.bounds == self._fence:
                variable.bounds = (None, None) if reach is None else (-reach, reach)
        self._fence = (None, None) if reach is None else (-reach, reach)

    def has_own_bounds(self) -> bool:
        """Whether the user has bounded or fixed a coordinate of q."""
        return any(v.fixed or v.bounds != self._fence for v in self.q.values())

    def task(self) -> Task:
        size = self.model.unit.value
        return self.compiler.task(copies=self._copies, tolerance=self._tolerance, size=size)

    def point(self) -> Array:
        return np.array([variable.value for variable in self.q.values()])

    def load(self, point: DesignPoint) -> None:
        """Put the variables at a point."""
        self.compiler.set_theta(point.theta)
        for variable, value in zip(self.q.values(), point.q.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        radius = float(self.geometry.norm(point.q))
        self.model.delta.set_value(radius, skip_validation=True)

    def _begin(self, start: DesignPoint, reach: float | None, growing: bool) -> None:
        model, evaluator = self.model, self.limit_state.evaluator
        for name in (*_CONSTRAINTS, "centre"):
            if (component := model.component(name)) is not None:
                component.deactivate()
        model.objective.activate()
        if self._fence[0] is not None:
            self.fence(None)
        model.objective.sense = core.maximize if growing == (start.sign > 0) else core.minimize
        unit = max(start.radius, 0.1) if start.radius < np.inf else 3.0
        model.sign.set_value(float(start.sign))
        model.unit.set_value(unit)
        scale = self._size(self.limit_state.whole(start.sign), start)
        model.scale.set_value(scale)
        model.delta.setub(reach)
        self.compiler.natural = dict.fromkeys((self.geometry.letter, "delta"), unit)
        self.compiler.reach = {self.geometry.letter: np.inf if reach is None else reach}
        self.load(start)
        self._copies = 1
        self._tolerance = (
            1e-10 if evaluator.is_algebraic else max(1e-6, 3 * evaluator.noise / scale)
        )

    def _size(self, surface: Piece, start: DesignPoint) -> float:
        """How much a surface changes over one unit of radius, near the start."""
        unit, rows = self.model.unit.value, (start.q[None], start.theta[None])
        if start.weight > 0 and (surface not in start.mode or len(start.mode) == 1):
            size = unit / start.weight
        else:
            size = unit * float(self.geometry.dual(surface.slopes(*rows))[0])
        # Beside a pole the slope has no limit, and would scale every violation away.
        height = abs(float(surface.values(0 * rows[0], rows[1])[0]))
        if not 0 < size < np.inf:
            return height if 0 < height < np.inf else 1.0
        is_member = len(start.mode) > 1 and surface in start.mode  # and so may vanish at the centre
        if is_member or not start.radius * height > 0:
            return size
        return min(size, 30 * height * max(1.0, unit / start.radius))

    def _of_x(self, graph: Node) -> Any:
        return to_pyomo([graph], self.model.x, self.model)[0]

    def _ball(self, model: Any, k: int) -> Any:
        length = sum(self.q[label] ** 2 for label in self.geometry.balls[k])
        return (length - model.delta**2) / (2 * model.unit**2) <= 0

    def _list(self, name: str) -> Any:
        if self.model.component(name) is None:
            self.model.add_component(name, core.ConstraintList())
        return self.model.component(name)

    def _coefficient(self, name: str = "size") -> Any:
        """A new mutable number, keyed by the count of the constraint that it is for."""
        if self.model.component("coefficient") is None:
            self.model.coefficient = core.Param(core.Any, mutable=True, within=core.Reals)
        table = self.model.coefficient
        key = (len(self._pieces) + sum(map(len, self._slots.values())) + 1, name)
        table[key] = 1.0
        return table[key]

    def _new_direction(self, surfaces: tuple[Piece, ...]) -> tuple[Any, list[Any]]:
        geometry, model = self.geometry, self.model
        names = [f"d_{label}" for label in geometry.labels]
        names += [f"weight_{k + 1}" for k in range(len(surfaces))]
        coefficients = {name: self._coefficient(name) for name in names}
        numbers = [symbol(("coefficient", name)) for name in names]
        d, weights = numbers[: geometry.size], numbers[geometry.size :]
        graph = along(geometry, combined(surfaces, weights), symbol("delta"), d)
        leaves = {("coefficient", name): value for name, value in coefficients.items()}
        body = to_pyomo([graph], {**self._theta, **leaves, "delta": model.delta}, model)[0]
        return self._list("safe_along").add(body >= 0), list(coefficients.values())


def _parameter(meaning: str) -> Any:
    return core.Param(initialize=1.0, mutable=True, within=core.Reals, doc=meaning)

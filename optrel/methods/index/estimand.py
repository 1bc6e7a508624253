"""β or η as a function of θ: the signed distance to the nearest design point."""

import math
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.batch import indices_at
from optrel.estimators.design_points.first_order import rough_radii
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.design_points.point import DesignPoint
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimand, Estimate, Optimum, Screening
from optrel.programs.subproblem import Subproblem
from optrel.solvers.objective import Objective

_STEPS = 6  # of HL-RF at each screened θ
_MANY = 100  # quantities, past which a cut is screened only thinly
_COORDINATES = 16_000  # of a formula's screened points, so that a small problem shows narrow wells
_AT_ONCE = 4  # rows, from which one batch is quicker than single searches


class Index(Estimand[DesignPoint]):
    """Each side follows its own design points. `bounds_left` of the `levels` share the calls."""

    of = "index, by its design points"

    def __init__(self, design_points: DesignPoints) -> None:
        self._first, self.run = design_points, design_points.run
        self.bounds_left, self.levels = 0, list[float]()
        self.forget()

    def forget(self) -> None:
        self.design_points = self._first.fork()
        self._objective: _Objective | None = None

    def at(self, theta: Array) -> Estimate[DesignPoint]:
        known = self._objective.points.get(theta.tobytes()) if self._objective else None
        return self.estimate_of(known or self.design_points.nearest(theta.copy()))

    def objective_from(self, point: DesignPoint) -> Objective:
        """The objective of a double loop, whose design points `at` then gives back."""
        self._objective = _Objective(self.design_points, point)
        return self._objective

    def estimate_of(self, point: DesignPoint) -> Estimate[DesignPoint]:
        objective = _Objective(self.design_points, point)
        radius = point.radius if point.radius < math.inf else 0.0
        tolerance = 1e-5 * radius + 1e-6 if self.run.evaluator.is_algebraic else 2e-4 * (radius + 1)
        tolerance += 3 * self.run.evaluator.noise * point.weight
        return Estimate(point.theta, point.index, objective, tolerance, point)

    def optimum(self, point: DesignPoint, **ending: Any) -> Optimum:
        return Optimum(self.estimate_of(point), **ending)

    def attained(self, estimate: Estimate[DesignPoint], aim: float) -> Attained:
        point, geometry, inputs = estimate.basis, self.design_points.geometry, None
        if point.radius < math.inf:
            x = geometry.inputs(point.q, point.theta).tolist()
            inputs = dict(zip(geometry.graphs, x, strict=True))
        at = geometry.space.named(point.theta)
        return Attained(self.reported(point.index), at, point=inputs)

    def note(self, cut: Subproblem, point: DesignPoint) -> DesignPoint:
        """Keep a point in case the run stops."""
        if point.converged and point.radius < math.inf:
            cut.program.offer(self.attained(self.estimate_of(point), cut.aim).unaudited())
        return point

    def can_look_around(self) -> bool:
        """Whether a global search leaves enough calls for the bounds that are still to come."""
        geometry, each = self.design_points.geometry, 8 * (len(self.run.evaluator.used) + 2)
        look = 4 * geometry.size + len(geometry.space) + 16
        if self.run.budget.calls_left > each * (self.bounds_left + 2) + look:
            return True
        self.run.log.warn(
            "max_calls left no room to search globally: the bounds may be too narrow."
        )
        return False

    def screening(self, is_widest: bool) -> Screening | None:
        size = len(self.design_points.geometry.space)
        if not self.can_look_around():
            return None
        if not self.run.effort.scans_densely:
            return Screening(24, 5 * size, 2, 1, 24) if is_widest else Screening(8, 3 * size, 1)
        if size > _MANY:
            return Screening(12, 0, 1)
        each = size + self.design_points.geometry.size
        scattered = max(600, _COORDINATES // each) if self.run.evaluator.is_algebraic else 600
        return Screening(scattered, 200, 4, 2) if is_widest else Screening(300, 150, 3)

    def trends(self, estimate: Estimate[DesignPoint]) -> Array:
        return self.design_points.limit_state.trends(estimate.basis.radius)

    def screen(self, thetas: Array, near: Estimate[DesignPoint]) -> Array:
        design_points, point = self.design_points, near.basis
        limit_state, known = design_points.limit_state, [point, *design_points.beside(point)]
        starts = np.array([p.q for p in known[:3] if p.radius < math.inf])
        if self.run.effort.scans_densely and len(thetas[0]) <= _MANY:
            return rough_radii(limit_state, thetas, starts.reshape(-1, len(point.q)), _STEPS)
        # One call for each θ: g at a design point's own q tells the index there, to first order.
        indices = [
            p.index
            + (p.weight or 1.0)
            * limit_state.whole(1).values(np.tile(p.q, (len(thetas), 1)), thetas)
            for p in known[: 1 + (point.sign > 0)]
        ]
        return np.fmin.reduce(indices) if len(starts) else limit_state.centre(thetas)


def shrinks(cut: Subproblem, point: DesignPoint) -> bool:
    """Whether the bound is a min-min, among the θ that share the point's sign."""
    return point.sign == cut.aim


class _Objective(Objective):
    def __init__(self, design_points: DesignPoints, start: DesignPoint) -> None:
        self._design_points, evaluator = design_points, design_points.run.evaluator
        self.cost = "cheap" if evaluator.is_algebraic else "expensive"
        self.scale = max(1.0, start.radius / 10) if start.radius < np.inf else 1.0
        jitter = 3 * evaluator.noise * start.weight
        is_plain = evaluator.is_algebraic and not design_points.beside(start)
        self.tolerance = 1e-11 if is_plain else max(1e-6, jitter / self.scale)
        self.points = {start.theta.tobytes(): start}

    def at(self, theta: Array) -> DesignPoint:
        if (key := theta.tobytes()) not in self.points:
            self.points[key] = self._design_points.nearest(theta.copy())
        return self.points[key]

    def values(self, thetas: Array) -> Array:
        # A costly batch would be lost whole if the calls ran out in it.
        if len(thetas) < _AT_ONCE or self.cost == "expensive":
            return np.array([self.at(theta).index for theta in thetas])
        return indices_at(self._design_points, thetas).index

    def gradient(self, theta: Array) -> Array | None:
        return self.at(theta).gradient()

"""The single loop (Xia et al., 2023, eq. 20): one Pyomo model in θ and the design point."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from optrel.errors import BoundFailed, UnsupportedError
from optrel.estimators.design_points.nearest import HORIZON
from optrel.estimators.design_points.point import DesignPoint
from optrel.methods.index.estimand import Index, shrinks
from optrel.methods.index.model import Direction, IndexModel
from optrel.programs.estimand import Optimum
from optrel.programs.outcome import Outcome
from optrel.programs.subproblem import Subproblem

_PROVED_REACH = 100.0  # the radius within which a global solver looks, where no point is known


class SingleLoop:
    """The bound shrinks the set where it seeks the radius's least value, and else grows it."""

    def __init__(self, cut: Subproblem, index: Index) -> None:
        self.cut, self.index, self.run = cut, index, cut.run
        # The step and the directions with which an exchange ended at each point.
        self.masters: dict[DesignPoint, tuple[int, list[Direction]]] = {}

    @cached_property
    def model(self) -> IndexModel:
        return IndexModel(self.cut.compiler, self.index.design_points.limit_state)

    @property
    def follows_gradients(self) -> bool:
        return self.run.can.gradients

    @property
    def proves(self) -> bool:
        return self.run.can.proves

    def shrink(self, start: DesignPoint) -> Optimum:
        if start.radius == 0:
            return self.index.optimum(
                start, limit=0.0 if self.proves else None, is_proved=self.proves
            )
        outcome = self._shrunk(start)
        if outcome.x is None:
            if start.radius == math.inf:
                clear = outcome.limit is not None and start.sign * outcome.limit > 0
                return self.index.optimum(
                    start, limit=start.sign * _PROVED_REACH if clear else None
                )
            return self.index.optimum(start).short(outcome.message)
        theta = self.cut.compiler.current_theta()
        point = start
        if not np.array_equal(theta, start.theta) or abs(outcome.value) < start.radius * (1 - 1e-8):
            point = self.index.note(
                self.cut, self.index.design_points.adopt(self.model.point(), theta)
            )
        if point.sign == start.sign and point.radius > abs(outcome.value) * (1 + 1e-3) + 1e-3:
            # The solver's point is nearer, though no local search can settle there: a jump.
            point = DesignPoint(theta, self.model.point(), abs(outcome.value), start.sign)
        return Optimum.of(self.index.estimate_of(point), outcome)

    def constrained(self, start: DesignPoint) -> Optimum:
        """The one-level program, with the user's constraints on the point itself."""
        if not shrinks(self.cut, start) and not self.cut.is_one_point:
            raise UnsupportedError(
                "this bound is a max-min, whose inner point is not a variable of one model; "
                "add constraints on theta alone"
            )
        outcome = self._shrunk(start, whole=True)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        theta, q = self.cut.compiler.current_theta(), self.model.point()
        point = DesignPoint(theta, q, abs(outcome.value), start.sign)
        return Optimum.of(self.index.estimate_of(point), outcome)

    def show(self, point: DesignPoint) -> None:
        """Leave the one-level program in the model, with room for what a user may add to it."""
        reach = max(HORIZON, 4 * point.radius) if point.radius < math.inf else _PROVED_REACH
        self.model.shrink(point, reach)
        self.model.fence(reach)
        side = "fails" if point.sign > 0 else "is safe"
        self.cut.program.step = (
            f"the whole bound: the least radius delta at which some point {side}, over theta and "
            f"{self.model.geometry.letter}; the objective is the signed index"
        )

    def minimise(self) -> Outcome:
        """Solve the model in its present state, and leave its variables at the answer."""
        task = self.model.task()
        outcome = self.run.minimise(task, local=True)
        if outcome.x is not None:
            self.cut.compiler.load(task, outcome.x)
        return outcome

    def _shrunk(self, start: DesignPoint, whole: bool = False) -> Outcome:
        # A population needs room around the answer, and a proof is quicker in a tight box.
        reach = (1.05 if self.proves else 2.0) * start.radius + 0.01
        if whole or start.radius == math.inf:
            reach = _PROVED_REACH if start.radius == math.inf else max(12, 4 * start.radius)
        smooth = self.follows_gradients and not whole
        self.model.shrink(start, reach, start.mode or None if smooth else None)
        return self.minimise()

    def crossed(self, found: Optimum) -> Optimum:
        """Where the radius shrinks to nothing, the centre itself may pass to the other side."""
        self.model.centre(found.estimate.basis)
        outcome = self.minimise()
        if outcome.x is None:
            return found
        cut, index = self.cut, self.index
        point = index.note(cut, index.design_points.nearest(cut.compiler.current_theta()))
        if cut.aim * point.index > cut.aim * found.estimate.value:
            return found
        if point.radius == 0:
            limit = 0.0 if outcome.is_proved else None
            return Optimum.of(index.estimate_of(point), replace(outcome, limit=limit, message=""))
        return replace(found, estimate=index.estimate_of(point))

"""The program of one side of an index, as a user may read it and add to it."""

import contextlib
import math

import numpy as np

from optrel.errors import BoundFailed, UnsupportedError
from optrel.estimators.design_points.point import DesignPoint
from optrel.methods.index.estimand import shrinks
from optrel.methods.index.exchange import show_master
from optrel.methods.index.loops import IndexByLoops
from optrel.methods.index.single_loop import SingleLoop
from optrel.programs import audit
from optrel.programs.run import Run
from optrel.programs.search import SearchedProgram
from optrel.results.bound import Bound, Side


class IndexProgram(SearchedProgram):
    estimand: IndexByLoops

    def __init__(self, run: Run, index: IndexByLoops, side: Side) -> None:
        super().__init__(run, index.design_points.geometry.space, side, index)
        index.single_loop = self._loop = SingleLoop(self.search.cut, index)
        self._is_built = False  # for a reader, who may have added to it

    def optimise(self) -> Bound:
        design_points = self.estimand.design_points
        design_points.limit_state.undefined.clear()
        if self._is_built and self.model.component("delta") is not None:
            mentioned = self.compiler.side_variables() & {design_points.geometry.letter, "delta"}
            if mentioned or self._loop.model.has_own_bounds():
                return self._constrained()
        bound = super().optimise()
        if self._is_built:
            self._leave_at(self.estimand.points[self.alpha])
        return bound

    def show(self) -> None:
        self._is_built = True
        if not self.estimand.is_single_loop(self.run):
            return
        if self.run.evaluator.is_algebraic:
            with contextlib.suppress(BoundFailed):
                self.optimise()
                return
        origin = np.zeros(self.estimand.design_points.geometry.size)
        self._loop.show(DesignPoint(self.space.center(), origin, math.inf, 1))
        self.step = f"the first step, which gives the least index: {self.step.split(': ', 1)[1]}"

    def _constrained(self) -> Bound:
        """The bound of a model in which the user has constrained the point itself."""
        index = self.estimand
        if index.loop == "double-loop":
            raise UnsupportedError("a double loop takes constraints on theta alone")
        start = index.design_points.all(np.clip(self.space.center(), *self.compiler.box()))[0]
        found = self._loop.constrained(start)
        self._loop.show(found.estimate.basis)
        return audit.judged(index, found, self.search.cut.aim)

    def _leave_at(self, point: DesignPoint) -> None:
        """Leave the model in the state that gave the bound, with its variables at the answer."""
        if self.model.component("delta") is None and not self.estimand.is_single_loop(self.run):
            return
        if shrinks(self.search.cut, point) or self.search.cut.is_one_point:
            self._loop.show(point)
        else:
            show_master(self._loop, point)

"""One side of an index, from its start to the recheck of its design point."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.estimators.design_point import DesignPoint
from optrel.methods.index.double_loop import double_loop
from optrel.methods.index.found import Found
from optrel.methods.index.scouting import scout
from optrel.methods.index.single_loop import SingleLoop
from optrel.methods.index.start import start_of
from optrel.programs.admissible import admissible
from optrel.programs.program import Box, Program
from optrel.results.bound import Bound, Side
from optrel.solvers.selection import DENSE

if TYPE_CHECKING:
    from optrel.methods.index.analysis import IndexAnalysis


class IndexProgram(Program):
    """The bound minimises aim · index. The quantity reported may fall as the index rises."""

    def __init__(self, analysis: IndexAnalysis, side: Side) -> None:
        self.analysis, self.finder = analysis, analysis.finder.fork()
        self.aim = 1 if (side == "lower") == analysis.rises_with_index else -1
        extreme = "least" if self.aim > 0 else "greatest"
        step = f"a search over theta for the {extreme} index, by its design points"
        super().__init__(analysis.run, self.finder.geometry.space, side, step)
        self.loop = SingleLoop(self)
        self.is_one_point = False  # whether the cut leaves θ no room
        self.has_evolved = False  # whether a population has searched this cut
        self.last: tuple[Found, Box] | None = None
        self._is_shown = False
        self.ahead: dict[bytes, DesignPoint] = {}  # by θ, for the starts of later levels

    def shrinks(self, point: DesignPoint) -> bool:
        """Whether this bound is a min-min, among the θ that share the point's sign."""
        return point.sign == self.aim

    def admissible(self, thetas: Array) -> Array:
        return admissible(self.compiler, thetas)

    def note(self, point: DesignPoint) -> DesignPoint:
        """Keep a point in case the run stops."""
        if point.converged and point.radius < math.inf:
            self.offer(self.analysis.bound_at(Found(point, "stopped"), self.finder))
        return point

    def optimise(self) -> Bound:
        box = self.compiler.box()
        self.is_one_point = not (box[0] < box[1]).any()
        self.finder.landscape.undefined.clear()
        self.has_evolved = False
        is_built = self._is_shown and self.model.component("delta") is not None
        mentioned = self.compiler.side_variables() & {self.finder.geometry.letter, "delta"}
        if is_built and (mentioned or self.loop.model.has_own_bounds()):
            return self._constrained(box)
        found = self._confirmed(self._solved(start_of(self, box), widely=True))
        if self.run.solver is None and self._may_look(found) and not self._is_settled(found.point):
            found = self._scouted(found)
        self.finder.require_defined(found.point, anywhere=self.shrinks(found.point))
        self.last = found, box
        if self._is_shown:
            self._leave_at(found.point)
        return self.analysis.conclude(found, self)

    def show(self) -> None:
        self._is_shown = True
        if self.analysis.method_for(self.run.solver) != "single-loop":
            return
        if self.run.evaluator.is_algebraic:
            # Which program states the bound depends on where the centre fails.
            with contextlib.suppress(BoundFailed):
                self.optimise()
                return
        origin = np.zeros(self.finder.geometry.size)
        self.loop.show(DesignPoint(self.space.center(), origin, math.inf, 1))
        self.step = f"the first step, which gives the least index: {self.step.split(': ', 1)[1]}"

    def forget(self) -> None:
        super().forget()
        self.last, self.finder, self.ahead = None, self.analysis.finder.fork(), {}

    def _solved(self, start: DesignPoint, widely: bool = False) -> Found:
        if self.analysis.method_for(self.run.solver) != "single-loop":
            if not self._needs_exchange(start):
                found = double_loop(self, start)
                if not self._needs_exchange(found.point):
                    return found
                start = found.point
            self.run.log.explain(
                "Where design points compete, the exchange method found their ridge."
            )
        found = self.loop.solve(start, self.finder.beside(start) if widely else [])
        if found.status == "stopped" and self.run.solver is None:
            self.run.log.explain("Where the single loop did not settle, a double loop took over.")
            return double_loop(self, found.point)
        return found

    def _needs_exchange(self, point: DesignPoint) -> bool:
        """On a ridge a search over θ zigzags, which a black box cannot afford."""
        is_free = self.analysis.loop == "auto" and not self.finder.is_lavish
        if not is_free or self.shrinks(point) or self.is_one_point or point.radius == math.inf:
            return False
        solver = self.run.solver
        fits = solver is None or (solver.capabilities.gradients and solver.capabilities.constraints)
        return fits and len(point.theta) <= DENSE and bool(self.finder.beside(point))

    def _is_settled(self, point: DesignPoint) -> bool:
        """Whether the survey of the widest cut leaves no reason to look further in this one."""
        overview = self.analysis.overview()
        return overview is not None and overview.bears_out(point, self.aim, self.compiler.box())

    def _may_look(self, found: Found) -> bool:
        hopeless = found.point.radius == math.inf or self.has_evolved
        return not (self.is_one_point or hopeless) and self.analysis.has_calls_to_spare()

    def _confirmed(self, found: Found) -> Found:
        """Solve again for as long as a scan finds a nearer design point at the optimum."""
        checked = []
        for _ in range(8):
            nearest = self._rechecked(found.point)
            if nearest.radius >= found.point.radius * (1 - 1e-6) - 1e-9:
                return found
            checked.append(nearest)
            self.incumbent = None
            found = self._solved(self.note(nearest), widely=True)
        best = min(checked, key=lambda point: self.aim * point.index)
        return Found(best, "stopped", None, "nearer design points kept turning up")

    def _scouted(self, found: Found) -> Found:
        def is_better(other: Found) -> bool:
            return self.aim * (other.point.index - found.point.index) < -1e-6 * (
                1 + found.point.radius
            )

        for _ in range(4):
            before = found
            for start in scout(self, found.point):
                if start.radius < math.inf or not self.shrinks(start):
                    other = self._solved(self.note(self.finder.resume(start)))
                    if is_better(other) and is_better(other := self._confirmed(other)):
                        found = other
            if found is before or found.point.radius == math.inf or self.has_evolved:
                break
        return found

    def _rechecked(self, point: DesignPoint) -> DesignPoint:
        """The nearest design point at the point's θ, as far as the calls allow one to look."""
        finder, is_named = self.finder, self.run.solver is not None
        if point.radius in (0, math.inf):
            return point
        if finder.is_lavish:
            is_inner = not self.is_one_point and self.alpha > min(self.analysis.levels, default=1)
            if (is_named or (is_inner and self._is_settled(point))) and not finder.doubts(point):
                return point
            return finder.all(point.theta, point)[0]
        if not self.analysis.has_calls_to_spare():
            return point
        return finder.all(point.theta, point, brief=is_named)[0]

    def _constrained(self, box: Box) -> Bound:
        if self.analysis.method_for(self.run.solver, constrained=True) != "single-loop":
            raise UnsupportedError("a double loop takes constraints on theta alone")
        start = self.finder.all(np.clip(self.space.center(), *box))[0]
        found = self.loop.constrained(start)
        self.loop.show(found.point)
        return self.analysis.bound_at(found, self.finder)

    def _leave_at(self, point: DesignPoint) -> None:
        """Leave the model in the state that gave the bound, with its variables at the answer."""
        self.compiler.set_theta(point.theta)
        if (
            self.model.component("delta") is None
            and self.analysis.method_for(None) != "single-loop"
        ):
            return
        if self.shrinks(point) or self.is_one_point:
            self.loop.show(point)
        else:
            self.loop.show_master(point)

"""One side of an index: its local searches by a single or a double loop, and their recheck."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.estimators.design_points.point import DesignPoint
from optrel.methods.index.estimand import Index
from optrel.methods.index.exchange import show_master, solve_by_models
from optrel.methods.index.found import Found
from optrel.methods.index.search import IndexSearch
from optrel.methods.index.single_loop import SingleLoop
from optrel.programs.estimand import AnyEstimate
from optrel.programs.outcome import GAP
from optrel.programs.run import Run
from optrel.programs.search import Optimum
from optrel.results.bound import Bound, Side
from optrel.solvers.base import Solver
from optrel.solvers.selection import DENSE

_RESCANS = 8
_EVOLVED = 30  # quantities up to which a population may search along a ridge


def choose_loop(run: Run, size: int, solver: Solver | None) -> tuple[str, str]:
    """The loop for a model of this many variables, and why."""
    if solver is not None and solver.capabilities.needs_algebra:
        return "single-loop", f"{solver.name} solves models, and no nested search"
    if not run.evaluator.is_algebraic:
        return "double-loop", "on a black box, each design point starts from the one before"
    if solver is not None and not _follows_constraints(solver):
        return "double-loop", f"{solver.name} does best over theta alone"
    if size > DENSE:
        return "double-loop", "the problem is large, and a search over theta has only a box"
    return "single-loop", "the limit state is algebra of moderate size"


def _follows_constraints(solver: Solver | None) -> bool:
    return solver is None or (solver.capabilities.gradients and solver.capabilities.constraints)


class IndexProgram(IndexSearch):
    """`loop` is `auto`, `single-loop` or `double-loop`."""

    def __init__(self, run: Run, index: Index, side: Side, loop: str) -> None:
        super().__init__(run, index, side)
        self.loop, self.single_loop = loop, SingleLoop(self)
        self._is_built = False  # for a reader, who may have added to it

    def loop_for(self, solver: Solver | None) -> str:
        size = self.design_points.geometry.size + len(self.space)
        return choose_loop(self.run, size, solver)[0] if self.loop == "auto" else self.loop

    def optimise(self) -> Bound:
        self.design_points.limit_state.undefined.clear()
        if self._is_built and self.model.component("delta") is not None:
            mentioned = self.compiler.side_variables() & {
                self.design_points.geometry.letter,
                "delta",
            }
            if mentioned or self.single_loop.model.has_own_bounds():
                return self._constrained()
        return super().optimise()

    def admit_solver(self) -> None:
        """Which task the back-end gets depends on where the centre fails."""

    def at_one_point(self, theta: Array) -> Optimum:
        return self.confirmed(self.local_search(self.first_estimate()))

    def show(self) -> None:
        self._is_built = True
        if self.loop_for(self.run.solver) != "single-loop":
            return
        if self.run.evaluator.is_algebraic:
            with contextlib.suppress(BoundFailed):
                self.optimise()
                return
        origin = np.zeros(self.design_points.geometry.size)
        self.single_loop.show(DesignPoint(self.space.center(), origin, math.inf, 1))
        self.step = f"the first step, which gives the least index: {self.step.split(': ', 1)[1]}"

    def local_search(self, estimate: AnyEstimate, best: AnyEstimate | None = None) -> Optimum:
        point = self.design_points.resume(estimate.basis)
        if best is None:
            return self._optimum(self._solved(point, self.design_points.beside(point)))
        if self._leads_to(point, best.basis) or (point.radius == math.inf and self.shrinks(point)):
            return Optimum(estimate, "stopped")
        found = self._optimum(self._solved(point, []))
        is_better = self.aim * (found.estimate.value - best.value) < -best.tolerance
        return self.confirmed(found) if is_better else found

    def confirmed(self, optimum: Optimum) -> Optimum:
        """Solve again for as long as a scan finds a nearer design point at the optimum."""
        scanned = []
        for _ in range(_RESCANS):
            point = optimum.estimate.basis
            if (nearest := self._rescanned(point)).radius >= point.radius * (1 - 1e-6) - 1e-9:
                return optimum
            scanned.append(nearest)
            self.incumbent, self.is_monotone = None, False
            optimum = self.local_search(self.estimand.estimate_of(self.note(nearest)))
        best = min(scanned, key=lambda point: self.aim * point.index)
        return self._optimum(Found(best, "stopped", None, "nearer design points kept turning up"))

    def concluded(self, optimum: Optimum) -> Bound:
        """The bound, with no better status than its design point and its limit have earned."""
        point, limit, status = optimum.estimate.basis, optimum.limit, optimum.status
        self.design_points.require_defined(point, anywhere=self.shrinks(point))
        self.points[self.alpha] = point
        if limit is not None and self.is_one_point and not self.shrinks(point):
            limit = point.index  # the point itself shows that the radius is no greater
        if limit is not None and point.radius < math.inf:
            gap = self.aim * (point.index - limit) / max(1.0, point.radius)
            limit = limit if gap >= 0 else point.index if gap > -10 * GAP else None
            if status == "proved" and gap > 2 * GAP:
                status = "stopped"
                optimum = replace(optimum, message="the gap to its limit is still open")
        status = "converged" if status == "proved" and limit is None else status
        if status != "proved" and not (point.converged and self._is_on_the_limit(point)):
            message = "no optimal point of the limit state was confirmed; g may jump or have a pole"
            status, optimum = "stopped", replace(optimum, message=message)
        bound = replace(super().concluded(optimum), status=status, message=optimum.message)
        if self._is_built:
            self._leave_at(point)
        bound = replace(bound, limit=None if limit is None else self.estimand.reported(limit))
        return bound if point.radius < math.inf else self._unbounded(bound, point)

    def _optimum(self, found: Found) -> Optimum:
        estimate = self.estimand.estimate_of(found.point)
        return Optimum(estimate, found.status, found.message, found.limit)

    def _solved(self, start: DesignPoint, others: list[DesignPoint]) -> Found:
        if self.loop_for(self.run.solver) != "single-loop":
            if not self._needs_exchange(start):
                found = self._double_loop(start)
                if not self._needs_exchange(found.point):
                    return found
                start = found.point
            self.run.log.explain(
                "Where design points compete, the exchange method found their ridge."
            )
        found = solve_by_models(self.single_loop, start, others)
        if found.status == "stopped" and self.is_auto:
            self.run.log.explain("Where the single loop did not settle, a double loop took over.")
            return self._double_loop(found.point)
        return found

    def _double_loop(self, start: DesignPoint) -> Found:
        """A search over θ around the search for the design point (Xia et al., eq. 17 to 19)."""
        if start.radius == math.inf and self.is_auto:
            return Found(start, "converged")
        objective = self.estimand.objective_from(start)

        def search(theta: Array, local: bool) -> Found:
            found, outcome = self.minimise(objective, theta, local=local)
            point = self.note(self.estimand.at(found).basis)
            return Found(point, outcome.status, None, outcome.message)

        found = search(start.theta, local=True)
        point = found.point
        ties = [p for p in self.design_points.beside(point) if p.radius < 1.001 * point.radius]
        may_evolve = self.is_auto and self.run.effort.scans_densely and len(point.theta) <= _EVOLVED
        if may_evolve and ties and not self.shrinks(point):
            objective.is_smooth = False  # where two design points tie, the index has a ridge
            again = search(point.theta, local=False)
            return again if self.aim * (again.point.index - point.index) <= 1e-6 else found
        return found

    def _needs_exchange(self, point: DesignPoint) -> bool:
        """On a ridge a search over θ zigzags, which a black box cannot afford."""
        is_free = self.loop == "auto" and not self.run.effort.scans_densely
        if not is_free or self.shrinks(point) or self.is_one_point or point.radius == math.inf:
            return False
        fits = _follows_constraints(self.run.solver) and len(point.theta) <= DENSE
        return fits and bool(self.design_points.beside(point))

    def _leads_to(self, point: DesignPoint, best: DesignPoint) -> bool:
        """Whether the point is the worse, and each coordinate gains on its way to the best θ."""
        if self.aim * (point.index - best.index) < 0 or (slopes := point.gradient()) is None:
            return False
        uphill = self.aim * slopes * (best.theta - point.theta)
        # Across the limit state, a deviation acts the other way round.
        return point.sign != best.sign or bool(uphill.max() <= 1e-3 * np.abs(uphill).sum() + 1e-9)

    def _rescanned(self, point: DesignPoint) -> DesignPoint:
        """The nearest design point at the point's θ, as far as the calls allow one to look."""
        design_points = self.design_points
        if point.radius in (0, math.inf):
            return point
        if self.run.effort.scans_densely:
            is_plain = not self.is_auto or (self.is_monotone and not self.is_widest)
            if is_plain and not design_points.fails_inside(point):
                return point
        elif not self.estimand.can_look_around():
            return point
        return design_points.all(point.theta, point, brief=not self.is_auto)[0]

    def _is_on_the_limit(self, point: DesignPoint) -> bool:
        """Differences across a jump look like a steep slope, and g there like all but zero."""
        if self.run.evaluator.is_algebraic or not 1e-3 < point.radius < math.inf:
            return True
        whole, theta = self.design_points.limit_state.whole(1), point.theta[None]
        there, centre = (abs(whole.values(q[None], theta)[0]) for q in (point.q, 0 * point.q))
        return bool(there <= 0.02 * centre + min(5 * self.run.evaluator.noise, centre / 2))

    def _unbounded(self, bound: Bound, point: DesignPoint) -> Bound:
        log, reach = self.run.log, self.design_points.searched_to(point.theta)
        log.details["searched_to"] = min(reach, log.details.get("searched_to", reach))
        sought = "failure" if point.sign > 0 else "safe"
        message = f"no {sought} point was found out to a radius of {reach:g}"
        log.warn(f"The index is infinite where {message}. That is a search, and no proof.")
        return replace(bound, message=message, details={**bound.details, "searched_to": reach})

    def _constrained(self) -> Bound:
        """The bound of a model in which the user has constrained the point itself."""
        if self.loop == "double-loop":
            raise UnsupportedError("a double loop takes constraints on theta alone")
        start = self.design_points.all(np.clip(self.space.center(), *self.compiler.box()))[0]
        found = self.single_loop.constrained(start)
        self.single_loop.show(found.point)
        bound = self.estimand.bound(self.estimand.estimate_of(found.point), self.aim)
        limit = None if found.limit is None else self.estimand.reported(found.limit)
        return replace(bound, status=found.status, limit=limit, message=found.message)

    def _leave_at(self, point: DesignPoint) -> None:
        """Leave the model in the state that gave the bound, with its variables at the answer."""
        if self.model.component("delta") is None and self.loop_for(None) != "single-loop":
            return
        if self.shrinks(point) or self.is_one_point:
            self.single_loop.show(point)
        else:
            show_master(self.single_loop, point)

"""The local searches of an index, by a single or a double loop, and their recheck."""

import math
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.design_points.point import DesignPoint
from optrel.methods.index.estimand import Index, shrinks
from optrel.methods.index.exchange import solve_by_models
from optrel.methods.index.single_loop import SingleLoop
from optrel.methods.index.start import first_point
from optrel.programs.attained import stopped
from optrel.programs.audit import without_proof
from optrel.programs.estimand import AnyEstimate, Estimate, Optimum
from optrel.programs.outcome import GAP
from optrel.programs.run import Run
from optrel.programs.subproblem import Subproblem
from optrel.results.bound import Bound
from optrel.solvers.selection import DENSE

_RESCANS = 8
_EVOLVED = 30  # quantities up to which a population may search along a ridge


def choose_loop(run: Run, size: int) -> tuple[str, str]:
    """The loop for a model of this many variables, and why."""
    if run.can.needs_algebra:
        return "single-loop", f"{run.back_end} solves models, and no nested search"
    if not run.evaluator.is_algebraic:
        return "double-loop", "on a black box, each design point starts from the one before"
    if not (run.can.gradients and run.can.constraints):
        return "double-loop", f"{run.back_end} does best over theta alone"
    if size > DENSE:
        return "double-loop", "the problem is large, and a search over theta has only a box"
    return "single-loop", "the limit state is algebra of moderate size"


class IndexByLoops(Index):
    """`loop` is `auto`, `single-loop` or `double-loop`. Its program gives it the `single_loop`."""

    single_loop: SingleLoop

    def __init__(self, design_points: DesignPoints, loop: str) -> None:
        super().__init__(design_points)
        self.loop = loop

    def forget(self) -> None:
        super().forget()
        self.points: dict[float, DesignPoint] = {}  # the optimum of each level

    def is_single_loop(self, run: Run) -> bool:
        size = self.design_points.geometry.size + len(self.design_points.geometry.space)
        return (choose_loop(run, size)[0] if self.loop == "auto" else self.loop) == "single-loop"

    def admit_solver(self, cut: Subproblem) -> None:
        """Which task the back-end gets depends on where the centre fails."""

    def start(self, cut: Subproblem) -> Estimate[DesignPoint]:
        return self.estimate_of(first_point(cut, self, self.points))

    def at_one_point(self, cut: Subproblem, theta: Array) -> Optimum:
        return self.confirmed(cut, self.local_search(cut, self.start(cut), None))

    def local_search(
        self, cut: Subproblem, estimate: AnyEstimate, best: AnyEstimate | None
    ) -> Optimum:
        point = self.design_points.resume(estimate.basis)
        if best is None:
            return self._solved(cut, point, self.design_points.beside(point))
        is_out_of_reach = point.radius == math.inf and shrinks(cut, point)
        if _leads_to(cut.aim, point, best.basis) or is_out_of_reach:
            return Optimum(estimate).short("")
        found = self._solved(cut, point, [])
        is_better = cut.aim * (found.estimate.value - best.value) < -best.tolerance
        return self.confirmed(cut, found) if is_better else found

    def confirmed(self, cut: Subproblem, optimum: Optimum) -> Optimum:
        """Solve again for as long as a scan finds a nearer design point at the optimum."""
        scanned = []
        for _ in range(_RESCANS):
            point = optimum.estimate.basis
            if (nearest := self._rescanned(cut, point)).radius >= point.radius * (1 - 1e-6) - 1e-9:
                return optimum
            scanned.append(nearest)
            cut.program.incumbent = None
            cut.reopen()
            optimum = self.local_search(cut, self.estimate_of(self.note(cut, nearest)), None)
        best = min(scanned, key=lambda point: cut.aim * point.index)
        return self.optimum(best).short("nearer design points kept turning up")

    def finished(self, cut: Subproblem, optimum: Optimum, bound: Bound) -> Bound:
        """With no better status than its design point and its limit have earned."""
        point, limit, is_proved = optimum.estimate.basis, optimum.limit, optimum.is_proved
        self.design_points.require_defined(point, anywhere=shrinks(cut, point))
        self.points[cut.program.alpha] = point
        if limit is not None and cut.is_one_point and not shrinks(cut, point):
            limit = point.index  # the point itself shows that the radius is no greater
        if limit is not None and point.radius < math.inf:
            gap = cut.aim * (point.index - limit) / max(1.0, point.radius)
            limit = limit if gap >= 0 else point.index if gap > -10 * GAP else None
            if is_proved and gap > 2 * GAP:
                is_proved, bound = False, stopped(bound, "the gap to its limit is still open")
        if limit is None:
            is_proved, bound = False, without_proof(bound)
        else:
            bound = replace(bound, limit=self.reported(limit))
        if not (is_proved or (point.converged and self._is_on_the_limit(point))):
            why = "no optimal point of the limit state was confirmed; g may jump or have a pole"
            bound = stopped(bound, why)
        return bound if point.radius < math.inf else self._unbounded(bound, point)

    def _solved(self, cut: Subproblem, start: DesignPoint, others: list[DesignPoint]) -> Optimum:
        if not self.is_single_loop(cut.run):
            if not self._needs_exchange(cut, start):
                found = self._double_loop(cut, start)
                if not self._needs_exchange(cut, found.estimate.basis):
                    return found
                start = found.estimate.basis
            self.run.log.explain(
                "Where design points compete, the exchange method found their ridge."
            )
        found = solve_by_models(self.single_loop, start, others)
        if found.is_short and cut.is_auto:
            self.run.log.explain("Where the single loop did not settle, a double loop took over.")
            return self._double_loop(cut, found.estimate.basis)
        return found

    def _double_loop(self, cut: Subproblem, start: DesignPoint) -> Optimum:
        """A search over θ around the search for the design point (Xia et al., eq. 17 to 19)."""
        if start.radius == math.inf and cut.is_auto:
            return self.optimum(start)
        objective = self.objective_from(start)

        def search(theta: Array, local: bool) -> Optimum:
            found, outcome = cut.minimise(self.task(cut, objective, theta), local=local)
            return Optimum.of(self.estimate_of(self.note(cut, self.at(found).basis)), outcome)

        found = search(start.theta, local=True)
        point = found.estimate.basis
        ties = [p for p in self.design_points.beside(point) if p.radius < 1.001 * point.radius]
        may_evolve = cut.is_auto and self.run.effort.scans_densely and len(point.theta) <= _EVOLVED
        if may_evolve and ties and not shrinks(cut, point):
            objective.is_smooth = False  # where two design points tie, the index has a ridge
            again = search(point.theta, local=False)
            return again if cut.aim * (again.estimate.value - point.index) <= 1e-6 else found
        return found

    def _needs_exchange(self, cut: Subproblem, point: DesignPoint) -> bool:
        """On a ridge a search over θ zigzags, which a black box cannot afford."""
        is_free = self.loop == "auto" and not self.run.effort.scans_densely
        if not is_free or shrinks(cut, point) or cut.is_one_point or point.radius == math.inf:
            return False
        fits = cut.run.can.gradients and cut.run.can.constraints and len(point.theta) <= DENSE
        return fits and bool(self.design_points.beside(point))

    def _rescanned(self, cut: Subproblem, point: DesignPoint) -> DesignPoint:
        """The nearest design point at the point's θ, as far as the calls allow one to look."""
        design_points = self.design_points
        if point.radius in (0, math.inf):
            return point
        if self.run.effort.scans_densely:
            is_plain = not cut.is_auto or not (
                cut.is_widest or (cut.open_axes & ~cut.enters_g).any()
            )
            if is_plain and not design_points.fails_inside(point):
                return point
        elif not self.can_look_around():
            return point
        return design_points.all(point.theta, point, brief=not cut.is_auto)[0]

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


def _leads_to(aim: float, point: DesignPoint, best: DesignPoint) -> bool:
    """Whether the point is the worse, and each coordinate gains on its way to the best θ."""
    if aim * (point.index - best.index) < 0 or (slopes := point.gradient()) is None:
        return False
    uphill = aim * slopes * (best.theta - point.theta)
    # Across the limit state, a deviation acts the other way round.
    return point.sign != best.sign or bool(uphill.max() <= 1e-3 * np.abs(uphill).sum() + 1e-9)

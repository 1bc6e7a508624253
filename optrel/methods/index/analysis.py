"""An index over all levels: which loop runs, and what its bounds report."""

import math
from collections.abc import Sequence
from dataclasses import replace

from optrel.estimators.design_point import DesignPoint
from optrel.estimators.finder import Finder
from optrel.estimators.geometry import Geometry
from optrel.methods.base import Analysis
from optrel.methods.index.found import Found
from optrel.methods.index.overview import Overview
from optrel.methods.index.program import IndexProgram
from optrel.programs.outcome import GAP
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side
from optrel.solvers.base import Solver
from optrel.solvers.selection import DENSE


class IndexAnalysis(Analysis):
    """`loop` is `auto`, `single-loop` or `double-loop`."""

    rises_with_index = True

    def __init__(self, run: Run, geometry: Geometry, loop: str) -> None:
        self.run, self.loop = run, loop
        self.finder = Finder(run, geometry)
        super().__init__(run, self.method_for(run.solver))
        self.sides: dict[Side, IndexProgram] = {}
        self.levels: list[float] = []  # from the core outward
        self._bounds_left = 1
        self._overview: Overview | None = None
        if loop == "auto":
            run.log.explain(
                f"auto chose the {self.method.replace('-', ' ')}: {self._choice(run.solver)[1]}."
            )
        run.log.explain(
            "The inner search for design points is a quasi-Newton HL-RF method, with SLSQP at "
            "corners, started from a scan along rays."
        )

    def method_for(self, solver: Solver | None, constrained: bool = False) -> str:
        if self.loop != "auto":
            return self.loop
        return "single-loop" if constrained else self._choice(solver)[0]

    def _choice(self, solver: Solver | None) -> tuple[str, str]:
        geometry = self.finder.geometry
        if solver is not None and solver.capabilities.needs_algebra:
            return "single-loop", f"{solver.name} solves models, and no nested search"
        if not self.run.evaluator.is_algebraic:
            return "double-loop", "on a black box, each design point starts from the one before"
        if solver is not None and not (
            solver.capabilities.gradients and solver.capabilities.constraints
        ):
            return "double-loop", f"{solver.name} does best over theta alone"
        if geometry.size + len(geometry.space) > DENSE:
            return "double-loop", "the problem is large, and a search over theta has only a box"
        return "single-loop", "the limit state is algebra of moderate size"

    def reported(self, index: float) -> float:
        return index

    def program(self, side: Side) -> IndexProgram:
        return IndexProgram(self, side)

    def prepare(self, alphas: Sequence[float]) -> None:
        self.levels, self._bounds_left = sorted(alphas, reverse=True), 2 * len(alphas)

    def overview(self) -> Overview | None:
        """One survey for all levels and both sides, where there are enough of them to share it."""
        if self._overview is None and len(self.levels) > 2 and self.finder.is_lavish:
            self._overview = Overview(self.sides["lower"].finder.fork(), self.levels)
        return self._overview

    def has_calls_to_spare(self) -> bool:
        """Whether a look around leaves enough calls for the bounds that are still to come."""
        geometry = self.finder.geometry
        each = 8 * (len(self.run.evaluator.used) + 2)
        look = 4 * geometry.size + len(geometry.space) + 16
        spare = self.run.budget.calls_left > each * (self._bounds_left + 2) + look
        if not spare:
            self.run.log.warn(
                "max_calls left no room to search globally: the bounds may be too narrow."
            )
        return spare

    def bound(self, alpha: float, side: Side) -> Bound:
        self._bounds_left -= 1
        if side not in self.sides:
            self._programs[side] = self.sides[side] = self.program(side)
            self.sides[side].compiler.is_shown = False
        program, other = self.sides[side], self.sides.get("lower")
        program.move_to(alpha)
        if other and other is not program and other.last and other.alpha == alpha:
            if program.last is None or other.is_one_point:
                program.finder = other.finder.fork()
            if other.is_one_point and other.incumbent is not None:
                program.last, program.is_one_point = other.last, True
                return self.conclude(other.last[0], program)
        return program.optimise()

    def conclude(self, found: Found, program: IndexProgram) -> Bound:
        """The bound, with no better status than its design point and its limit have earned."""
        point, limit, status = found.point, found.limit, found.status
        if limit is not None and program.is_one_point and not program.shrinks(point):
            limit = point.index  # the point itself shows that the radius is no greater
        if limit is not None and point.radius < math.inf:
            gap = program.aim * (point.index - limit) / max(1.0, point.radius)
            limit = limit if gap >= 0 else point.index if gap > -10 * GAP else None
            if status == "proved" and (limit is None or gap > 2 * GAP):
                status = "converged"
        found = replace(
            found,
            limit=limit,
            status="converged" if status == "proved" and limit is None else status,
        )
        if found.status != "proved" and not (point.converged and self._is_on_the_limit(point)):
            message = "no optimal point of the limit state was confirmed; g may jump or have a pole"
            found = replace(found, status="stopped", message=message)
        bound = self.bound_at(found, program.finder)
        if point.radius < math.inf:
            return bound
        reach = program.finder.searched_to(point.theta)
        self.run.log.details["searched_to"] = min(
            reach, self.run.log.details.get("searched_to", reach)
        )
        sought = "failure" if point.sign > 0 else "safe"
        message = f"no {sought} point was found out to a radius of {reach:g}"
        self.run.log.warn(f"The index is infinite where {message}. That is a search, and no proof.")
        return replace(bound, message=message, details={**bound.details, "searched_to": reach})

    def _is_on_the_limit(self, point: DesignPoint) -> bool:
        """Differences across a jump look like a steep slope, and g there like all but zero."""
        if self.run.evaluator.is_algebraic or not 1e-3 < point.radius < math.inf:
            return True
        whole, theta = self.finder.landscape.whole(1), point.theta[None]
        there, centre = (whole.values(q[None], theta)[0] for q in (point.q, 0 * point.q))
        return bool(
            abs(there) <= 0.02 * abs(centre) + min(5 * self.run.evaluator.noise, abs(centre) / 2)
        )

    def bound_at(self, found: Found, finder: Finder) -> Bound:
        point, geometry = found.point, finder.geometry
        inputs = None
        if point.radius < math.inf:
            x = geometry.inputs(point.q, point.theta).tolist()
            inputs = dict(zip(geometry.graphs, x, strict=True))
        limit = None if found.limit is None else self.reported(found.limit)
        at = geometry.space.named(point.theta)
        return Bound(
            self.reported(point.index), found.status, at, limit, point=inputs, message=found.message
        )

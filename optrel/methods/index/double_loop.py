"""An index bound by an outer search over θ, around the search for the design point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.estimators.design_point import DesignPoint
from optrel.methods.index.found import Found
from optrel.solvers.objective import Objective

if TYPE_CHECKING:
    from optrel.methods.index.program import IndexProgram


class _Index(Objective):
    def __init__(self, program: IndexProgram, start: DesignPoint) -> None:
        self.program, self.finder = program, program.finder
        evaluator = program.run.evaluator
        self.cost = "cheap" if evaluator.is_cheap else "expensive"
        self.scale = max(1.0, start.radius / 10) if start.radius < np.inf else 1.0
        blur = 3 * evaluator.noise * start.weight
        is_plain = evaluator.is_algebraic and not self.finder.beside(start)
        self.tolerance = 1e-9 if is_plain else max(1e-6, blur / self.scale)
        self._points = {start.theta.tobytes(): start}

    def at(self, theta: Array) -> DesignPoint:
        key = theta.tobytes()
        if key not in self._points:
            self._points[key] = self.program.note(self.finder.nearest(theta.copy()))
        return self._points[key]

    def values(self, thetas: Array) -> Array:
        # A costly batch would be lost whole if the calls ran out in it.
        if len(thetas) < 4 or self.cost == "expensive":
            return np.array([self.at(theta).index for theta in thetas])
        values = self.finder.many(thetas).index
        # The best so far is kept as a point, to report if the run stops.
        aim = self.program.aim
        known = min(aim * point.index for point in self._points.values())
        if (aim * values).min() < known - 1e-3:
            self.at(thetas[np.argmin(aim * values)])
        return values

    def gradient(self, theta: Array) -> Array | None:
        return self.at(theta).gradient()


def double_loop(program: IndexProgram, start: DesignPoint) -> Found:
    run, compiler = program.run, program.compiler
    objective = _Index(program, start)

    def search(theta: Array, local: bool) -> Found:
        compiler.set_theta(theta)
        task = compiler.search(objective, program.aim)
        outcome = run.minimise(task, local=local)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        return Found(
            objective.at(compiler.load(task, outcome.x)), outcome.status, None, outcome.message
        )

    found = search(start.theta, local=True)
    may_evolve = program.finder.is_lavish and len(start.theta) <= 30 and not program.has_evolved
    if run.solver is None and may_evolve:
        point = found.point
        ties = [p for p in program.finder.beside(point) if p.radius < 1.001 * point.radius]
        if found.status == "stopped" or (ties and not program.shrinks(point)):
            objective.is_smooth = False  # where two design points tie, the index has a ridge
            program.has_evolved = True
            again = search(point.theta, local=False)
            found = again if program.aim * (again.point.index - point.index) <= 1e-6 else found
    return found

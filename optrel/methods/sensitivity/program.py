"""The search for one side of a first-order measure.

A sensitivity spans many orders of magnitude, so each search works at the scale of its start. It
also has a ridge wherever β passes 0 or ±1, so the first start lies on the way from the least β to
the greatest: from the middle of the cut, a search would end on the flat far side of that ridge.
"""

from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.inputs.space import Space
from optrel.methods.sensitivity.measures import Measure
from optrel.methods.sensitivity.model import Statement
from optrel.methods.sensitivity.objective import FirstOrderMeasure, Measured
from optrel.methods.sensitivity.plane import Plane
from optrel.methods.sensitivity.source import Source
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.estimand import AnyEstimate
from optrel.programs.outcome import Outcome
from optrel.programs.run import Run
from optrel.programs.search import Optimum, Search
from optrel.results.bound import Bound, Side
from optrel.solvers.objective import Objective
from optrel.solvers.task import Task

_ROUNDS = 4
_SAME_SCALE = 100  # the ratio of two values, within which a search's tolerances hold for both


def first_start(search: Search, measure: FirstOrderMeasure) -> Array:
    """The best of the θ between the vertices of least and greatest β, and the carried optimum."""
    compiler, source, (low, high) = search.compiler, measure.source, search.compiler.box()
    middle = admissible_start(compiler, np.clip(search.space.center(), low, high))

    def vertex(theta: Array, uphill: Array) -> Array:
        corner = np.where(uphill > 0, high, np.where(uphill < 0, low, theta))
        return search.space.inside(corner, search.alpha)

    def steepest(theta: Array, sign: int) -> Array:
        slopes = source.at(source.transform.lifted(theta[None])).gradient[0]
        return vertex(theta, sign * slopes[: len(theta)])

    least, greatest = (steepest(steepest(middle, sign), sign) for sign in (-1, 1))
    shares = np.linspace(0, 1, 25 if source.is_cheap else 5)[:, None]
    # At this vertex the slopes of β alone would be extreme.
    turned = vertex(middle, -search.sense * measure.objective(1.0).parts(middle)[1])
    carried = [search.carried()] if search.optima or search.start is not None else []
    thetas = np.vstack([middle, (1 - shares) * least + shares * greatest, turned, *carried])
    thetas = admissible(compiler, np.clip(thetas, low, high))
    if not search.is_auto:
        search.run.log.explain(
            "The search starts at the best of a few points between the least and the greatest beta."
        )
    return thetas[np.argmin(search.sense * measure.values(thetas))]


class SlopeProgram(Search):
    """The model holds all of the measure where β is algebra, and else θ alone."""

    estimand: FirstOrderMeasure

    def __init__(
        self, run: Run, source: Source, measure: Measure, side: Side, space: Space
    ) -> None:
        super().__init__(run, space, side, FirstOrderMeasure(source, measure))
        self.source = source
        self._limit: float | None = None
        statement = Statement(source, measure) if isinstance(source, Plane) else None
        self._statement = statement if statement and statement.fits_pyomo else None
        if self._statement:
            self._statement.add_to(self)
            verb = "minimise" if side == "lower" else "maximise"
            self.step = f"the whole bound: {verb} {measure.quantity} / exp(log_scale) over theta"

    def show(self) -> None:
        if self._statement:
            first = self.first_estimate()
            self.compiler.set_theta(first.theta)
            self._statement.task(self, first.objective.scale)

    def admit_solver(self) -> None:
        solver = self.run.solver
        if solver is None or not solver.capabilities.needs_algebra:
            super().admit_solver()
        elif not self._statement:
            raise UnsupportedError(
                f"{solver.name} needs algebra, and {self.estimand.of} is none here: "
                + (
                    "the design point is the result of a search at each theta. The frozen "
                    "hyperplane (frozen=True, or --option frozen=true) is algebra"
                    if not isinstance(self.source, Plane)
                    else "it needs the derivative of a special function, such as Weibull's"
                )
            )

    def optimise(self) -> Bound:
        for _ in range(_ROUNDS):
            self._limit, self._found = None, []
            bound = super().optimise()
            theta = self.optima[self.alpha][0]
            if self.source.confirms(psi := self.source.transform.lifted(theta)):
                break
        else:
            message = "each search met a nearer design point than the one that it had followed"
            value = self.estimand.at(theta).value
            bound = replace(bound, value=value, status="stopped", message=message)
        return self.source.described(bound, psi)

    def at_one_point(self, theta: Array) -> Optimum:
        return (
            self.local_search(self.estimand.at(theta))
            if self._statement
            else super().at_one_point(theta)
        )

    def first_estimate(self) -> AnyEstimate:
        return self.estimate(first_start(self, self.estimand))

    def explore(self) -> Optimum:
        best = super().explore()
        if not (self.is_auto and self.source.has_several):
            return best
        if not self.source.is_cheap:
            self.run.log.warn(
                "The limit state has several design points, and the quantity jumps where one takes "
                "over from another. A local search may miss that; the solver de looks further."
            )
            return best
        # Where one design point takes over from another, the slopes of β jump.
        objective = self.estimand.objective(best.estimate.objective.scale)
        objective.is_smooth = False
        theta, outcome = self.minimise(objective, best.estimate.theta, local=False)
        return self._better(best, Optimum(self.estimate(theta), outcome.status, outcome.message))

    def local_search(self, estimate: AnyEstimate, best: AnyEstimate | None = None) -> Optimum:
        """It is repeated if it ends too far from its scale for the tolerances to hold."""
        solver = self.run.solver
        for _ in range(_ROUNDS):
            found = super().local_search(estimate, best)
            ratio = found.estimate.objective.scale / estimate.objective.scale
            is_planned = solver is not None and not solver.capabilities.tests_optimality
            if is_planned or 1 / _SAME_SCALE < ratio < _SAME_SCALE or not found.estimate.value:
                break
            estimate = found.estimate
        objective, value = found.estimate.objective, found.estimate.value
        assert isinstance(objective, Measured)
        is_noise = not self._statement and abs(value) < objective.noise(found.estimate.theta)
        return replace(found, status="converged") if is_noise else found

    def task(self, objective: Objective) -> Task:
        if self._statement:
            return self._statement.task(self, objective.scale)
        return super().task(objective)

    def minimise(
        self, objective: Objective, start: Array, radius: Array | float = 1.0, *, local: bool = True
    ) -> tuple[Array, Outcome]:
        theta, outcome = super().minimise(objective, start, radius, local=local)
        self._limit = None if outcome.limit is None else outcome.limit * objective.scale + 0.0
        return theta, outcome

    def concluded(self, optimum: Optimum) -> Bound:
        bound = replace(super().concluded(optimum), limit=self._limit)
        return replace(bound, status="proved") if optimum.status == "proved" else bound

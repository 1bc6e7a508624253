"""A first-order measure as the search over θ sees it.

A sensitivity spans many orders of magnitude, so each search works at the scale of its start. It
also has a ridge wherever β passes 0 or ±1, so the first start lies on the way from the least β to
the greatest: from the middle of the cut, a search would end on the flat far side of that ridge.
"""

import math

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.methods.sensitivity.measures import Measure
from optrel.methods.sensitivity.model import Statement
from optrel.methods.sensitivity.objective import Measured
from optrel.methods.sensitivity.plane import Plane
from optrel.methods.sensitivity.source import Source
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.attained import Attained
from optrel.programs.estimand import AnyEstimate, Estimand, Estimate, Optimum, Screening
from optrel.programs.subproblem import Subproblem
from optrel.programs.trust_region import descend
from optrel.solvers.objective import Objective
from optrel.solvers.task import Task

_LEAST_GAIN = 2e-5  # of the value
_CALLS_TO_SCREEN = 1000  # for each input of g: some hundred design points
_ROUNDS = 4
_SAME_SCALE = 100  # the ratio of two values, within which a search's tolerances hold for both


class FirstOrderMeasure(Estimand[None]):
    """Its estimates are in the user's units. `statement` has it as algebra, where it is that."""

    statement: Statement | None = None

    def __init__(self, source: Source, measure: Measure) -> None:
        self.source, self.measure, self.of = source, measure, measure.quantity

    def objective(self, scale: float) -> Measured:
        objective = Measured(self.source, self.measure)
        objective.scale, objective.tolerance = scale, self.source.error / 30
        return objective

    def values(self, thetas: Array) -> Array:
        values = self.objective(1.0).values(thetas)
        for theta in thetas[np.isnan(values)]:
            where = self.source.run.space.shown(theta)
            raise BoundFailed(
                f"the quantity is undefined at {where}: there is no design point there"
            )
        return values

    def at(self, theta: Array) -> Estimate[None]:
        value = float(self.values(theta[None])[0]) + 0.0
        is_usable = math.isfinite(value) and value != 0
        objective = self.objective(max(abs(value), self.measure.least_scale) if is_usable else 1.0)
        least_gain = max(_LEAST_GAIN, 30 * self.source.error) * objective.scale * is_usable
        return Estimate(theta, value, objective, least_gain, None)

    def screen(self, thetas: Array, near: Estimate[None]) -> Array:
        return self.values(thetas)

    def attained(self, estimate: Estimate[None], aim: float) -> Attained:
        return Attained(estimate.value, self.source.run.space.named(estimate.theta))

    def screening(self, is_widest: bool) -> Screening | None:
        run = self.source.run
        if self.source.is_cheap:
            return Screening(160, 60, 4, 2) if is_widest else Screening(60, 40, 2, 1)
        if run.budget.calls_left > _CALLS_TO_SCREEN * (len(run.evaluator.used) + 1):
            return Screening(10, 0, 2) if is_widest else None
        run.log.warn(
            "max_calls left no room to search globally: bounds may be too narrow. Allow more calls."
        )
        return None

    def first_theta(self, cut: Subproblem) -> Array:
        """The carried optimum, or the best θ between the vertices of least and greatest β."""
        compiler, source, (low, high) = cut.compiler, self.source, cut.compiler.box()
        middle = admissible_start(compiler, np.clip(cut.program.space.center(), low, high))

        def vertex(theta: Array, uphill: Array) -> Array:
            corner = np.where(uphill > 0, high, np.where(uphill < 0, low, theta))
            return cut.program.space.inside(corner, cut.program.alpha)

        def steepest(theta: Array, sign: int) -> Array:
            slopes = source.at(source.transform.lifted(theta[None])).gradient[0]
            return vertex(theta, sign * slopes[: len(theta)])

        least, greatest = (steepest(steepest(middle, sign), sign) for sign in (-1, 1))
        shares = np.linspace(0, 1, 25 if source.is_cheap else 5)[:, None]
        # At this vertex the slopes of β alone would be extreme.
        turned = vertex(middle, -cut.aim * self.objective(1.0).parts(middle)[1])
        carried = [cut.carried()] if cut.is_carried else []
        thetas = np.vstack([middle, (1 - shares) * least + shares * greatest, turned, *carried])
        thetas = admissible(compiler, np.clip(thetas, low, high))
        if not cut.is_auto:
            cut.run.log.explain(
                "The search starts at the best of a few points between the least and the "
                "greatest beta."
            )
        return thetas[np.argmin(cut.aim * self.values(thetas))]

    def start(self, cut: Subproblem) -> Estimate[None]:
        return self.noted(cut, self.first_theta(cut))

    def admit_solver(self, cut: Subproblem) -> None:
        if not cut.run.can.needs_algebra:
            super().admit_solver(cut)
        elif not self.statement:
            raise UnsupportedError(
                f"{cut.run.back_end} needs algebra, and {self.of} is none here: "
                + (
                    "the design point is the result of a search at each theta. The frozen "
                    "hyperplane (frozen=True, or --option frozen=true) is algebra"
                    if not isinstance(self.source, Plane)
                    else "it needs the derivative of a special function, such as Weibull's"
                )
            )

    def task(self, cut: Subproblem, objective: Objective, start: Array) -> Task:
        if not self.statement:
            return super().task(cut, objective, start)
        cut.compiler.set_theta(start)
        return self.statement.task(cut.program, objective.scale)

    def at_one_point(self, cut: Subproblem, theta: Array) -> Optimum:
        estimate = self.at(theta)
        return self.local_search(cut, estimate, None) if self.statement else Optimum(estimate)

    def local_search(
        self, cut: Subproblem, estimate: AnyEstimate, best: AnyEstimate | None
    ) -> Optimum:
        """It is repeated if it ends too far from its scale for the tolerances to hold."""
        for _ in range(_ROUNDS if cut.run.can.tests_optimality else 1):
            found = descend(cut, self, estimate, best)
            ratio = found.estimate.objective.scale / estimate.objective.scale
            if 1 / _SAME_SCALE < ratio < _SAME_SCALE or not found.estimate.value:
                break
            estimate = found.estimate
        objective, value = found.estimate.objective, found.estimate.value
        assert isinstance(objective, Measured)
        is_noise = not self.statement and abs(value) < objective.noise(found.estimate.theta)
        return Optimum(found.estimate) if is_noise else found

    def confirmed(self, cut: Subproblem, optimum: Optimum) -> Optimum:
        """Where one design point takes over from another the slopes of β jump, so look globally."""
        if not (cut.is_auto and self.source.has_several):
            return optimum
        if not self.source.is_cheap:
            cut.run.log.warn(
                "The limit state has several design points, and the quantity jumps where one takes "
                "over from another. A local search may miss that; the solver de looks further."
            )
            return optimum
        best = optimum.estimate
        objective = self.objective(best.objective.scale)
        objective.is_smooth = False
        theta, outcome = cut.minimise(self.task(cut, objective, best.theta), local=False)
        other = Optimum.of(self.noted(cut, theta), outcome, objective.scale)
        gain = cut.aim * (best.value - other.estimate.value)
        return other if gain > best.tolerance or (gain >= 0 and optimum.is_short) else optimum

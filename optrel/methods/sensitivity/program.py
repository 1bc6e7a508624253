"""The programs of a measure: a scan of the cut, then searches at the scale that it revealed.

A sensitivity spans many orders of magnitude, and has a ridge wherever β passes 0 or ±1. A search
from the middle of the cut would end on the flat far side of that.
"""

import math
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.inputs.space import apart, scatter, widths
from optrel.methods.sensitivity.measures import Measure
from optrel.methods.sensitivity.model import Statement
from optrel.methods.sensitivity.objective import Measured
from optrel.methods.sensitivity.plane import Plane
from optrel.methods.sensitivity.source import Source
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.program import Box, carry
from optrel.programs.single import SingleProgram
from optrel.results.bound import Bound, Side
from optrel.solvers.task import Task

_ROUNDS = 4


class SlopeProgram(SingleProgram):
    """One side of a measure. The model holds all of it where β is algebra, and else θ alone."""

    def __init__(self, source: Source, measure: Measure, side: Side) -> None:
        extreme = "least" if side == "lower" else "greatest"
        step = f"a search over theta for the {extreme} {measure.quantity}"
        super().__init__(source.run, source.run.space, side, step)
        self.source, self.objective = source, Measured(source, measure)
        self.optimum = self.space.center()
        statement = Statement(source, measure) if isinstance(source, Plane) else None
        self._statement = statement if statement and statement.fits_pyomo else None
        if self._statement:
            self._statement.add_to(self)
            verb = "minimise" if side == "lower" else "maximise"
            self.step = f"the whole bound: {verb} {measure.quantity} / exp(log_scale) over theta"

    def task(self) -> Task:
        if self._statement:
            return self._statement.task(self, self.objective.scale)
        return self.compiler.search(self.objective, self.sense)

    def reported(self, value: float) -> float:
        return (value * self.objective.scale if self._statement else value) + 0.0

    def show(self) -> None:
        if self._statement:
            starts, values = self._scan()
            self._rescale(values[0])
            self.compiler.set_theta(starts[0])
            self.task()

    def undefined(self, theta: Array) -> None:
        try:
            super().undefined(theta)
        except BoundFailed as failure:
            raise BoundFailed(f"{failure}: there is no design point there") from None

    def optimise(self) -> Bound:
        solver = self.run.solver
        if solver is not None and solver.capabilities.needs_algebra and not self._statement:
            raise UnsupportedError(
                f"{solver.name} needs algebra, and {self.objective.measure.quantity} is none here: "
                + (
                    "the design point is the result of a search at each theta. The frozen "
                    "hyperplane (frozen=True, or --option frozen=true) is algebra"
                    if not isinstance(self.source, Plane)
                    else "it needs the derivative of a special function, such as Weibull's"
                )
            )
        for _ in range(_ROUNDS):
            bound, self.optimum = self._best_search()
            if self.source.confirms(psi := self.source.transform.lifted(self.optimum)):
                break
            self.incumbent = None
        else:
            value = float(self.objective.values(self.optimum[None])[0])
            message = "each search met a nearer design point than the one that it had followed"
            bound = replace(bound, value=value, status="stopped", message=message)
        self._last = self.optimum, self.compiler.box()
        self.compiler.set_theta(self.optimum)
        return self.source.described(bound, psi)

    def _best_search(self) -> tuple[Bound, Array]:
        starts, values = self._scan()
        if self.run.solver is not None:
            return self._scaled_search(starts[0], values[0])
        low, high = self.compiler.box()
        unit = (starts - low) / widths(low, high)
        found = [self._scaled_search(starts[0], values[0])]
        count = 5 if self.source.is_cheap else 3 if self._has_calls_to_spare() else 1
        if self.source.is_cheap and self.source.has_rivals:
            count = 1  # local searches only stall at the jumps, and an evolution follows
        for i in apart(unit, count, 0.25 * math.sqrt((low < high).sum()))[1:]:
            found.append(self._scaled_search(starts[i], values[i]))
        best = min(found, key=self._rank)
        if self.source.is_cheap and (self.source.has_rivals or best[0].status == "stopped"):
            # Where one design point takes over from another, the slopes of β jump.
            self._rescale(best[0].value or 0.0)
            self.objective.is_smooth = False
            best = min(self.search(best[1]), best, key=self._rank)
            self.objective.is_smooth = True
        elif self.source.has_rivals:
            self.run.log.warn(
                "The limit state has several design points, and the quantity jumps where one takes "
                "over from another. A local search may miss that; the solver de looks further."
            )
        return best

    def _has_calls_to_spare(self) -> bool:
        """Whether the calls that are left would pay for some hundred design points."""
        spare = self.run.budget.calls_left > 1000 * (len(self.run.evaluator.used) + 1)
        if not spare:
            self.run.log.warn(
                "max_calls left no room to search globally: bounds may be too narrow."
            )
        return spare

    def _rank(self, found: tuple[Bound, Array]) -> float:
        """The lower the better. Among searches that tie, one that converged."""
        value = found[0].value or 0.0
        doubt = max(1e-4, self.source.error) * abs(value) * (found[0].status == "stopped")
        return self.sense * value + doubt

    def _scaled_search(self, start: Array, value: float) -> tuple[Bound, Array]:
        """A search, repeated if its result is too far from the scale for tolerances to hold."""
        solver = self.run.solver
        for _ in range(_ROUNDS):
            scale = self._rescale(value)
            bound, start = self.search(start, local=True)
            value = bound.value or 0.0
            fits = 0.01 < max(abs(value), self.objective.measure.least_scale) / scale < 100
            if fits or not value or (solver and not solver.capabilities.tests_optimality):
                break
        if (
            bound.status == "stopped"
            and not self._statement
            and abs(value) < self.objective.noise(start)
        ):
            bound = replace(bound, status="converged", message="it is zero within the noise of g")
        return bound, start

    def _rescale(self, value: float) -> float:
        usable = math.isfinite(value) and value != 0
        self.objective.scale = max(abs(value), self.objective.measure.least_scale) if usable else 1
        self.objective.tolerance = self.source.error / 30
        return self.objective.scale

    def _scan(self) -> tuple[Array, Array]:
        """Admissible points of the cut and their values, the best first."""
        box = low, high = self.compiler.box()
        middle = admissible_start(self.compiler, np.clip(self.space.center(), low, high))
        points = [middle[None]]
        if (low < high).any():
            key = low.tobytes() + high.tobytes()
            if key not in self.source.scans:
                self.source.scans[key] = self._landmarks(middle, box)
            # The vertices at which the slopes of β alone would be extreme.
            turn = self.sense * self.objective.parts(middle)[1]
            points += [self.source.scans[key], _vertex(middle, -turn, box)[None]]
            if self._last is not None:
                points.append(carry(*self._last, box)[None])
                points.append(np.clip(self._last[0], low, high)[None])
        thetas = admissible(self.compiler, self.space.inside(np.vstack(points)))
        values = self.objective.values(thetas)
        for theta in thetas[np.isnan(values)]:
            self.undefined(theta)
        order = np.argsort(self.sense * values, kind="stable")
        return thetas[order], values[order]

    def _landmarks(self, middle: Array, box: Box) -> Array:
        """The vertices of least and greatest β, the way between them, and random points."""
        ends = []
        for sign in (-1, 1):
            theta = middle
            for _ in range(2):
                slopes = self.source.at(self.source.transform.lifted(theta[None])).gradient[0]
                theta = self.space.inside(_vertex(theta, sign * slopes[: len(theta)], box))
            ends.append(theta)
        size, is_cheap = int((box[0] < box[1]).sum()), self.source.is_cheap
        shares = np.linspace(0, 1, 25 if is_cheap else 5)[:, None]
        count = (
            min(400, 60 + 12 * size) if is_cheap else min(12, 2 + size) * self._has_calls_to_spare()
        )
        way = np.clip((1 - shares) * ends[0] + shares * ends[1], *box)
        return np.vstack([way, scatter(*box, count, self.run.rng)])


def _vertex(theta: Array, uphill: Array, box: Box) -> Array:
    return np.where(uphill > 0, box[1], np.where(uphill < 0, box[0], theta))

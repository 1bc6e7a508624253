"""Bounds of a sampled sensitivity: a search on reused samples, then a fresh one at the optimum."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.estimators.context import Context
from optrel.estimators.estimate import Goal
from optrel.inputs.shifts import Shifted
from optrel.inputs.space import widths
from optrel.methods.base import Analysis
from optrel.methods.sensitivity import measures
from optrel.methods.sensitivity.boundary import Boundary
from optrel.methods.sensitivity.objective import FirstOrderMeasure
from optrel.methods.sensitivity.program import first_start
from optrel.methods.sensitivity.sampler import SlopeSampler
from optrel.methods.sensitivity.source import Following
from optrel.programs.admissible import admissible_start
from optrel.programs.estimand import AnyEstimate, Estimand, Estimate, Screening
from optrel.programs.outcome import Outcome
from optrel.programs.run import Run
from optrel.programs.search import Optimum, Search
from optrel.results.bound import Bound, Side
from optrel.results.log import Log
from optrel.solvers.objective import Objective

_LEAST_GAIN = 0.005  # of the value
_CALLS_TO_SEARCH = 20_000  # for one bound


class SampledSlope(Estimand[Bound | None]):
    """Its basis is the bound from a fresh sample, once there is one. FORM ranks screened points."""

    def __init__(self, run: Run, parameter: str, goal: Goal) -> None:
        self.run, self.goal, self.of = run, goal, f"sampled dpf/d{parameter}"
        self.sampler, self.calls = SlopeSampler(run, parameter), math.inf  # of the present bound
        measure = measures.sensitivity(parameter)
        quiet = Context(run.transform, run.evaluator, run.rng, Log())  # FORM's remarks do not apply
        source = Following(quiet, Shifted(run.transform, measures.slopes_of([measure])))
        self.first_order = FirstOrderMeasure(source, measure)
        self._final: dict[bytes, Bound] = {}  # so that noise never tells two bounds apart

    def forget(self) -> None:
        self._final.clear()

    def at(self, theta: Array) -> Estimate[Bound | None]:
        boundary = self.sampler.boundary(theta)
        terms = boundary.terms(theta[None])[0]
        boundary.scale = float(np.abs(terms).sum()) or 1.0

        def change_error(other: Array) -> float:
            return _error(boundary.terms(other[None])[0] - terms)

        value = float(terms.sum())
        error = float(np.linalg.norm(terms))
        return Estimate(theta, value, boundary, _LEAST_GAIN * abs(value), None, error, change_error)

    def afresh(self, theta: Array) -> Estimate[Bound | None]:
        if (key := theta.tobytes()) not in self._final:
            goal = replace(self.goal, calls=min(self.calls, self.run.budget.calls_left))
            self._final[key] = self.sampler.estimate(theta, goal)
        if self.has_calls_left():
            return replace(self.at(theta), basis=self._final[key])
        return Estimate(theta, math.nan, self.first_order.objective(1.0), 0.0, self._final[key])

    def bound(self, estimate: Estimate[Bound | None], sense: float) -> Bound:
        return estimate.basis or Bound(None, "stopped")

    def has_calls_left(self) -> bool:
        return self.calls > _CALLS_TO_SEARCH

    def screening(self, is_widest: bool) -> Screening | None:
        # FORM is blind to every failure mode but the nearest, so other starts are always tried.
        if self.run.effort.looks_everywhere:
            return Screening(40, 30, 3, 3) if is_widest else Screening(16, 16, 2, 1)
        return Screening(6, 0, 1, 1) if is_widest else None

    def screen(self, thetas: Array, near: Estimate[Bound | None]) -> Array:
        with contextlib.suppress(BoundFailed):
            return self.first_order.values(thetas)
        return np.zeros(len(thetas))


def _error(terms: Array) -> float:
    return float(np.linalg.norm(terms - terms.sum() / max(len(terms), 1)))


class Sampled(Analysis):
    def __init__(self, run: Run, parameter: str, cov: float | None, samples: int | None) -> None:
        super().__init__(run, "importance")
        if run.solver is not None and run.solver.capabilities.needs_algebra:
            raise UnsupportedError(
                f"{run.solver.name} needs algebra, and a sampled sensitivity is none"
            )
        self.slope, self._left = SampledSlope(run, parameter, Goal.of(run, cov, samples)), 1

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        self._left = len(self.sides) * len(alphas)
        self.run.log.explain(
            "The search over theta starts at the best of some points by FORM, and follows "
            "importance samples. Each value comes from a fresh sample at the optimum."
        )

    def program(self, side: Side) -> Search:
        return _Search(self.run, self.run.space, side, self.slope)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        self.slope.calls = self.run.budget.calls_left / max(self._left, 1)
        self._left -= 1
        return super().bound(alpha, side, start)


class _Search(Search):
    estimand: SampledSlope

    def explore(self) -> Optimum:
        if self.estimand.has_calls_left():
            return super().explore()
        self.run.log.warn(
            "max_calls left room only for FORM's choice of theta: bounds may be too narrow. Allow "
            "more calls."
        )
        return Optimum(self.estimand.afresh(self._first_order_start()))

    def first_estimate(self) -> AnyEstimate:
        return self.estimate(self._first_order_start())

    def minimise(
        self, objective: Objective, start: Array, radius: Array | float = 1.0, *, local: bool = True
    ) -> tuple[Array, Outcome]:
        assert isinstance(objective, Boundary)
        low, high = self.compiler.box()
        reach = objective.limits(start, high - low) / widths(low, high)
        return super().minimise(objective, start, np.minimum(radius, reach), local=local)

    def _first_order_start(self) -> Array:
        with contextlib.suppress(BoundFailed):
            return first_start(self, self.estimand.first_order)
        return admissible_start(self.compiler, self.carried())

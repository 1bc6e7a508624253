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
from optrel.methods.sensitivity.estimand import FirstOrderMeasure
from optrel.methods.sensitivity.sampler import SlopeSampler
from optrel.methods.sensitivity.source import Following
from optrel.programs.admissible import admissible_start
from optrel.programs.attained import Attained
from optrel.programs.estimand import AnyEstimate, Estimand, Estimate, Optimum, Screening
from optrel.programs.run import Run
from optrel.programs.search import SearchedProgram
from optrel.programs.subproblem import Subproblem
from optrel.results.bound import Bound, Side
from optrel.results.log import Log

_LEAST_GAIN = 0.005  # of the value
_CALLS_TO_SEARCH = 20_000  # for one bound


class SampledSlope(Estimand[Attained | None]):
    """Its basis is the bound from a fresh sample, once there is one. FORM ranks screened points."""

    def __init__(self, run: Run, parameter: str, goal: Goal) -> None:
        self.run, self.goal, self.of = run, goal, f"sampled dpf/d{parameter}"
        self.sampler, self.calls = SlopeSampler(run, parameter), math.inf  # of the present bound
        measure = measures.sensitivity(parameter)
        quiet = Context(run.transform, run.evaluator, run.rng, Log())  # FORM's remarks do not apply
        source = Following(quiet, Shifted(run.transform, measures.slopes_of([measure])))
        self.first_order = FirstOrderMeasure(source, measure)
        self._final: dict[bytes, Attained] = {}  # so that noise never tells two bounds apart

    def forget(self) -> None:
        self._final.clear()

    def at(self, theta: Array) -> Estimate[Attained | None]:
        boundary = self.sampler.boundary(theta)
        terms = boundary.terms(theta[None])[0]
        boundary.scale = float(np.abs(terms).sum()) or 1.0

        def change_error(other: Array) -> float:
            return _error(boundary.terms(other[None])[0] - terms)

        value = float(terms.sum())
        error = float(np.linalg.norm(terms))
        return Estimate(theta, value, boundary, _LEAST_GAIN * abs(value), None, error, change_error)

    def afresh(self, theta: Array) -> Estimate[Attained | None]:
        if (key := theta.tobytes()) not in self._final:
            goal = replace(self.goal, calls=min(self.calls, self.run.budget.calls_left))
            self._final[key] = self.sampler.estimate(theta, goal)
        if self.has_calls_left():
            return replace(self.at(theta), basis=self._final[key])
        return Estimate(theta, math.nan, self.first_order.objective(1.0), 0.0, self._final[key])

    def attained(self, estimate: Estimate[Attained | None], aim: float) -> Attained:
        return estimate.basis or Attained(None, is_short=True)

    def start(self, cut: Subproblem) -> Estimate[Attained | None]:
        try:
            theta = self.first_order.first_theta(cut)
        except BoundFailed:
            theta = admissible_start(cut.compiler, cut.carried())
        return self.noted(cut, theta) if self.has_calls_left() else self.afresh(theta)

    def local_search(
        self, cut: Subproblem, estimate: AnyEstimate, best: AnyEstimate | None
    ) -> Optimum | None:
        if self.has_calls_left():
            return None
        self.run.log.warn(
            "max_calls left room only for FORM's choice of theta: bounds may be too narrow. Allow "
            "more calls."
        )
        return Optimum(estimate)

    def reach(self, cut: Subproblem, estimate: AnyEstimate) -> Array:
        assert isinstance(estimate.objective, Boundary)
        low, high = cut.compiler.box()
        return estimate.objective.limits(estimate.theta, high - low) / widths(low, high)

    def has_calls_left(self) -> bool:
        return self.calls > _CALLS_TO_SEARCH

    def screening(self, is_widest: bool) -> Screening | None:
        if not self.has_calls_left():
            return None
        # FORM is blind to every failure mode but the nearest, so other starts are always tried.
        if self.run.effort.looks_everywhere:
            return Screening(40, 30, 3, 3) if is_widest else Screening(16, 16, 2, 1)
        return Screening(6, 0, 1, 1) if is_widest else None

    def screen(self, thetas: Array, near: Estimate[Attained | None]) -> Array:
        with contextlib.suppress(BoundFailed):
            return self.first_order.values(thetas)
        return np.zeros(len(thetas))


def _error(terms: Array) -> float:
    return float(np.linalg.norm(terms - terms.sum() / max(len(terms), 1)))


class Sampled(Analysis):
    def __init__(self, run: Run, parameter: str, cov: float | None, samples: int | None) -> None:
        super().__init__(run, "importance")
        if run.can.needs_algebra:
            raise UnsupportedError(
                f"{run.back_end} needs algebra, and a sampled sensitivity is none"
            )
        self.slope, self._left = SampledSlope(run, parameter, Goal.of(run, cov, samples)), 1

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        self._left = len(self.sides) * len(alphas)
        self.run.log.explain(
            "The search over theta starts at the best of some points by FORM, and follows "
            "importance samples. Each value comes from a fresh sample at the optimum."
        )

    def program(self, side: Side) -> SearchedProgram:
        return SearchedProgram(self.run, self.run.space, side, self.slope)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        self.slope.calls = self.run.budget.calls_left / max(self._left, 1)
        self._left -= 1
        return super().bound(alpha, side, start)

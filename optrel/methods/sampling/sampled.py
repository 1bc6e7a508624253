"""Bounds by a sampling estimator: a search on reused samples, then a fresh one at the optimum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.estimators.cross_check import compare
from optrel.estimators.estimate import Estimate, Goal
from optrel.estimators.estimator import NEGLIGIBLE, Estimator
from optrel.inputs.numbers import whole
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.sampling.anchors import Anchors
from optrel.methods.sampling.climb import Climb, Summit
from optrel.methods.sampling.guide import Guide, admit_solver
from optrel.programs.admissible import admissible_start
from optrel.programs.program import Box, Program, carry
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side
from optrel.solvers.objective import Objective

_SEARCH_SHARE = 0.45  # of the calls that a bound may take


@dataclass(frozen=True)
class Options:
    """`max_samples` is the sample size at which a value is given up short of its `cov`."""

    max_samples: int | None = None

    def __post_init__(self) -> None:
        if self.max_samples is not None:
            object.__setattr__(self, "max_samples", whole("max_samples", self.max_samples))


def distinct_bounds(run: Run, alphas: Sequence[float]) -> int:
    """A cut that is a single point has one value for both its sides."""
    boxes = map(run.space.box, alphas if run.space.is_fuzzy else alphas[:1])
    return sum(1 + int((low < high).any()) for low, high in boxes)


class Sampled(Analysis):
    """Importance sampling steers the search, and the estimator `method` gives each value."""

    def __init__(self, run: Run, settings: Settings, method: str) -> None:
        super().__init__(run, method)
        most = settings.options.max_samples
        self.goal = Goal.of(run, settings.cov, settings.samples, most)
        self.estimator = Estimator(run, method, settings.on_undefined)
        self.anchors = Anchors(self.estimator, self.goal)
        self.bounds = self.bounds_left = 1
        self._values: dict[bytes, Bound] = {}

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.run, self.bounds)

    def program(self, side: Side) -> Program:
        return SampledProgram(self, side)

    def prepare(self, alphas: Sequence[float]) -> None:
        self.bounds = self.bounds_left = distinct_bounds(self.run, alphas)

    def forget(self) -> None:
        self.estimator = Estimator(self.run, self.estimator.name, self.estimator.on_undefined)
        self.anchors, self._values = Anchors(self.estimator, self.goal), {}
        self.bounds = self.bounds_left = 1
        vars(self).pop("guide", None)

    def estimate(self, theta: Array, goal: Goal) -> Estimate:
        """The value to report at θ, from a sample that had no part in choosing θ."""
        is_weighted = self.estimator.name == "importance"
        estimate = self.estimator.estimate(theta, goal, keep=is_weighted and len(theta) > 0)
        if self.estimator.name in ("line", "subset") and not estimate.is_blank:
            compare(self.estimator, theta, estimate.value, estimate.error, self.method)
        return estimate

    def bound_at(self, theta: Array, side: Side, calls: float) -> Bound:
        """The same θ keeps its value, so that noise never tells two bounds apart."""
        key = theta.tobytes()
        if key not in self._values:
            estimate = self.estimate(theta, replace(self.goal, calls=calls))
            if estimate.sample is not None:
                self.anchors.keep(estimate)
            self._values[key] = self.reported(estimate, theta)
        return self.sided(self._values[key], side)

    def reported(self, estimate: Estimate, theta: Array) -> Bound:
        details = {"samples": estimate.samples}
        if estimate.shortfall:
            self.run.log.warn(
                f"A sampled value is short of its goal: {estimate.shortfall.split(':')[0]}."
            )
        return Bound(
            estimate.value,
            "stopped" if estimate.shortfall else "converged",
            self.run.space.named(theta),
            ci=estimate.ci,
            message=estimate.shortfall,
            details=details if estimate.is_blank else {**details, "cov": estimate.cov},
        )

    def sided(self, bound: Bound, side: Side) -> Bound:
        """Where no sample failed, each side takes its own end of the interval."""
        if bound.value != 0 or bound.ci is None:
            return bound
        self.run.log.warn(
            "No sample failed at some bounds. A lower bound is then 0, and an upper bound is the "
            "upper limit of the 95% interval, which may lie far above the true probability."
        )
        return replace(bound, value=bound.ci[side == "upper"], message="no sample failed")

    def so_far(self, side: Side) -> Bound | None:
        program, tally = self._programs.get(side), self.estimator.tally
        if isinstance(program, SampledProgram) and program.is_valuing and tally and tally.count:
            theta = tally.sampler.event.theta
            return self.sided(self.reported(tally.estimate(), theta), side)
        return super().so_far(side)


class _Unknown(Objective):
    """Stands in for the objective, while a back-end is asked whether it can take the search."""

    def values(self, thetas: Array) -> Array:
        return np.full(len(thetas), np.nan)


class SampledProgram(Program):
    def __init__(self, analysis: Sampled, side: Side) -> None:
        extreme = "least" if side == "lower" else "greatest"
        step = f"a search over theta for the {extreme} sampled failure probability"
        super().__init__(analysis.run, analysis.run.space, side, step)
        self.analysis = analysis
        self.is_valuing = False  # whether the search is over, and the fresh sample is being drawn
        self._last: tuple[Array, Box] | None = None

    def forget(self) -> None:
        super().forget()
        self._last = None
        self.analysis.forget()

    def optimise(self) -> Bound:
        analysis, budget, box = self.analysis, self.run.budget, self.compiler.box()
        self.is_valuing = False
        admit_solver(self.run, self.compiler.search(_Unknown(), self.sense))
        left, still = budget.calls_left, analysis.bounds_left
        analysis.estimator.regions.is_crucial = still <= 2 or still == analysis.bounds
        share = Goal(calls=left / (max(still, 1) + 0.1))  # searches may overrun a little
        if not (box[0] < box[1]).any():
            analysis.bounds_left -= self.side == "lower"
            return self._value_at(box[0], share.calls)
        analysis.bounds_left -= 1
        summit = self._search(_SEARCH_SHARE * share.calls, [])
        bound = self._value_at(summit.theta, share.after(left, budget.calls_left).calls)
        if budget.max_calls is None and _is_surprise(bound, summit):
            analysis.anchors.forget_all_but(summit.theta)
            summit = self._search(math.inf, [summit.theta])
            bound = self._value_at(summit.theta, math.inf)
        return replace(bound, status="stopped", message=summit.trouble) if summit.trouble else bound

    def _value_at(self, theta: Array, calls: float) -> Bound:
        self._last = theta, self.compiler.box()
        self.compiler.set_theta(theta)
        self.is_valuing, self.analysis.estimator.tally = True, None
        bound = self.analysis.bound_at(theta, self.side, calls)
        self.is_valuing, self.incumbent = False, None
        self.offer(bound)
        return bound

    def _search(self, calls: float, starts: list[Array]) -> Summit:
        climb = Climb(self, self.analysis.anchors, calls, self._note)
        run, analysis, box = self.run, self.analysis, climb.box
        run.log.explain(
            "The search over theta reweights importance samples, and draws again where their "
            "effective size falls. Each value comes from a fresh sample at the optimum."
        )
        can_afford = climb.spare > (
            1000 if run.evaluator.is_cheap else 30 * len(run.transform.inputs)
        )
        guess = analysis.guide.optimum(self.alpha, self.side) if can_afford else None
        if guess is not None:
            starts.append(guess)
        last, old = self._last or (self.space.center(), None)
        if not starts or (old is not None and (old[0] < old[1]).any()):
            starts.append(admissible_start(self.compiler, carry(last, old, box)))
        effort = 0.0
        if run.solver is None:
            effort = 16 if run.evaluator.is_cheap else 12 if run.evaluator.is_vectorized else 6
        elif guess is None and run.solver.capabilities.is_global:
            effort = 4 * run.solver.capabilities.tests_optimality
        # The widest cut is scouted most, since it matters most and holds all the others.
        share = 1.0 if analysis.bounds_left < 2 else min(3 / analysis.bounds, 0.5)
        scouts = round(effort * share / 2)
        summit = climb.search(
            starts, scouts, math.ceil(scouts / (3 if run.evaluator.is_cheap else 2)), last
        )
        self._require_defined(climb, summit)
        return summit

    def _require_defined(self, climb: Climb, summit: Summit) -> None:
        """Stop if the points without a value of g, at any θ that was seen, could move the bound."""
        value = float(ndtr(summit.index))
        for anchor in climb.known():
            estimate = anchor.estimate
            if estimate.undefined and estimate.undefined.mass > NEGLIGIBLE * value:
                least = estimate.value - estimate.undefined.mass
                if self.side == "upper" or least < value:
                    self.analysis.estimator.judged(estimate)

    def _note(self, estimate: Estimate, theta: Array) -> None:
        if not estimate.is_blank and estimate.undefined is None:
            self.offer(Bound(estimate.value, "stopped", self.space.named(theta), ci=estimate.ci))


def _is_surprise(bound: Bound, summit: Summit) -> bool:
    """Whether the fresh sample found failure regions of which the search knew nothing."""
    expected = ndtr(summit.index + 5 * summit.anchor.noise + 0.03)
    return bound.ci is not None and expected < bound.ci[0] < 0.99


class SamplingMethod(Method):
    """Monte Carlo, importance sampling, line sampling or subset simulation."""

    options = Options

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Sampled(run, settings, settings.method)

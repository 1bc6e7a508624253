"""The default method: it picks an estimator, and checks it against an independent search."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.estimators.annealing import remainder
from optrel.estimators.estimate import Estimate, Goal
from optrel.estimators.estimator import PILOT_SHARE
from optrel.estimators.event import Event
from optrel.estimators.importance import ImportanceSampler
from optrel.estimators.impossible import out_of_reach, ruled_out
from optrel.estimators.monte_carlo import MonteCarlo
from optrel.estimators.subset import Subset
from optrel.estimators.tally import Sampler
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.kriging.method import KrigingMethod
from optrel.methods.sampling.sampled import Options, Sampled, distinct_bounds
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import Bound, Cut, Side

_CALLS_A_BOUND = 3_000  # what sampling a black box needs, and what it needs in all at least
_CALLS = 5_000


class Auto(Analysis):
    """The choice waits for the levels, since a budget has to last for all of them."""

    def __init__(self, run: Run, settings: Settings) -> None:
        super().__init__(run, "importance")
        self._settings = settings
        self._chosen: Analysis = Checked(run, settings)

    def prepare(self, alphas: Sequence[float]) -> None:
        run, most = self.run, self.run.budget.max_calls
        needed = max(_CALLS, _CALLS_A_BOUND * distinct_bounds(run, alphas))
        is_short = most is not None and most < needed and not run.evaluator.is_algebraic
        if is_short and self._settings.samples is None:
            settings = replace(self._settings, options=KrigingMethod.options())
            why = (
                f"sampling this black box takes {needed:,} calls or more, and max_calls is {most:,}"
            )
            try:
                self._chosen = KrigingMethod().analysis(run, settings)
                run.log.explain(f"auto chose adaptive: {why}.")
            except UnsupportedError as refusal:
                run.log.warn(f"The values are rough: {why}. A surrogate is no way out: {refusal}.")
        self.method = self._chosen.method
        self._chosen.prepare(alphas)

    def program(self, side: Side) -> Program:
        return self._chosen.program(side)

    def bound(self, alpha: float, side: Side) -> Bound:
        try:
            return self._chosen.bound(alpha, side)
        finally:
            self.method = self._chosen.method

    def so_far(self, side: Side) -> Bound | None:
        return self._chosen.so_far(side)

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        return self._chosen.finish(cuts)


class Checked(Sampled):
    """Importance sampling around the design points, checked by subset simulation.

    The two find failure regions in unrelated ways: by rays and gradients, and by following the
    level sets of g with a population. In many dimensions, annealing looks for what both missed.
    """

    def __init__(self, run: Run, settings: Settings) -> None:
        super().__init__(run, settings, "importance")
        self._used: dict[str, None] = {}
        self._impossible: dict[bytes, str] = {}

    def estimate(self, theta: Array, goal: Goal) -> Estimate:
        run, estimator = self.run, self.estimator
        left = run.budget.calls_left
        calls = PILOT_SHARE * min(goal.calls, left)
        if not (reason := ruled_out(run, theta)):
            sampler = estimator.importance(theta, calls / 2, cov=goal.cov)
            check = self._check(sampler, calls / 2)
            if check and not (sampler.is_hopeful or check.rough) and sampler.event.sign > 0:
                reason = out_of_reach(estimator.regions.finder, theta)
        if reason:
            self._impossible[theta.tobytes()] = reason
            return Estimate(0.0, 1, 0.0, (0.0, 0.0), 0)
        goal = goal.after(left, run.budget.calls_left)
        estimate = estimator.pursue(self._choice(sampler, check), goal, keep=len(theta) > 0)
        if check and sampler.misses(check.cloud) > 0.1 and check.rough > 3 * estimate.mass:
            run.log.warn(
                "Subset simulation found a larger probability than importance sampling could "
                "confirm: a failure region may be missing, and the bounds may be too low."
            )
        return estimator.judged(estimate)

    def reported(self, estimate: Estimate, theta: Array) -> Bound:
        if reason := self._impossible.get(theta.tobytes()):
            self.run.log.explain(f"The probability is 0 where {reason}.")
            return Bound(0.0, "converged", self.run.space.named(theta), message=reason)
        return super().reported(estimate, theta)

    def _check(self, sampler: ImportanceSampler, calls: float) -> Subset | None:
        """Search again by subset simulation, and widen the mixture to whatever that finds."""
        run, event = self.run, sampler.event
        count = 500 + 5 * min(event.size, 200) if run.evaluator.is_vectorized else 60
        if not (sampler.is_hopeful or run.evaluator.is_vectorized or calls < 10_000):
            count = 400
        depth = 2 + math.log(max(sampler.rough, 1e-15)) / math.log(0.2)
        if calls < count * depth:
            run.log.warn(
                "max_calls left no room for a second search for failure regions: one may be "
                "missing."
            )
            return None
        for _ in range(3):
            check = Subset(event, count, calls)
            if sampler.misses(check.cloud) < 0.03 and check.rough <= 10 * sampler.rough:
                break
            self._widen(sampler, check.cloud, calls / 3)
            if calls < math.inf:
                break
            count *= 2
        # In few dimensions, the scan's own wide samples have looked everywhere.
        count = min(max(count, 250), 800)
        if sampler.rough and event.size > 4 and calls > 40 * count and sampler.regions.is_wary:
            faint = 0.003 * sampler.rough
            rest = remainder(event, sampler.leading, count, faint)
            if rest and rest.mass * sampler.misses(rest.cloud) > faint:
                self._widen(sampler, rest.cloud, calls / 3)
        return check

    def _widen(self, sampler: ImportanceSampler, cloud: Array, calls: float) -> None:
        self.run.log.explain(
            "The second search met failure points that the mixture was widened to."
        )
        sampler.regions.has_surprised = True
        sampler.include(cloud)
        sampler.adapt(calls, self.goal.cov)

    def _choice(self, sampler: ImportanceSampler, check: Subset | None) -> Sampler:
        chosen: Sampler = sampler
        name, why = (
            "importance",
            "a mixture over the failure regions that a scan for design points found serves at "
            "any probability, and subset simulation looked for others",
        )
        if not sampler.is_hopeful and sampler.event.sign > 0 and not (check and check.rough):
            chosen = MonteCarlo(Event(self.run, sampler.event.theta))
            chosen.is_hopeful, chosen.least = False, 50 * sampler.least
            if not self.run.evaluator.is_vectorized:
                chosen.least = 3 * sampler.least
            name, why = "monte-carlo", "no search found a failure point to sample around"
        elif (
            check
            and check.rough > 0.3 * sampler.rough
            and sampler.efficiency * 20 * check.cost**2 < 1
        ):
            chosen = check
            name, why = "subset", "no mixture of Gaussians fits the failure domain"
        self.run.log.explain(f"auto chose {name}: {why}.")
        self._used[name] = None
        self.method = ", ".join(self._used)
        return chosen


class AutoMethod(Method):
    """Importance sampling with a cross-check, or kriging where calls are dear."""

    options = Options

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Auto(run, settings)

"""The default estimator: importance sampling, cross-checked by searches of another kind.

Rays and gradients find failure regions in one way, and subset simulation, which follows the level
sets of g with a population, in another. In many dimensions, annealing looks for what both missed.
"""

import math
from dataclasses import replace

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.estimate import Estimate, Goal
from optrel.estimators.event import Event
from optrel.estimators.sampling.annealing import remainder
from optrel.estimators.sampling.estimator import PILOT_SHARE, Estimator
from optrel.estimators.sampling.importance import ImportanceSampler
from optrel.estimators.sampling.impossible import out_of_reach, ruled_out
from optrel.estimators.sampling.monte_carlo import MonteCarlo
from optrel.estimators.sampling.subset import Subset
from optrel.estimators.sequential import Sampler


class CheckedEstimator(Estimator):
    """`used` names the samplers that gave values."""

    def __init__(self, run: Context, on_undefined: str) -> None:
        super().__init__(run, "importance", on_undefined)
        self.used: dict[str, None] = {}

    @property
    def method(self) -> str:
        return ", ".join(self.used) or self.name

    def estimate(self, theta: Array, goal: Goal, *, keep: bool = False) -> Estimate:
        run, regions, check = self.run, self.regions, None
        left = run.budget.calls_left
        calls = PILOT_SHARE * min(goal.calls, left)
        sampler = self.importance(theta, calls / 2, cov=goal.cov)
        if not (reason := None if sampler.may_occur else ruled_out(run, theta)):
            is_wanted = regions.is_widest if run.effort.looks_everywhere else regions.is_cautious
            if is_wanted or not (
                sampler.is_efficient if regions.searches_hard else sampler.may_occur
            ):
                check = self._check(sampler, calls / 2, goal.cov)
            if check and not (sampler.may_occur or check.rough) and sampler.event.sign > 0:
                reason = out_of_reach(regions.design_points, theta)
        if reason:
            return Estimate(0.0, 1, 0.0, (0.0, 0.0), 0, impossible=reason)
        goal = goal.after(left, run.budget.calls_left)
        estimate = self.draw_until(self._choice(sampler, check), goal, keep)
        if check and sampler.misses(check.cloud) > 0.1 and check.rough > 3 * estimate.mass:
            run.log.warn(
                "Subset simulation found a larger probability than importance sampling could "
                "confirm: a failure region may be missing, and the bounds may be too low."
            )
        if estimate.has_no_failure and goal.is_default and not sampler.may_occur:
            estimate = replace(estimate, shortfall=self._nothing_failed(theta, estimate))
        return self.require_defined(estimate)

    def _nothing_failed(self, theta: Array, estimate: Estimate) -> str:
        radius = self.regions.design_points.searched_to(theta)
        return (
            f"p_F is below {estimate.ci[1]:.1g}, and may be 0: no failure was found, by "
            f"{estimate.samples:,} plain samples, by subset simulation, or along rays out to "
            f"{min(radius, 37):.0f} standard deviations. Check that the model gives g <= 0 when it "
            "fails. For a lower limit, use the method monte-carlo with more samples"
        )

    def _check(self, sampler: ImportanceSampler, calls: float, cov: float | None) -> Subset | None:
        """Search again by subset simulation, and widen the mixture to whatever that finds."""
        run, event = self.run, sampler.event
        count = run.effort.check_samples * (100 + min(event.size, 200)) // 100
        if not sampler.may_occur and calls >= 10_000:
            count = max(count, 400)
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
            self._widen(sampler, check.cloud, calls / 3, cov)
            if calls < math.inf:
                break
            count *= 2
        # In few dimensions, the scan's own wide samples have looked everywhere.
        count = min(max(count, run.effort.annealing_samples), 800)
        if (
            sampler.rough
            and event.size > 4
            and calls > 40 * count
            and sampler.regions.searches_hard
        ):
            faint = 0.003 * sampler.rough
            rest = remainder(event, sampler.leading, count, faint)
            if rest and rest.mass * sampler.misses(rest.cloud) > faint:
                self._widen(sampler, rest.cloud, calls / 3, cov)
        return check

    def _widen(
        self, sampler: ImportanceSampler, cloud: Array, calls: float, cov: float | None
    ) -> None:
        self.run.log.explain(
            "The second search met failure points that the mixture was widened to."
        )
        sampler.regions.missed.note()
        sampler.include(cloud)
        sampler.adapt(calls, cov)

    def _choice(self, sampler: ImportanceSampler, check: Subset | None) -> Sampler:
        chosen: Sampler = sampler
        name, why = (
            "importance",
            "a mixture over the failure regions that a scan for design points found serves at "
            "any probability, and subset simulation looked for others",
        )
        if not sampler.may_occur and sampler.event.sign > 0 and not (check and check.rough):
            chosen = MonteCarlo(Event(self.run, sampler.event.theta))
            chosen.may_occur, chosen.least = False, self.run.effort.blind_samples
            name, why = "monte-carlo", "no search found a failure point to sample around"
        elif (
            check
            and check.rough > 0.3 * sampler.rough
            and sampler.efficiency * 20 * check.cost**2 < 1
        ):
            chosen = check
            name, why = "subset", "no mixture of Gaussians fits the failure domain"
        self.run.log.explain(f"auto chose {name}: {why}.")
        self.used[name] = None
        return chosen

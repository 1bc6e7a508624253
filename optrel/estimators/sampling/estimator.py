"""p_F at one θ after another, by the sampling estimator of a given name."""

from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, choose
from optrel.estimators.context import Context
from optrel.estimators.estimate import Estimate, Goal
from optrel.estimators.event import Event, occurs
from optrel.estimators.lines.line_sampling import LineSampler
from optrel.estimators.sampling.importance import GOOD, ImportanceSampler
from optrel.estimators.sampling.monte_carlo import MonteCarlo
from optrel.estimators.sampling.pool import Pool, PooledEstimate
from optrel.estimators.sampling.regions import Regions
from optrel.estimators.sampling.subset import Subset
from optrel.estimators.sequential import Sampler, SequentialEstimate, batch_of

SAMPLERS = ("monte-carlo", "importance", "line", "subset")
NEGLIGIBLE = 0.01  # the share of p_F up to which undefined points do not matter
_REMEMBERED = 6  # samplers
_REFITTED = 40_000  # points
PILOT_SHARE = 0.35  # of the calls that an estimate may take


class Estimator:
    """What it learns of the failure regions at one θ serves it at the next.

    `on_undefined` is `stop` or `fail`. `sequence` is the work in progress.
    """

    def __init__(self, run: Context, name: str = "importance", on_undefined: str = "stop") -> None:
        self.run, self.on_undefined = run, on_undefined
        self.name = choose("estimator", name, SAMPLERS)
        self.regions = Regions(run)
        self.sequence: SequentialEstimate | None = None
        self._latest: dict[bytes, ImportanceSampler] = {}
        self._pool = Pool() if run.effort.reuses_samples else None

    @property
    def method(self) -> str:
        """The name of what gave the values."""
        return self.name

    def estimate(self, theta: Array, goal: Goal, *, keep: bool = False) -> Estimate:
        """p_F from a fresh sample. With `keep`, the estimate holds its points, if it has any."""
        budget = self.run.budget
        left = budget.calls_left
        sampler = self.sampler(theta, PILOT_SHARE * min(goal.calls, left), goal.cov)
        goal = goal.after(left, budget.calls_left)
        return self.require_defined(self.draw_until(sampler, goal, keep))

    def sampler(self, theta: Array, calls: float, cov: float | None = None) -> Sampler:
        """The sampler at θ, after pilot runs of about so many calls at most."""
        if self.name == "monte-carlo":
            return MonteCarlo(Event(self.run, theta))
        if self.name == "importance":
            return self.importance(theta, calls, cov=cov)
        event = self.event(theta)
        if self.name == "line":
            return LineSampler(event, self.regions.centres(event, True, calls))
        count = self.run.effort.subset_samples
        return Subset(event, int(max(min(count, calls / 10), 20)), calls)

    def importance(
        self, theta: Array, calls: float, *, thorough: bool = True, cov: float | None = None
    ) -> ImportanceSampler:
        """The fitted sampler. One that was fitted at this θ before goes on from where it was."""
        sampler = self._latest.get(theta.tobytes())
        thorough = thorough and self.regions.searches_hard
        if sampler is None:
            event, last = self.event(theta), next(reversed(self._latest.values()), None)
            sampler = ImportanceSampler(event, self.regions, thorough, calls / 2, self._pool, last)
        elif not (thorough and sampler.look_again(calls / 2)) and sampler.is_fitted(cov):
            return sampler
        sampler.adapt(calls, cov)
        most = min(_REMEMBERED, 1 + 1000 // sampler.event.size)  # each holds its pilot sample
        self._latest = dict([*self._latest.items(), (theta.tobytes(), sampler)][-most:])
        return sampler

    def forget_samplers(self) -> None:
        """Drop the fitted ones, which lack a region that has been found since."""
        self._latest = {}

    def fitted_at(self, theta: Array) -> ImportanceSampler | None:
        return self._latest.get(theta.tobytes())

    def event(self, theta: Array) -> Event:
        """The rarer of failure and survival. In many dimensions the origin does not tell which."""
        event = Event(self.run, theta, self.regions.side(theta))
        count = self.run.effort.side_samples
        if self.run.budget.calls_left < 20 * count:
            return event
        g = event.g(self.run.rng.standard_normal((count, event.size)))
        return replace(event, sign=-event.sign) if occurs(g, event.sign).mean() > 0.7 else event

    def draw_until(self, sampler: Sampler, goal: Goal, keep: bool = False) -> Estimate:
        """A mixture that proves far worse than its pilot promised learns, and starts again."""
        is_open = goal.cov and not goal.max_samples and self.run.budget.max_calls is None
        if isinstance(sampler, ImportanceSampler) and goal.cov and is_open:
            for _ in range(3):
                promised = 1 / (max(sampler.efficiency, 0.01) * goal.cov**2)
                promised = min(promised, 1e7 / sampler.event.size)
                trial = replace(goal, max_samples=int(2 * promised) + 2 * sampler.least)
                estimate = self._drawn(sampler, trial, keep=True)
                if estimate.samples < (trial.max_samples or 0) or not estimate.shortfall:
                    if estimate.sample and not (sampler.rays or sampler.efficiency > GOOD):
                        sampler.refit(estimate.sample.head(_REFITTED))  # for the next θ
                    return estimate if keep else replace(estimate, sample=None)
                if estimate.cov < 2.5 * goal.cov and self.sequence:
                    return replace(
                        self.sequence.draw_until(goal), sample=estimate.sample if keep else None
                    )
                if estimate.sample and sampler.learn(estimate.sample):
                    sampler.adapt()
        return self._drawn(sampler, goal, keep)

    def rough(self, sampler: ImportanceSampler, calls: float) -> Estimate:
        """One to search by, from the pilot runs. At the widest cut, more points may refine it."""
        if sample := sampler.pilot:
            sample = sampler.pool.sample(sampler.event) if sampler.pool else sample
            sequence, wanted = SequentialEstimate(sampler), self.run.effort.rough_cov
            sequence.add(batch_of(sample))
            if (found := sequence.estimate()).cov < wanted or not self.regions.is_widest:
                return replace(found, sample=sample)
        most = max(int(min(calls / sampler.cost, 3 * sampler.least)), 1)
        return self._drawn(sampler, Goal(self.run.effort.rough_cov, max_samples=most), keep=True)

    def _drawn(self, sampler: Sampler, goal: Goal, keep: bool) -> Estimate:
        pool = sampler.pool if isinstance(sampler, ImportanceSampler) and goal.cov else None
        sequence = PooledEstimate(sampler, pool) if pool else SequentialEstimate(sampler, keep)
        self.sequence = sequence
        return replace(sequence.draw_until(goal), sample=sequence.sample())

    def require_defined(self, estimate: Estimate) -> Estimate:
        """The estimate, unless the points at which g has no value matter to it."""
        if undefined := estimate.undefined:
            admit_undefined(
                self.run, self.on_undefined, undefined.x, undefined.mass, estimate.value
            )
        return estimate


def admit_undefined(run: Context, on_undefined: str, x: Array, mass: float, value: float) -> None:
    """Stop the bound if g is undefined on a part of `value` that matters, and otherwise warn."""
    if on_undefined == "fail":
        run.log.warn("Points at which the limit state is undefined were counted as failures.")
    elif mass > NEGLIGIBLE * value:
        advice = run.transform.truncation_advice(np.asarray(x))
        raise BoundFailed(
            f"{run.evaluator.undefined_at(np.asarray(x))}. Such points have a probability of "
            f"about {mass:.2g}, which matters here"
            + (f". {advice}" if advice else "; on_undefined = 'fail' counts them as failures")
        )
    else:
        run.log.warn(
            "The limit state is undefined at some samples. They were counted as failures, and "
            f"are too rare to matter: they make up less than {NEGLIGIBLE:.0%} of the value."
        )

"""Sequential sampling: independent contributions to a probability, until a CoV is reached."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from optrel.arrays import Array
from optrel.errors import Stopped
from optrel.estimators.estimate import Estimate, Goal, Undefined
from optrel.estimators.event import Event, Sample, joined, occurs

_Z = 1.959964
_CELLS = 300_000  # coordinates in a batch, which bounds the memory
_KEPT_CELLS = 5_000_000
_MANY = 100_000  # samples past which the default CoV is relaxed, to twice itself at most
_FEWEST_HITS = 20  # below this the variance is too poorly known to stop on


@dataclass(frozen=True)
class Batch:
    """One contribution for each sample, whose expectation is the event's probability.

    `undefined` is the like sum over the points at which g has no value, and `undefined_point` the
    likeliest of those.
    """

    contributions: Array
    undefined: float = 0.0
    undefined_point: Array | None = None
    sample: Sample | None = None
    # Where a contribution has several points in the event: those, and the contribution of each.
    inside: tuple[Array, Array] | None = None


def batch_of(sample: Sample) -> Batch:
    contributions = np.where(occurs(sample.g, sample.sign), sample.weights, 0.0)
    missing = np.isnan(sample.g)
    undefined = float(sample.weights[missing].sum())
    return Batch(contributions, undefined, likeliest(sample.u[missing]), sample)


def likeliest(u: Array) -> Array | None:
    return u[np.argmin((u * u).sum(axis=1))] if len(u) else None


class Sampler(ABC):
    """A way to draw independent, unbiased contributions to the probability of an event."""

    cost = 1.0  # calls of g for one contribution, at most
    least = 1000  # contributions before their variance is believed
    plain_share = 1.0  # of the samples, those that surely are plain draws of the inputs
    is_binomial = False
    may_occur = True  # whether more samples may yet find an event that none has shown

    def __init__(self, event: Event) -> None:
        self.event = event

    @abstractmethod
    def draw(self, count: int) -> Batch: ...


class SequentialEstimate:
    """The sums of a sampler's contributions. It can be read at any time, even after Ctrl-C."""

    def __init__(self, sampler: Sampler, keep: bool = False) -> None:
        self.sampler = sampler
        self.count = self.hits = 0
        self.largest = 0.0  # the sums are in this unit, so that the squares never underflow
        self._sum = self._squares = self._undefined = 0.0
        self._undefined_point: Array | None = None
        self._kept: list[Sample] | None = [] if keep else None

    def draw_until(self, goal: Goal) -> Estimate:
        """Draw until the goal is reached or cannot be."""
        sampler, evaluator = self.sampler, self.sampler.event.run.evaluator
        calls = (
            math.inf if sampler.event.surrogate else min(goal.calls, evaluator.budget.calls_left)
        )
        affordable = self.count + max(calls / sampler.cost, 1)
        most = goal.samples or goal.max_samples or self._most_samples()
        wanted = goal.samples or max(self.count, self._least())
        try:
            while True:
                self._draw_to(int(min(wanted, most, affordable)))
                estimate = self.estimate()
                cov, aim = estimate.cov, goal.cov or estimate.cov
                is_relaxed = goal.is_default and not sampler.is_binomial
                slack = min(max(self.count / _MANY, 1), 4) ** 0.5 if is_relaxed else 1
                is_known = self.hits >= _FEWEST_HITS or sampler.event.sign < 0
                is_done = (cov <= slack * aim and is_known) if goal.cov else self.count >= most
                if is_done:
                    return estimate
                if self.count >= most or not (self.hits or sampler.may_occur):
                    return self._short(goal, f"the limit of {self.count:,} samples")
                if self.count + 1 > affordable:
                    return self._short(goal, f"max_calls = {evaluator.budget.max_calls}")
                growth = 1.05 * (cov / aim) ** 2 if self.hits and aim else 4.0
                if is_relaxed and (needed := growth * self.count) > _MANY:
                    growth = max(math.sqrt(needed * _MANY), needed / 4) / self.count
                wanted = math.ceil(self.count * min(max(growth, 1.1), max(4, self.hits / 20)))
        except Stopped as stop:
            if not self.count:
                raise
            return self.estimate(str(stop))

    def estimate(self, shortfall: str = "") -> Estimate:
        event, count = self.sampler.event, self.count
        mean = self._sum / count
        variance = max(self._squares / count - mean**2, 0.0) / max(count - 1, 1)
        mass, error = min(mean * self.largest, 1.0), math.sqrt(variance) * self.largest
        low, high = self._interval(mass, error)
        error = error if self.hits else high / _Z
        undefined = None
        if self._undefined_point is not None:
            x = event.run.transform.to_x(self._undefined_point, event.theta)
            undefined = Undefined(self._undefined / count, x)
        ci = (low, high) if event.sign > 0 else (1 - high, 1 - low)
        return Estimate(mass, event.sign, error, ci, count, shortfall, undefined)

    def sample(self) -> Sample | None:
        """The points that were kept: all of them, unless they would fill the memory."""
        return joined(self._kept) if self._kept else None

    def _interval(self, mass: float, error: float) -> tuple[float, float]:
        hits, count = self.hits, self.count
        if not hits:
            return 0.0, 1 - 0.025 ** (1 / (count * self.sampler.plain_share))
        if self.sampler.is_binomial:  # Clopper and Pearson, 1934
            high = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
            return float(betaincinv(hits, count - hits + 1, 0.025)), float(high)
        # A mean of weights is skewed to the right, and its logarithm much less so.
        factor = math.exp(_Z * error / mass) if count > 1 and mass > 0 else math.inf
        return mass / factor, min(mass * factor, 1.0) if factor < math.inf else 1.0

    def _least(self) -> int:
        return self.sampler.least

    def _most_samples(self) -> int:
        """The samples after which a goal is given up: some tens of seconds of work."""
        sampler, run = self.sampler, self.sampler.event.run
        most = run.effort.most_samples / sampler.cost
        if run.evaluator.is_vectorized:  # the time then goes by the coordinates that are drawn
            most *= (9 if sampler.is_binomial else 3) / max(sampler.event.size, 3)
        return int(most)

    def _short(self, goal: Goal, limit: str) -> Estimate:
        if goal.cov is None:
            return self.estimate(f"{limit} allowed {self.count:,} of {goal.samples:,} samples")
        reached = f"it is {self.estimate().cov:.2g}" if self.hits else "no sample failed"
        return self.estimate(f"cov = {goal.cov:g} was not reached within {limit}: {reached}")

    def _draw_to(self, total: int) -> None:
        size = self.sampler.event.size
        widest = max(_CELLS // max(size, 6), 256)
        while self.count < total:
            self.sampler.event.run.budget.require()
            batch = self.sampler.draw(min(widest, total - self.count))
            if self._kept is not None and batch.sample and self.count * size < _KEPT_CELLS:
                self._kept.append(batch.sample)
            self.add(batch)

    def add(self, batch: Batch) -> None:
        found = batch.contributions[batch.contributions > 0]
        if (top := float(found.max(initial=0.0))) > self.largest:
            self._sum *= self.largest / top
            self._squares *= (self.largest / top) ** 2
            self.largest = top
        if found.size:
            found = found / self.largest
            self._sum += float(found.sum())
            self._squares += float(found @ found)
        self.hits += len(found)
        self.count += len(batch.contributions)
        self._undefined += batch.undefined
        if self._undefined_point is None:
            self._undefined_point = batch.undefined_point

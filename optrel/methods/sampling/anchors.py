"""Weighted samples at single values of θ, on which the search over θ rests."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri

from optrel.arrays import Array
from optrel.estimators.estimate import Estimate, Goal
from optrel.estimators.estimator import Estimator
from optrel.estimators.event import Event, Sample, occurs

_KEPT_CELLS = 400_000
_POOL = 60


@dataclass(frozen=True, eq=False)
class Anchor:
    """An estimate with its sample. The search works on the index Φ⁻¹(p_F), which rises with p_F."""

    estimate: Estimate
    sample: Sample

    @staticmethod
    def of(estimate: Estimate) -> "Anchor":
        sample = estimate.sample
        assert sample is not None
        rows = min(max(_KEPT_CELLS // sample.u.shape[1], 8000), 30_000)
        return Anchor(replace(estimate, sample=None), sample.head(rows))

    @property
    def theta(self) -> Array:
        return self.sample.theta

    @cached_property
    def index(self) -> float:
        """Infinite where the sample never met its event."""
        return self.sample.sign * float(ndtri(min(self.estimate.mass, 1 - 1e-9)))

    @property
    def is_flat(self) -> bool:
        return not self.sample.mass > 0

    @cached_property
    def rate(self) -> float:
        """The change of the index for a unit change in the logarithm of the event's probability."""
        z = min(self.sample.sign * self.index, 1.0)
        return self.sample.sign * math.exp(log_ndtr(z) + 0.5 * z * z) * math.sqrt(2 * math.pi)

    @property
    def noise(self) -> float:
        """The standard error of the index."""
        return 0.0 if self.is_flat else abs(self.rate) * self.estimate.error / self.estimate.mass


class Anchors:
    """Draws anchors by importance sampling, and keeps them for both sides and all levels."""

    def __init__(self, estimator: Estimator, goal: Goal) -> None:
        self.estimator, self.run = estimator, estimator.run
        evaluator = self.run.evaluator
        usual = 0.02 if evaluator.is_cheap else 0.04 if evaluator.is_vectorized else 0.09
        self.cov = max(min(usual, 2 * (goal.cov or usual)), 0.005)
        self.pool: list[Anchor] = []

    def draw(self, theta: Array, calls: float, *, rough: bool = False) -> Anchor:
        """An anchor at θ. A `rough` one only tells whether that part of the cut is promising."""
        cov = self.cov * (3 if rough else 1)
        for known in self.pool:
            if np.array_equal(known.theta, theta) and (rough or self.is_fine(known)):
                return known
        sampler = self.estimator.importance(theta, calls / 3, thorough=not self.pool, cov=cov)
        sampler.least //= 4 if rough else 2
        most = int((8 if self.run.evaluator.is_vectorized else 5) / cov**2)
        goal = Goal(cov, max_samples=max(most, sampler.least), calls=calls / 2, of_rarer=True)
        return self.keep(self.estimator.pursue(sampler, goal, keep=True))

    def is_fine(self, anchor: Anchor) -> bool:
        estimate = anchor.estimate
        fully_drawn = estimate.samples * self.cov**2 > 4
        return anchor.is_flat or fully_drawn or estimate.error <= self.cov * estimate.mass

    def keep(self, estimate: Estimate) -> Anchor:
        anchor = Anchor.of(estimate)
        others = [known for known in self.pool if not np.array_equal(known.theta, anchor.theta)]
        self.pool = [*others[-_POOL:], anchor]
        return anchor

    def forget_all_but(self, theta: Array) -> None:
        self.pool = [anchor for anchor in self.pool if np.array_equal(anchor.theta, theta)]

    def rise(self, old: Anchor, new: Anchor) -> float:
        """new.index − old.index, sharpened where the noise could turn its sign.

        Both probabilities are then measured against that of the events' overlap, which each
        sample covers. The noise that the two have in common cancels.
        """
        if old.index == new.index:
            return 0.0
        plain = new.index - old.index
        if abs(plain) > 3 * math.hypot(old.noise, new.noise) or old.sample.sign != new.sample.sign:
            return plain
        shares = self._share(old, new.theta), self._share(new, old.theta)
        return old.rate * math.log(shares[0] / shares[1]) if min(shares) > 0.5 else plain

    def _share(self, anchor: Anchor, theta: Array) -> float:
        sample = anchor.sample.head(20_000 if self.run.evaluator.is_vectorized else 400)
        weights = sample.weights[sample.hits]
        still = occurs(Event(self.run, theta).g(sample.u[sample.hits]), sample.sign)
        return float(weights[still].sum() / weights.sum()) if weights.any() else 0.0

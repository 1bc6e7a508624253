"""Importance sampling from a mixture over an event's regions, adapted to its shape."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri

from optrel.arrays import Array
from optrel.estimators.event import Event, Sample, effective_size
from optrel.estimators.gaussian import FEWEST, Gaussian
from optrel.estimators.mixture import Mixture, refitted
from optrel.estimators.regions import Regions
from optrel.estimators.subset import Subset
from optrel.estimators.tally import Batch, Sampler, batch_of

_KIN = 6  # points of a Markov chain that are worth one independent point
_PLAIN = 0.03


class ImportanceSampler(Sampler):
    """It starts with a unit Gaussian at each centre, and `adapt` fits those to the event.

    The density always keeps the first Gaussians, a widened copy of the fitted ones, and the
    inputs' own density. A fit that is too narrow then costs samples, and loses no probability.
    """

    def __init__(self, event: Event, regions: Regions, thorough: bool, calls: float) -> None:
        super().__init__(event)
        self.regions = regions
        evaluator = event.run.evaluator
        self.least = 4000 if evaluator.is_cheap else 2000 if evaluator.is_vectorized else 300
        self.centres = regions.centres(event, thorough, calls)
        self.efficiency = self.rough = 0.0  # of the latest pilot sample, and its estimate
        self._clouds: list[Gaussian] = []
        self._restart()

    def draw(self, count: int) -> Batch:
        return batch_of(self.sample(count))

    def sample(self, count: int) -> Sample:
        event = self.event
        u = self.density.draw(count, event.run.rng)
        return Sample(event.theta, event.sign, u, event.g(u), self.density.weights(u))

    def adapt(self, calls: float = math.inf, cov: float | None = None) -> None:
        """Fit the mixture to pilots of at most `calls`. A small `cov` repays a closer fit."""
        evaluator, size = self.event.run.evaluator, self.event.size
        count = 1000 + 10 * min(size, 300) if evaluator.is_vectorized else 120 + 3 * size
        budget = evaluator.budget
        end = budget.spent + min(calls, budget.calls_left)
        has_split = False
        for step in range(9):
            spare = end - budget.spent
            count = int(min(max(count, 12 * len(self.centres)), spare))
            if count < 30:
                break
            if self.learn(self.sample(count)):
                continue
            effective = self.efficiency * count
            if effective < 8 and not has_split and (step or not effective):
                has_split, each = True, 1000 if evaluator.is_vectorized else 150
                if spare - count > 3 * each:
                    self.include(Subset(self.event, each, spare - count).cloud)
            elif not effective or self._will_do(count, cov or 0.1):
                break
            else:
                count = min(2 * count, max(count, 3_000_000 // size))
        self.is_hopeful = self.rough > 0

    def learn(self, sample: Sample) -> bool:
        """Fit the mixture to a sample. True if it showed new regions, and the fit starts anew."""
        sought = sample.hits | np.isnan(sample.g)
        u, weights = sample.u[sought], sample.weights[sought]
        self.efficiency = effective_size(weights) / len(sought)
        self.rough = float(weights.sum() / len(sought))
        if not self.efficiency:
            return False
        heavy = weights > max(40 * self.rough, 0.02 * weights.sum())
        if heavy.any() and self._extend(u[heavy]):
            self._restart()
            return True
        self._mix(refitted(self._fitted, u, weights / weights.max()))
        return False

    def include(self, cloud: Array) -> None:
        """Cover points that follow the inputs' density inside the event."""
        if len(cloud):
            self._extend(cloud)
            whole = Gaussian.round(np.zeros(self.event.size))
            self._clouds.append(
                whole.fitted(cloud, np.ones(len(cloud)), max(len(cloud) / _KIN, FEWEST))
            )
            self._restart()

    def misses(self, cloud: Array) -> float:
        """The share of such points that the mixture draws fifty times too seldom."""
        return float((self.density.weights(cloud) > 50 * self.rough).mean()) if len(cloud) else 0.0

    def _will_do(self, count: int, cov: float) -> bool:
        """Whether another pilot would cost more than it could save."""
        if self.efficiency > (0.1 if self.event.size <= 4 else 0.3):
            return True
        return self.efficiency * count > min(max(0.06 / cov**2, 10), 3000)

    def _extend(self, inside: Array) -> bool:
        known, self.centres = self.centres, self.regions.extended(self.event, self.centres, inside)
        return len(self.centres) > len(known)

    def _restart(self) -> None:
        size, radii = self.event.size, np.linalg.norm(self.centres, axis=1)
        origin, self.leading = np.zeros(size), self.centres  # those that have a Gaussian
        reach = radii[0] if len(radii) else max(-ndtri(self.rough or 1e-9), 0.0)
        # The first of these suits an event that surrounds the origin.
        broad = [
            Gaussian.round(origin, max(1.0, math.hypot(reach, 1.2) / math.sqrt(size))),
            *self._clouds,
        ]
        self._guard = Mixture(broad[:1], [1.0])
        self._first = Mixture(broad, [0.2] + [1.0] * len(self._clouds))
        if len(radii):
            logs = log_ndtr(-radii)
            # A centre's half-space overstates a small region, so distant centres keep a share.
            level = min(logs[0], math.log(self.rough) if self.rough else 0.0)
            kept = logs > level - 12
            shares = np.exp(0.6 * np.minimum(logs[kept] - level, 0))
            units = Mixture([Gaussian.round(centre) for centre in self.centres[kept]], shares)
            self.leading = self.centres[kept]
            self._first = Mixture.of((1.0, units), (1.0 if self._clouds else 0.05, self._first))
            self.regions.forget_beyond(self.event, radii[kept][-1] + 3)
        self._plain = Mixture([Gaussian.round(origin)], [1.0])
        self._fitted = self._first
        # With nothing to aim at, plain draws at least put a limit on the probability.
        self.plain_share = plain = _PLAIN if len(radii) or self._clouds else 0.6
        self.density = Mixture.of(
            (0.95 - plain, self._first), (0.05, self._guard), (plain, self._plain)
        )

    def _mix(self, fitted: Mixture) -> None:
        self._fitted, self.plain_share = fitted, _PLAIN
        self.density = Mixture.of(
            (0.52, fitted),
            (0.25, fitted.widened()),
            (0.15, self._first),
            (0.05, self._guard),
            (_PLAIN, self._plain),
        )

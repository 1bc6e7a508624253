"""One pool of a black box's calls, which serves every θ that only moves the distributions.

g does not depend on such a θ, so a point x keeps its value. Each point is weighted against the
mixture of all the densities that were sampled: the balance heuristic of Veach and Guibas (1995).
"""

from dataclasses import replace

import numpy as np

from optrel.estimators.estimate import Estimate
from optrel.estimators.event import Event, Sample, joined
from optrel.estimators.sampling.mixture import Mixture
from optrel.estimators.sequential import Sampler, SequentialEstimate, batch_of

_DENSITIES = 16  # the latest; the work of the weights grows with the square of their number
_CELLS = 3_000_000  # coordinates of all the points


class Pool:
    def __init__(self) -> None:
        self._drawn: list[tuple[Sample, Mixture]] = []  # each with the density in u that it follows

    def add(self, sample: Sample, density: Mixture) -> None:
        if self._drawn and self._drawn[-1][1] is density:
            sample = joined([self._drawn.pop()[0], sample])
        self._drawn.append((sample, density))
        while len(self._drawn) > 1 and sum(own.x.size for own, _ in self._drawn) > _CELLS:
            del self._drawn[0]

    def sample(self, event: Event) -> Sample:
        """The points that serve the event's θ, in a random order. Only those in it have weights."""
        transform, theta = event.run.transform, event.theta
        # A discrete value does not tell its u, so a point keeps that, and the parameters must stay.
        fixed = [transform.space.index[name] for name in transform.imprecise_inputs]
        fixed += [k for name in transform.discrete for k in transform.axes(name)]
        drawn = [d for d in self._drawn if np.array_equal(d[0].theta[fixed], theta[fixed])]
        drawn = drawn[-_DENSITIES:]
        every = joined([sample for sample, _ in drawn])
        order = event.run.rng.permutation(count := len(every.g))
        found = Sample(
            theta, event.sign, every.u[order], every.x[order], every.g[order], np.zeros(count)
        )
        rows = np.flatnonzero(found.hits | np.isnan(found.g))
        x, kept, mixture = found.x[rows], found.u[rows], np.zeros(len(rows))
        seen_from = {
            key: (
                np.where(transform.is_discrete, kept, transform.to_u(x, at)),
                transform.log_density(x, at),
            )
            for key, at in {own.theta.tobytes(): own.theta for own, _ in drawn}.items()
        }
        u, log_density = seen_from[theta.tobytes()]
        with np.errstate(all="ignore"):
            for sample, density in drawn:
                own, log_own = seen_from[sample.theta.tobytes()]
                ratio = np.exp(log_own - log_density) / density.weights(np.nan_to_num(own))
                mixture += np.where(np.isfinite(own).all(axis=1), len(sample.g) * ratio, 0)
            is_possible = np.isfinite(u).all(axis=1) & (mixture > 0)
            found.u[rows[is_possible]] = u[is_possible]
            found.weights[rows] = np.where(is_possible, count / mixture, 0)
        return found


class PooledEstimate(SequentialEstimate):
    """The sampler adds its points to the pool, and the whole pool gives the estimate."""

    def __init__(self, sampler: Sampler, pool: Pool) -> None:
        super().__init__(sampler)
        self._pool, self._latest = pool, dict[int, Sample]()

    def estimate(self, shortfall: str = "") -> Estimate:
        whole = SequentialEstimate(self.sampler)
        whole.add(batch_of(self.sample()))
        if not whole.hits and self.count:  # the samples of other θ put no limit on p_F here
            return super().estimate(shortfall)
        return replace(whole.estimate(shortfall), samples=self.count)

    def sample(self) -> Sample:
        if self.count not in self._latest:
            self._latest = {self.count: self._pool.sample(self.sampler.event)}
        return self._latest[self.count]

    def _least(self) -> int:
        return self.sampler.least // 2  # the pool holds a pilot sample already

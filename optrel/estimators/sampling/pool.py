"""One pool of a black box's calls, which serves every θ that only moves the distributions.

g does not depend on such a θ, so a point x keeps its value. Each point is weighted against the
mixture of all the densities that were sampled: the balance heuristic of Veach and Guibas (1995).
"""

from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.estimators.estimate import Estimate
from optrel.estimators.event import Event, Sample
from optrel.estimators.sampling.mixture import Mixture
from optrel.estimators.sequential import Sampler, SequentialEstimate, batch_of

_DENSITIES = 16  # the latest; the work of the weights grows with the square of their number
_CELLS = 3_000_000  # coordinates of all the points


@dataclass
class _Drawn:
    """The points that follow one density in u, at one θ."""

    theta: Array
    density: Mixture
    x: Array
    g: Array


class Pool:
    def __init__(self) -> None:
        self._drawn: list[_Drawn] = []

    def add(self, sample: Sample, density: Mixture) -> None:
        drawn = self._drawn
        if drawn and drawn[-1].density is density:
            last = drawn[-1]
            last.x, last.g = np.vstack([last.x, sample.x]), np.append(last.g, sample.g)
        else:
            drawn.append(_Drawn(sample.theta, density, sample.x, sample.g))
        while len(drawn) > 1 and sum(own.x.size for own in drawn) > _CELLS:
            del drawn[0]

    def sample(self, event: Event) -> Sample:
        """The points that serve the event's θ, in a random order. Only those in it have weights."""
        transform, theta = event.run.transform, event.theta
        # A discrete value does not tell its u, whose density changes with its parameters.
        fixed = [transform.space.index[name] for name in transform.imprecise_inputs]
        fixed = list(range(len(theta))) if transform.discrete else fixed
        drawn = [d for d in self._drawn if np.array_equal(d.theta[fixed], theta[fixed])]
        drawn = drawn[-_DENSITIES:]
        x, g = np.vstack([d.x for d in drawn]), np.concatenate([d.g for d in drawn])
        order = event.run.rng.permutation(len(g))
        found = Sample(theta, event.sign, np.zeros((len(g), event.size)), x[order], g[order], 0 * g)
        rows = np.flatnonzero(found.hits | np.isnan(found.g))
        x, mixture = found.x[rows], np.zeros(len(rows))
        with np.errstate(all="ignore"):
            seen = {d.theta.tobytes(): d.theta for d in drawn}
            seen_from = {
                key: (transform.to_u(x, at), transform.log_density(x, at))
                for key, at in seen.items()
            }
            u, log_density = seen_from[theta.tobytes()]
            for d in drawn:
                own, log_own = seen_from[d.theta.tobytes()]
                ratio = np.exp(log_own - log_density) / d.density.weights(np.nan_to_num(own))
                mixture += np.where(np.isfinite(own).all(axis=1), len(d.g) * ratio, 0)
            weights = np.where(np.isfinite(u).all(axis=1) & (mixture > 0), len(g) / mixture, 0)
        found.u[rows], found.weights[:] = np.nan_to_num(u, posinf=0, neginf=0), 0
        found.weights[rows] = weights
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

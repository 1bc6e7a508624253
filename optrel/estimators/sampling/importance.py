"""Importance sampling with a Gaussian mixture that the cross-entropy method fits to the event.

The mixture starts with a component at each design point, and pilot samples refit it (Kurtz and
Song, 2013). Defensive components bound the weights (Hesterberg, 1995).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from optrel.arrays import Array
from optrel.estimators.event import Event, Sample, effective_size
from optrel.estimators.sampling.centres import FEW, adds_to
from optrel.estimators.sampling.gaussian import FEWEST, Gaussian
from optrel.estimators.sampling.mixture import Mixture, refitted
from optrel.estimators.sampling.pool import Pool
from optrel.estimators.sampling.rays import Rays
from optrel.estimators.sampling.regions import Regions
from optrel.estimators.sampling.subset import Subset
from optrel.estimators.sequential import Batch, Sampler, batch_of

_CHAIN_LENGTH = 6  # points of a Markov chain that are worth one independent point
_PLAIN = 0.03  # the share of the inputs' own density
GOOD = 0.2  # the efficiency from which a mixture is refitted only to `_ENOUGH` effective points
_ENOUGH = 200
_BEST = 0.33  # the efficiency that no fit improves much, with the defensive parts beside it
_POOR = 0.05  # the efficiency below which rays are tried


class MixtureSampler(Sampler):
    """Importance sampling from a given density."""

    density: Mixture

    def __init__(self, event: Event, density: Mixture | None = None) -> None:
        super().__init__(event)
        if density is not None:
            self.density = density

    def draw(self, count: int) -> Batch:
        return batch_of(self.sample(count))

    def sample(self, count: int) -> Sample:
        u = self.density.draw(count, self.event.run.rng)
        return self.event.sample(u, self.density.weights(u))


class ImportanceSampler(MixtureSampler):
    """It starts with a Gaussian behind each centre, and `adapt` fits those to the event.

    The density always keeps the first Gaussians, a widened copy of the fitted ones, and the
    inputs' own density. A fit that is too narrow then costs samples, and loses no probability.
    The fit of an `earlier` sampler, at another θ, moves with the centres and is the first guess.
    Where no fit is efficient, `rays` may give the points instead.
    """

    rays: Rays | None
    _shapes: list[tuple[Array, Gaussian]]  # each centre with its fitted Gaussian

    def __init__(
        self,
        event: Event,
        regions: Regions,
        thorough: bool,
        calls: float,
        pool: Pool | None = None,
        earlier: "ImportanceSampler | None" = None,
    ) -> None:
        super().__init__(event)
        self.regions, self._pool, self._is_thorough = regions, pool, thorough
        self.pilot: Sample | None = None  # the latest
        self.centres = regions.centres(event, thorough, calls)
        self.efficiency = self.rough = 0.0  # of the latest pilot sample, and its estimate
        self._clouds: list[Gaussian] = []
        self._shapes = earlier._shapes if earlier and earlier.event.sign == event.sign else []
        self._of_rays: float = earlier._of_rays if earlier else 1.0  # their efficiency for one call
        self._restart()
        self.include(*regions.clouds_at(event))

    @property
    def pool(self) -> Pool | None:
        """It takes only points whose density is known."""
        return None if self.rays else self._pool

    def sample(self, count: int) -> Sample:
        if self.rays:
            return self.rays.sample(count)
        drawn = super().sample(count)
        if self.pool:
            self.pool.add(drawn, self.density)
        return drawn

    def adapt(self, calls: float = math.inf, cov: float | None = None) -> None:
        """Fit the mixture to pilots of at most `calls`. A small `cov` repays a closer fit."""
        effort, budget, size = self.event.run.effort, self.event.run.budget, self.event.size
        count = effort.pilot + max(effort.pilot // 100, 3) * min(size, 300)
        count = min(count, max(5_000_000 // size, 200))
        end = budget.spent + min(calls, budget.calls_left)
        has_split, may_turn = (
            False,
            bool(cov) and size > 1 and not self.event.run.transform.discrete,
        )
        self._use(None)
        for step in range(9):
            spare = end - budget.spent
            count = int(min(max(count, 12 * len(self.centres)), spare))
            if count < 30:
                break
            if self.learn(self.sample(count)):
                continue
            effective = self.efficiency * count
            if may_turn and step > 1 and self.efficiency < _POOR and self.centres[:1].any():
                if self._turns_to_rays(spare - count):
                    break
                may_turn = False
            if (
                effective < 8
                and not has_split
                and (step > may_turn or not (effective or len(self.centres)))
            ):
                has_split, each = True, effort.subset_samples // 2
                if spare - count > 3 * each:
                    self.include(Subset(self.event, each, spare - count).cloud)
            elif (has_split and not (effective or self._clouds)) or self.is_fitted(cov):
                break
            else:
                count = min(2 * count, max(count, 3_000_000 // size))
        self.may_occur = self.rough > 0

    def look_again(self, calls: float) -> bool:
        """Search thoroughly for regions, unless that was done. True if the fit starts anew."""
        if self._is_thorough:
            return False
        self._is_thorough, found = True, self.regions.centres(self.event, True, calls)
        if not adds_to(found, self.centres):
            return False
        self.centres = found
        self.regions.missed.note()
        self._restart()
        return True

    @property
    def is_efficient(self) -> bool:
        """Whether the mixture fits the event as well as it does a few plain regions."""
        return self.efficiency > 0.1

    def is_fitted(self, cov: float | None) -> bool:
        """Whether another pilot would cost more than it could save on the way to this `cov`."""
        if (
            self.pilot is None
            or self.rays
            or self.efficiency > (0.1 if self.event.size <= 4 else GOOD)
        ):
            return self.pilot is not None
        return self.efficiency * len(self.pilot.g) > min(max(0.06 / (cov or 0.1) ** 2, 10), 3000)

    def learn(self, sample: Sample) -> bool:
        """Fit the mixture to a sample. True if it showed new regions, and the fit starts anew."""
        self.pilot = sample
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
        # A fit to few points is noisy, and would do a good mixture more harm than good.
        if self.efficiency < GOOD or _ENOUGH < effective_size(weights) < _BEST * len(sought):
            self.refit(sample)
        return False

    def refit(self, sample: Sample) -> None:
        sought = sample.hits | np.isnan(sample.g)
        if (weights := sample.weights[sought]).any():
            self._mix(refitted(self._fitted, sample.u[sought], weights / weights.max()))
        if len(self._fitted.parts) == len(self.leading):
            self._shapes = list(zip(self.leading, self._fitted.parts, strict=True))

    def include(self, *clouds: Array) -> None:
        """Cover groups of points that follow the inputs' density inside the event."""
        if clouds := tuple(cloud for cloud in clouds if len(cloud)):
            self._extend(np.vstack(clouds))
            whole = Gaussian.round(np.zeros(self.event.size))
            self._clouds += [
                whole.fitted(u, np.ones(len(u)), max(len(u) / _CHAIN_LENGTH, FEWEST))
                for u in clouds
            ]
            self._restart()

    def misses(self, cloud: Array) -> float:
        """The share of such points that the mixture draws fifty times too seldom."""
        if not len(cloud):
            return 0.0
        if self.rays:
            return self.rays.misses(cloud)
        return float((self.density.weights(cloud) > 50 * self.rough).mean())

    def _turns_to_rays(self, calls: float) -> bool:
        """Take rays if they gain more for each call, and find what the mixture's pilot found."""
        assert self.pilot is not None
        rays, count = Rays(self.event, self.leading), self.event.run.effort.lines
        if calls < 100 * count or self._of_rays < self.efficiency:
            return False
        for _ in range(4):
            if (efficiency := rays.fit(pilot := rays.sample(count))) > 2 * GOOD:
                break
        hits, self._of_rays = self.pilot.u[self.pilot.hits], efficiency / rays.cost
        is_better = self._of_rays > 1.5 * self.efficiency and efficiency > _POOR
        if is_better and not (len(hits) and rays.misses(hits)):
            self.pilot, self.efficiency, self.rough = pilot, efficiency, pilot.mass
            self._use(rays)
            self.event.run.log.explain(
                "Where no Gaussian mixture fitted the failure domain, the points were drawn along "
                "rays: directional importance sampling."
            )
        return self.rays is not None

    def _use(self, rays: Rays | None) -> None:
        effort = self.event.run.effort
        self.rays, self.cost = rays, rays.cost if rays else 1.0
        self.least = effort.lines if rays else effort.least_samples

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
        self._plain = Mixture([Gaussian.round(origin)], [1.0])
        self._fitted = self._first
        self._use(None)
        # With nothing to aim at, plain draws at least put a limit on the probability.
        self.plain_share = plain = _PLAIN if len(radii) or self._clouds else 0.6
        self.density = Mixture.of(
            (0.95 - plain, self._first), (0.05, self._guard), (plain, self._plain)
        )

        if len(radii) and not self._clouds and radii[0] > 0:
            parts = list(map(self._guess, self.leading))
            self._mix(Mixture(parts, np.exp(0.8 * (logs[kept] - logs[0]))))

    def _guess(self, centre: Array) -> Gaussian:
        """That of an earlier centre nearby, moved here; or else that of a half-space."""
        moves = [(centre - old, part) for old, part in self._shapes[: 2 * FEW]]
        move, part = min(moves, key=lambda pair: pair[0] @ pair[0], default=(centre, None))
        if part is None or move @ move > 1:
            return Gaussian.beyond(centre)
        return replace(part, mean=part.mean + move)

    def _mix(self, fitted: Mixture) -> None:
        # More centres than dimensions may lie on a ring, whose gaps only the broad part covers.
        broad = min(max(0.1 * (len(self.leading) - self.event.size), 0.05), 0.4)
        self._fitted, self.plain_share = fitted, _PLAIN / (0.95 + broad)
        self.density = Mixture.of(
            (0.52, fitted),
            (0.25, fitted.widened()),
            (0.15, self._first),
            (broad, self._guard),
            (_PLAIN, self._plain),
        )

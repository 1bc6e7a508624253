"""Importance mixing (Sun et al., 2009): a sample at one θ that reuses the calls made at another.

g does not depend on θ, so a point x keeps its value. Where the old density and the new overlap,
old points stand in for new ones. The result still is an independent sample of the new density.
"""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import Event, Sample
from optrel.estimators.sampling.mixture import Mixture


@dataclass(frozen=True)
class Drawn:
    """A sample, and the density in u that it follows."""

    sample: Sample
    density: Mixture


def can_serve(old: Drawn, event: Event) -> bool:
    """Whether g means the same at both θ, and x tells u."""
    transform = event.run.transform
    direct = [transform.space.index[name] for name in transform.imprecise_inputs]
    return not transform.discrete and np.array_equal(old.sample.theta[direct], event.theta[direct])


class Recycler:
    """Draws from `density`, and calls g only where the old sample has no point to offer."""

    def __init__(self, event: Event, density: Mixture, old: Drawn) -> None:
        self._event, self._density, self._old = event, density, old
        x = old.sample.x
        u, log_odds = self._compared(x)
        kept = (np.log(event.run.rng.random(len(x))) < -log_odds) & np.isfinite(u).all(axis=1)
        self._spare = [u[kept], x[kept], old.sample.g[kept]]
        self.overlap = float(kept.mean())

    def sample(self, count: int) -> Sample:
        event, run = self._event, self._event.run
        u = self._density.draw(count, run.rng)
        x, g = run.transform.to_x(u, event.theta), np.empty(count)
        is_shared = np.log(run.rng.random(count)) < self._compared(x)[1]
        reused = np.flatnonzero(is_shared)[: len(self._spare[0])]
        for own, spare in zip((u, x, g), self._spare, strict=True):
            own[reused] = spare[: len(reused)]
        self._spare = [spare[len(reused) :] for spare in self._spare]
        new = np.setdiff1d(np.arange(count), reused)
        g[new] = run.evaluator(x[new])
        return Sample(event.theta, event.sign, u, x, g, self._density.weights(u))

    def _compared(self, x: Array) -> tuple[Array, Array]:
        """u at the new θ, and the logarithm of the old density over the new at each x."""
        _, old = self._log_density(x, self._old.sample.theta, self._old.density)
        u, new = self._log_density(x, self._event.theta, self._density)
        with np.errstate(invalid="ignore"):
            return u, np.nan_to_num(old - new, nan=0.0, posinf=np.inf, neginf=-np.inf)

    def _log_density(self, x: Array, theta: Array, density: Mixture) -> tuple[Array, Array]:
        transform = self._event.run.transform
        u, logs = transform.to_u(x, theta), np.full(len(x), -np.inf)
        if (rows := np.isfinite(u).all(axis=1)).any():
            with np.errstate(divide="ignore"):
                logs[rows] = transform.log_density(x[rows], theta) - np.log(
                    density.weights(u[rows])
                )
        return u, logs

"""A sampled sensitivity as a smooth function of θ, near the θ of one sample.

The points of the sample that lie close to the limit state stand for its whole surface, with every
failure mode. Each moves along its own normal as θ changes, and the sensitivity is the rate at
which they sweep up probability. It only steers the search: no reported value comes from it.
"""

from collections.abc import Callable

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.event import Sample
from optrel.solvers.objective import Objective

_DEPTH = 0.7  # of the layer of points, in standard normal space
_MOVE = 1.2  # how far the surface may move before a new sample is needed


class Boundary(Objective):
    """`lift` maps θ to the ψ of `run`, in whose `column` the sensitivity is taken.

    `centres` are the design points. A black box is replaced by its tangent at the nearest of them.
    """

    cost = "moderate"
    tolerance = 1e-6

    def __init__(
        self,
        run: Context,
        sample: Sample,
        centres: Array,
        lift: Callable[[Array], Array],
        column: int,
        units: Array,
    ) -> None:
        self.run, self._lift, self._units = run, lift, units
        self._step = 1e-3 * np.diag(units)[column]
        psi, count, size = sample.theta, len(sample.g), sample.u.shape[1]
        most = int(np.clip(30_000 / (size * len(psi)), 200, 1000))
        hits = np.flatnonzero(sample.hits & np.isfinite(sample.g))[: 2 * most]
        u, g = sample.u[hits], sample.g[hits]
        self._tangents: tuple[Array, Array] | None = None
        if not run.evaluator.is_algebraic and len(hits):
            centres = centres if len(centres) else u[:1]
            nearest = np.linalg.norm(u[:, None] - centres, axis=2).argmin(axis=1)
            slopes = run.evaluator.gradient(run.transform.to_x(centres, psi))[nearest]
            self._tangents = g - (slopes * run.transform.to_x(u, psi)).sum(axis=1), slopes
        with np.errstate(all="ignore"):
            rises = (self._g(u + 1e-4 * np.eye(size)[:, None], psi) - g).T / 1e-4
            steepness = np.linalg.norm(rises, axis=1)
            near = np.flatnonzero(np.abs(g) < _DEPTH * steepness)
        if self._tangents:
            self._tangents = self._tangents[0][near], self._tangents[1][near]
        self._directions = -rises[near] / steepness[near, None]
        along = (u[near] * self._directions).sum(axis=1)
        self._feet = u[near] - along[:, None] * self._directions
        self._roots = along + g[near] / steepness[near]
        drawn = hits[-1] + 1 if len(hits) == 2 * most else count
        self._logs = np.log(sample.weights[hits][near] / (_DEPTH * drawn)) + along**2 / 2

    def values(self, thetas: Array) -> Array:
        parts = np.array_split(thetas, -(-len(thetas) // 16))
        return np.concatenate([self.terms(part).sum(axis=1) for part in parts])

    def terms(self, thetas: Array) -> Array:
        """Each point's share of the sensitivity, at each row."""
        psis = self._lift(thetas)[:, None]
        roots, steepness = self._crossings(psis)
        u = self._feet + roots[..., None] * self._directions
        with np.errstate(all="ignore"):
            ahead, behind = (self._g(u, psis + way * self._step) for way in (1, -1))
            slopes = (ahead - behind) / (2 * self._step.sum() * steepness)
            terms = -np.exp(self._logs - roots**2 / 2) * slopes
        return np.where(np.isfinite(terms), terms, 0.0)

    def limits(self, theta: Array, widths: Array) -> Array:
        """How far each entry of θ may move."""
        units = self._units[: len(theta)]
        steps = 0.01 * np.minimum(units, np.where(widths > 0, widths, units))
        roots = self._crossings(self._lift(np.vstack([theta, theta + np.diag(steps)]))[:, None])[0]
        rates = np.sqrt(np.nan_to_num((roots[1:] - roots[0]) ** 2).sum(1) / max(len(self._logs), 1))
        moving = max(1, int((rates * widths / steps > 0.1).sum()))
        return _MOVE * steps / np.maximum(rates * np.sqrt(moving), 1e-12)

    def _crossings(self, psis: Array) -> tuple[Array, Array]:
        """Where each line meets the limit state, by Newton's method, and how steeply g falls."""
        roots = np.tile(self._roots, (len(psis), 1))
        with np.errstate(all="ignore"):
            for _ in range(3):
                u = self._feet + roots[..., None] * self._directions
                here = self._g(u, psis)
                steepness = (here - self._g(u + 1e-3 * self._directions, psis)) / 1e-3
                roots = roots + (step := np.clip(here / steepness, -2, 2))
        return np.where(np.abs(step) < 0.3, roots, np.nan), steepness

    def _g(self, u: Array, psis: Array) -> Array:
        x = self.run.transform.to_x(u, psis)
        if self._tangents is None:
            return self.run.evaluator(x)
        return self._tangents[0] + (self._tangents[1] * x).sum(axis=-1)

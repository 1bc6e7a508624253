"""The part of x-space that the cuts must cover, and the nodes on its axes."""

import numpy as np
from scipy.special import ndtr, ndtri

from optrel.arrays import Array
from optrel.inputs.transform import Transform

FARTHEST = 8  # the greatest normal score of a node


class Region:
    """The axes of x: the `random` variables first, then the imprecise inputs.

    A random axis has a node at each whole normal score. Those are the paper's μ + jσ for a
    Gaussian, and stay inside the support of any other family. Where the parameters are imprecise,
    the nodes spread out to the envelope of the quantiles, so that one fit serves every θ.
    """

    def __init__(self, transform: Transform, points: int) -> None:
        space = transform.space
        self.transform, self.points, self.half = transform, points, points // 2
        self.random, self.size = len(transform.random), len(transform.inputs)
        self.spreads = transform.spreads
        self.theta = space.center()
        self.center = transform.to_x(np.zeros(self.random), self.theta)
        self.columns = [space.index[name] for name in transform.imprecise_inputs]
        self._low, self._high = (ends[self.columns] for ends in space.box(0.0))

        thetas = np.vstack([self.theta, space.sample(0.0, 192, np.random.default_rng(0))])
        scores = np.arange(-FARTHEST, FARTHEST + 1.0)
        quantiles = self._quantiles(scores, thetas)
        lowest, highest = np.nanmin(quantiles, axis=0), np.nanmax(quantiles, axis=0)
        envelope = np.where(scores[:, None] < 0, lowest, highest)
        share = np.minimum(np.abs(scores) / self.half, 1)[:, None]
        self._lattice = quantiles[0] + share * (envelope - quantiles[0])
        self._lattice[FARTHEST] = self.center[: self.random]

        supports = np.array(
            [
                [family.support(transform.parameters(name, theta)) for theta in thetas]
                for name, family in transform.distributions.items()
            ],
            float,
        )
        self._ends = supports[..., 0].min(axis=1), supports[..., 1].max(axis=1)
        self._bounded = np.isfinite(self._ends).all(axis=0)
        self.positive = np.append(self._ends[0] >= 0, np.zeros(len(self.columns), bool))
        self.positive[: self.random] &= ~self._bounded

    def _quantiles(self, scores: Array, thetas: Array) -> Array:
        """Each variable at each normal score, of shape (thetas, scores, variables)."""
        ones = self.transform.dependence.to_u(np.ones((len(thetas), self.random)), thetas)
        u = scores[:, None] * ones[:, None]
        return self.transform.to_x(u, thetas[:, None])[..., : self.random]

    def at_scores(self, axis: int, scores: Array) -> Array:
        """The nodes of a random axis at these whole scores."""
        return self._lattice[np.clip(scores, -FARTHEST, FARTHEST) + FARTHEST, axis]

    def nodes(self, axis: int, through: float) -> Array:
        """The nodes of a cut whose reference point has this coordinate, which comes first."""
        if axis < self.random:
            score = int(np.abs(self._lattice[:, axis] - through).argmin()) - FARTHEST
            nodes = self.at_scores(axis, score + np.arange(-self.half, self.half + 1))
        else:
            k = axis - self.random
            nodes = np.linspace(self._low[k], self._high[k], self.points)
            nearest = int(np.abs(nodes - through).argmin())
            step = nodes[1] - nodes[0]
            if 0 < nearest < self.points - 1 or abs(nodes[nearest] - through) < 0.1 * step:
                nodes[nearest] = through
        return np.append(through, np.unique(nodes[nodes != through]))

    def unbounded(self, x: Array) -> Array:
        """x with each support stretched to the whole line, by a logarithm or by Φ⁻¹.

        These coordinates are linear in standard normal space for Gaussian, lognormal and uniform
        variables, and a step of any length in them stays inside the support.
        """
        w = np.array(x, float)
        for i in np.flatnonzero(self._bounded):
            low, high = self._ends[0][i], self._ends[1][i]
            w[..., i] = ndtri(np.clip((x[..., i] - low) / (high - low), 1e-15, 1 - 1e-15))
        for i in np.flatnonzero(self.positive):
            w[..., i] = np.log(np.maximum(x[..., i], 1e-300))
        return w

    def bounded(self, w: Array) -> Array:
        """The inverse of `unbounded`."""
        x = np.array(w, float)
        for i in np.flatnonzero(self._bounded):
            low, high = self._ends[0][i], self._ends[1][i]
            x[..., i] = low + (high - low) * ndtr(w[..., i])
        for i in np.flatnonzero(self.positive):
            x[..., i] = np.exp(w[..., i])
        x[..., self.random :] = np.clip(x[..., self.random :], self._low, self._high)
        return x

"""The most probable Prior, given the values of g."""

import math

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from optrel.arrays import Array
from optrel.methods.kriging.process.covariance import PARTS, Covariance
from optrel.methods.kriging.process.posterior import Prior
from optrel.methods.kriging.process.warps import Scaling, Squeeze

_NOISE, _ROUGHNESS, _SHIFT, _KNEE, _OWN = range(PARTS, PARTS + 5)
_STEP = 1e-6
# For each number that all inputs share: its usual value, its deviation, and its range.
_SHARED = np.array(
    [
        (0, 3, -10, 8),  # log variances: the constant,
        (0, 3, -25, 8),  # the powers from one to four,
        (-2, 5, -25, 8),
        (-4, 5, -25, 8),
        (-6, 5, -25, 8),
        (-2, 5, -25, 8),  # the quadratic,
        (-1, 5, -25, 8),  # the smooth part,
        (-4, 5, -25, 6),  # the rough part,
        (-20, 4, -28, 0),  # and the noise
        (0.3, 0.5, -1, 2),  # log roughness
        (0, 2, -8, 8),  # the shift and the log knee of the squeeze, in sizes of g
        (2, 2, -3, 8),
    ],
    float,
)


class Likelihood:
    """Fits a vector: the shared numbers, each input's log relevance, and the powers."""

    def __init__(self, scaling: Scaling) -> None:
        self.scaling = scaling
        inputs, powers = len(scaling.center), len(scaling.positive)
        self._relevance = slice(_OWN, _OWN + inputs)
        self._powers = slice(_OWN + inputs, None)
        self._usual_relevance = -0.5 * math.log(inputs)
        own = [np.full(inputs, self._usual_relevance), np.ones(powers)]
        self._usual = np.concatenate([_SHARED[:, 0], *own])
        self._bounds = [*_SHARED[:, 2:].tolist(), *[(-9, 2.5)] * inputs, *[(-3, 3)] * powers]
        self._vector = self._usual
        self._size = 1.0
        self._fitted_afresh = 0
        self.last_cost = math.inf

    def fit(self, x: Array, g: Array) -> Prior:
        """Go on from the last fit. Whenever the data have grown by half, try fresh starts too."""
        starts, steps = [self._vector], 40 if len(g) < 100 else 15
        if len(g) >= 1.5 * self._fitted_afresh:
            self._size = float(np.median(np.abs(g)) or np.abs(g).max()) or 1.0
            starts = [*starts[: self._fitted_afresh], *self._fresh_starts(g)]
            self._fitted_afresh, steps = len(g), 2 * steps
        fits = [self._descend(start, x, g, steps) for start in starts]
        self.last_cost, self._vector = min(fits, key=lambda fit: fit[0])
        return self.prior(self._vector, g)

    def prior(self, vector: Array, g: Array) -> Prior:
        squeeze = Squeeze(self._size * vector[_SHIFT], self._size * math.exp(vector[_KNEE]))
        unit = math.sqrt(np.mean(squeeze(g) ** 2)) or 1.0
        sizes = np.exp(vector)
        covariance = Covariance(sizes[:PARTS], sizes[self._relevance], sizes[_ROUGHNESS])
        return Prior(self.scaling, vector[self._powers], squeeze, unit, covariance, sizes[_NOISE])

    def cost(self, vector: Array, x: Array, g: Array) -> tuple[float, Array]:
        """The negative log posterior, and its gradient."""
        prior = self.prior(vector, g)
        z, y = prior.z(x), prior.y(g)
        lower = prior.factor(z)
        weights = cho_solve((lower, True), y, check_finite=False)
        half = lapack.dpotri(lower, lower=True)[0]
        w = 0.5 * (half + np.tril(half, -1).T - np.outer(weights, weights))
        slopes = prior.covariance.slopes(z, w)
        cost, gradient = self._penalty(vector)
        cost += 0.5 * y @ weights + np.log(np.diag(lower)).sum() - _log_stretch(prior, g)
        gradient[:PARTS] += slopes.variances
        gradient[_NOISE] += prior.noise * np.trace(w)
        gradient[_ROUGHNESS] += slopes.roughness
        gradient[self._relevance] += slopes.relevance
        moved = (self.scaling(x, prior.powers + _STEP) - z) / _STEP
        gradient[self._powers] += (slopes.points * moved).sum(axis=0)[self.scaling.positive]
        for place in (_SHIFT, _KNEE):
            other = self.prior(vector + _STEP * (np.arange(len(vector)) == place), g)
            stretch = _log_stretch(other, g) - _log_stretch(prior, g)
            gradient[place] += (weights @ (other.y(g) - y) - stretch) / _STEP
        return cost, gradient

    def _fresh_starts(self, g: Array) -> list[Array]:
        """A polynomial in the inputs, and a limit less a product of their powers."""
        product = self._usual.copy()
        product[self._powers] = 0
        longer_below = g.mean() < np.median(g)
        product[_SHIFT] = np.clip((g.max() if longer_below else g.min()) / self._size, -7, 7)
        product[_SHIFT] += 0.5 if longer_below else -0.5
        product[_KNEE] = -1
        return [self._usual, product]

    def _descend(self, start: Array, x: Array, g: Array, steps: int) -> tuple[float, Array]:
        options = {"maxiter": steps, "maxfun": steps + 10, "maxls": 8, "ftol": 1e-5}
        found = minimize(
            self.cost, start, (x, g), "L-BFGS-B", True, bounds=self._bounds, options=options
        )
        return float(found.fun), found.x

    def _penalty(self, vector: Array) -> tuple[float, Array]:
        """Inputs are expected to be alike, so that few points do not single one out by chance."""
        pull = np.zeros(len(vector))
        pull[:_OWN] = (vector[:_OWN] - _SHARED[:, 0]) / _SHARED[:, 1] ** 2
        for group, among, together in ((self._relevance, 1.0, 1.0), (self._powers, 0.7, 1.0)):
            if (own := (vector - self._usual)[group]).size:
                pull[group] = (own - own.mean()) / among**2 + own.mean() / together**2 / own.size
        return 0.5 * float(pull @ (vector - self._usual)), pull


def _log_stretch(prior: Prior, g: Array) -> float:
    """The log Jacobian of the map from g to y."""
    return float(prior.squeeze.log_slope(g).sum()) - len(g) * math.log(prior.unit)

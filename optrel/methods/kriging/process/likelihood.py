"""The most probable Prior, given the values of g."""

import math

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from optrel.arrays import Array
from optrel.methods.kriging.process.covariance import PARTS, Covariance
from optrel.methods.kriging.process.posterior import Prior
from optrel.methods.kriging.process.warps import Scaling, Squeeze

_NOISE, _SHIFT, _KNEE, _OWN = range(PARTS, PARTS + 4)
_STEP = 1e-6
_RIDGE = 0.4  # the deviation of each component of the ridge
_OWN_LENGTHS = 0.7  # the deviation of a stationary part's log relevance from the polynomials'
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
        (0, 2, -8, 8),  # the shift and the log knee of the squeeze, in sizes of g
        (2, 2, -3, 8),
    ],
    float,
)


class Likelihood:
    """Fits a vector: the shared numbers, the inputs' log relevances, and the powers.

    The relevances of the stationary parts are counted from those of the polynomials.
    """

    def __init__(self, scaling: Scaling) -> None:
        self.scaling = scaling
        inputs, powers = len(scaling.center), len(scaling.positive)
        self._relevance = slice(_OWN, _OWN + inputs)
        self._stationary = slice(_OWN + inputs, _OWN + 3 * inputs)
        self._ridge = slice(_OWN + 3 * inputs, _OWN + 4 * inputs)
        self._powers = slice(_OWN + 4 * inputs, None)
        relevance = np.log(np.repeat([inputs**-0.5, 0.5, 0.45], inputs))
        self._usual = np.concatenate([_SHARED[:, 0], relevance, np.zeros(inputs), np.ones(powers)])
        self._vector = self._usual
        self._bounds = [*_SHARED[:, 2:].tolist(), *[(-9, 2.5)] * 3 * inputs]
        self._bounds += [*[(-3, 3)] * (inputs + powers)]
        self._size, self._fitted_afresh = 0.0, 0

    def fit(self, x: Array, g: Array) -> Prior:
        """Go on from the last fit. Whenever the data have grown by half, try fresh starts too."""
        # The first size stays: later values crowd at zero, and a new one would move the squeeze.
        self._size = self._size or float(np.median(np.abs(g)) or np.abs(g).max())
        if len(g) >= 1.5 * self._fitted_afresh:
            starts = [self._vector] * bool(self._fitted_afresh) + self._fresh_starts(g)
            fits = [self._descend(start, x, g) for start in starts]
            self._vector, self._fitted_afresh = min(fits, key=lambda fit: fit[0])[1], len(g)
        self._vector = self._descend(self._vector, x, g)[1]
        return self.prior(self._vector, g)

    def prior(self, vector: Array, g: Array) -> Prior:
        sizes, size = np.exp(vector), self._size or 1.0
        squeeze = Squeeze(size * vector[_SHIFT], size * sizes[_KNEE])
        unit = math.sqrt(np.mean(squeeze(g) ** 2)) or 1.0
        shared = sizes[self._relevance]
        relevance = np.vstack([shared, shared * sizes[self._stationary].reshape(2, -1)])
        covariance = Covariance(sizes[:PARTS], relevance, vector[self._ridge])
        return Prior(self.scaling, vector[self._powers], squeeze, unit, covariance, sizes[_NOISE])

    def cost(self, vector: Array, x: Array, g: Array) -> tuple[float, Array]:
        """The negative log posterior, and its gradient."""
        prior = self.prior(vector, g)
        z, y, stretch = self.scaling(x, prior.powers), prior.y(g), _log_stretch(prior, g)
        lower = prior.factor(prior.covariance.features(z))
        weights = cho_solve((lower, True), y, check_finite=False)
        half = lapack.dpotri(lower, lower=True)[0]
        w = half + half.T - np.outer(weights, weights)
        w[np.diag_indices(len(w))] -= np.diag(half)
        w *= 0.5
        slopes, in_z = prior.covariance.slopes(z, w)
        cost, gradient = self._penalty(vector)
        cost += 0.5 * y @ weights + np.log(np.diag(lower)).sum() - stretch
        gradient[:PARTS] += slopes.variances
        gradient[_NOISE] += prior.noise * np.trace(w)
        gradient[self._relevance] += slopes.relevance.sum(axis=0)
        gradient[self._stationary] += slopes.relevance[1:].ravel()
        gradient[self._ridge] += slopes.ridge
        moved = (self.scaling(x, prior.powers + _STEP) - z) / _STEP
        gradient[self._powers] += (in_z * moved).sum(axis=0)[self.scaling.positive]
        for place in (_SHIFT, _KNEE):
            other = self.prior(vector + _STEP * (np.arange(len(vector)) == place), g)
            change = weights @ (other.y(g) - y) - _log_stretch(other, g) + stretch
            gradient[place] += change / _STEP
        return cost, gradient

    def _fresh_starts(self, g: Array) -> list[Array]:
        """A polynomial in the inputs, and a limit less a product of their powers."""
        product = self._usual.copy()
        product[self._powers] = 0
        longer_below = g.mean() < np.median(g)
        end = g.max() if longer_below else g.min()
        product[_SHIFT] = np.clip(end / (self._size or 1.0), -7, 7)
        product[_SHIFT] += 0.5 if longer_below else -0.5
        product[_KNEE] = -1
        return [self._usual, product]

    def _descend(self, start: Array, x: Array, g: Array) -> tuple[float, Array]:
        if np.abs(start[self._ridge]).max() < 0.05:  # the cost is stationary where there is none
            start = start.copy()
            start[self._ridge] += 0.05 * np.cos(len(g) * np.arange(x.shape[1]))
        steps = 30 if len(g) < 150 else 15
        options = {"maxiter": steps, "maxfun": steps + 10, "maxls": 8, "ftol": 1e-5, "maxcor": 30}
        found = minimize(
            self.cost, start, (x, g), "L-BFGS-B", True, bounds=self._bounds, options=options
        )
        return float(found.fun), found.x

    def _penalty(self, vector: Array) -> tuple[float, Array]:
        """Inputs are expected to be alike, so that few points do not single one out by chance."""
        off = vector - self._usual
        pull = off / _OWN_LENGTHS**2
        pull[self._ridge] = off[self._ridge] / _RIDGE**2
        pull[:_OWN] = off[:_OWN] / _SHARED[:, 1] ** 2
        for group, among in ((self._relevance, 1.0), (self._powers, 0.7)):
            if (own := off[group]).size:
                pull[group] = (own - own.mean()) / among**2 + own.mean() / own.size
        return 0.5 * float(pull @ off), pull


def _log_stretch(prior: Prior, g: Array) -> float:
    """The log Jacobian of the map from g to y."""
    return float(prior.squeeze.log_slope(g).sum()) - len(g) * math.log(prior.unit)

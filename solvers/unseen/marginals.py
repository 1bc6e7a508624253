"""Maps between a variable and its normal score, and the Nataf model's correlation of scores.

Parameters are arrays with one row for each θ. The Nataf model is that of Liu and Der Kiureghian
(1986), with its double integral taken by Gauss-Hermite quadrature.
"""

from collections.abc import Mapping
from functools import cache, cached_property

import numpy as np
from scipy import special
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

Array = np.ndarray
TINY = 1e-300
FARTHEST_SCORE = 35.0  # Φ(-35) is still a normal floating-point number
LAST_SCORE = 13.0  # Φ(-13) is 6e-39, which is nothing beside the least p_F

_WEIBULL_SHAPES = np.geomspace(400, 0.5, 8000)
_WEIBULL_COVS = np.sqrt(
    np.expm1(
        special.gammaln(1 + 2 / _WEIBULL_SHAPES) - 2 * special.gammaln(1 + 1 / _WEIBULL_SHAPES)
    )
)
_GAMMA_SCORES = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, 3501)
_NODES, _WEIGHTS = special.roots_hermitenorm(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Marginal:
    """A continuous variable: location + scale * (a standard variable of some shape)."""

    def __init__(self, family: str, given: Mapping[str, Array], options: Mapping[str, float]):
        self.family, self.repeats = family, options.get("maximum_of", 1)
        self.table = np.array(np.broadcast_arrays(*_standard_form(family, given)))
        self.ends = None
        if "lower" in options or "upper" in options:
            rows = np.arange(self.table.shape[1])
            self.ends = [
                self._plain_score(options[key], rows) if key in options else far + 0 * rows[:, None]
                for key, far in (("lower", -1e3), ("upper", 1e3))
            ]

    def value(self, z: Array, rows: Array) -> Array:
        """The values at scores z, whose rows belong to these rows of θ."""
        z = np.clip(z, -FARTHEST_SCORE, FARTHEST_SCORE)
        if self.repeats > 1:
            z = ndtri_exp(log_ndtr(z) / self.repeats)
        if self.ends:
            below, above, mass = self._masses(rows)
            z = _score_of(below + mass * ndtr(z), above + mass * ndtr(-z))
        location, scale, shape = self.table[:, rows, None]
        match self.family:
            case "lognormal":
                z = np.exp(shape * z)
            case "gumbel":
                z = -np.log(-log_ndtr(z))
            case "weibull":
                z = (-log_ndtr(-z)) ** (1 / shape)
            case "gamma" if np.ptp(shape) == 0:
                z = np.exp(np.interp(z, _GAMMA_SCORES, _gamma_logarithms(shape.flat[0])))
            case "gamma":
                z = _gamma_quantile(shape, z)
            case "uniform":
                z = ndtr(z)
        return location + scale * z

    def score(self, x: Array, rows: Array) -> Array:
        """The inverse of `value`, continued in a straight line beyond the scores that count.

        Without that line, a search would find no slope where x lies outside the support.
        """
        least, below, above, greatest = self._landmarks[rows].T[:, :, None]
        inside = np.clip(x, least, greatest)
        z = np.clip(self._score(inside, rows), -LAST_SCORE, LAST_SCORE)
        return z + 2 * (x - inside) / (above - below)

    @cached_property
    def _landmarks(self) -> Array:
        scores = np.array([[-LAST_SCORE, -1, 1, LAST_SCORE]])
        return self.value(scores, np.arange(self.table.shape[1]))

    def _score(self, x: Array, rows: Array) -> Array:
        z = self._plain_score(x, rows)
        if self.ends:
            below, above, mass = self._masses(rows)
            z = _score_of((ndtr(z) - below) / mass, (ndtr(-z) - above) / mass)
        if self.repeats > 1:
            z = ndtri_exp(np.minimum(log_ndtr(z) * self.repeats, -TINY))
        return z

    def _masses(self, rows: Array) -> tuple[Array, Array, Array]:
        below, above = ndtr(self.ends[0][rows]), ndtr(-self.ends[1][rows])
        return below, above, 1 - below - above

    def _plain_score(self, x: Array | float, rows: Array) -> Array:
        location, scale, shape = self.table[:, rows, None]
        y = (x - location) / scale
        positive = np.maximum(y, TINY)
        match self.family:
            case "lognormal":
                return np.log(positive) / shape
            case "gumbel":
                return ndtri_exp(-np.exp(-np.clip(y, -20, 690)))
            case "weibull":
                return -ndtri_exp(-np.maximum(positive**shape, TINY))
            case "gamma" if np.ptp(shape) == 0:
                return np.interp(np.log(positive), _gamma_logarithms(shape.flat[0]), _GAMMA_SCORES)
            case "gamma":
                tails = special.gammainc(shape, positive), special.gammaincc(shape, positive)
                return _score_of(*tails)
            case "uniform":
                return _score_of(y, 1 - y)
        return y


def _standard_form(family: str, given: Mapping[str, Array]) -> tuple[Array | float, ...]:
    """Location, scale and shape."""
    if family == "uniform":
        return given["low"], given["high"] - given["low"], 0.0
    mean = given["mean"]
    std = given["std"] if "std" in given else given["cov"] * np.abs(mean)
    if family == "normal":
        return mean, std, 0.0
    if family == "gumbel":
        scale = std * np.sqrt(6) / np.pi
        return mean - np.euler_gamma * scale, scale, 0.0
    cov = given["cov"] if "cov" in given else std / mean
    if family == "lognormal":
        return 0.0, mean / np.sqrt(1 + cov**2), np.sqrt(np.log1p(cov**2))
    if family == "gamma":
        return 0.0, mean * cov**2, cov**-2.0
    shape = np.interp(cov, _WEIBULL_COVS, _WEIBULL_SHAPES)
    return 0.0, mean / special.gamma(1 + 1 / shape), shape


def _score_of(below: Array, above: Array) -> Array:
    """The normal score, from whichever tail is the smaller and so has kept its digits."""
    return np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), TINY))


def _gamma_quantile(shape: Array | float, z: Array) -> Array:
    shape, z = np.broadcast_arrays(shape, z)
    x, low = np.empty(z.shape), z < 0
    x[low] = special.gammaincinv(shape[low], ndtr(z[low]))
    x[~low] = special.gammainccinv(shape[~low], ndtr(-z[~low]))
    return x


@cache
def _gamma_logarithms(shape: float) -> Array:
    """A table of the quantiles, since SciPy takes microseconds for each."""
    return np.log(_gamma_quantile(shape, _GAMMA_SCORES))


def score_correlation(first: Marginal, second: Marginal, rho: Array) -> Array:
    """The correlation of the scores that gives the variables Pearson's `rho`, for each θ."""
    rows = np.arange(len(rho))
    z, other = (grid.ravel() for grid in np.meshgrid(_NODES, _NODES))
    weights = np.outer(_WEIGHTS, _WEIGHTS).ravel()

    def standardised(x: Array) -> Array:
        x = x - (x @ weights)[:, None]
        return x / np.sqrt(x**2 @ weights)[:, None]

    x, r = standardised(first.value(z[None], rows)), rho[:, None]
    for _ in range(4):  # Pearson's coefficient is nearly proportional to r, so few steps do
        y = standardised(second.value(r * z + np.sqrt(1 - r**2) * other, rows))
        r = r * (rho / ((x * y) @ weights))[:, None]
    return r[:, 0]

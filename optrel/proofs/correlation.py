"""An enclosure of the correlation r of normal scores that gives two variables Pearson's ρ.

For standardised variables with Hermite coefficients aₖ and bₖ, ρ = Σ aₖ bₖ rᵏ (Mehler, 1866). A
variable that lies within a band is replaced by the step function in its middle, whose coefficients
are closed forms. If that turns it by an angle ε in the mean square, ρ changes by at most |r| ε. The
terms past the last are bounded by the Cauchy-Schwarz inequality.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from optrel.arrays import Array
from optrel.proofs.half_space import log_mass

_TERMS = 6
_TRIALS = np.linspace(-1, 1, 8001)
_BEYOND = 1e-6  # the angle that the tails beyond the last score may add


@cache
def scores(count: int) -> Array:
    """Those at which the bands are given: close together where the probability lies."""
    return np.sinh(np.linspace(-1, 1, count + 1) * math.asinh(36 / 1.5)) * 1.5


@dataclass(frozen=True)
class Series:
    """Ranges of a variable's first coefficients, the norm of the others, and the angle ε."""

    low: Array
    high: Array
    rest: float = 0.0
    angle: float = 0.0

    @classmethod
    def normal(cls) -> "Series":
        return cls(np.eye(_TERMS)[0], np.eye(_TERMS)[0])

    @classmethod
    def of(cls, bands: Array) -> "Series":
        """Of every variable that lies in one of the bands, of shape (bands, 2, scores)."""
        masses, integrals = _weights(bands.shape[-1] - 1)
        low, high = bands[:, 0, :-1], bands[:, 1, 1:]
        middle = (low + high) / 2
        middle -= (middle @ masses)[:, None]
        deviations = np.sqrt(middle**2 @ masses)
        coefficients = middle @ integrals / deviations[:, None]
        sines = np.sqrt(((high - low) / 2) ** 2 @ masses) / deviations
        # Past the last score lies a probability of 1e-283, and these families grow far more slowly.
        is_tame = (np.abs(middle).max(axis=1) < 1e60 * deviations).all() and (sines < 1).all()
        angle = math.asin(sines.max()) + _BEYOND if is_tame else math.inf
        rest = math.sqrt(max(1 - (coefficients**2).sum(axis=1).min(), 0) + 1e-12)
        return cls(coefficients.min(axis=0), coefficients.max(axis=0), rest, angle)


def enclosure(first: Series, second: Series, low: float, high: float) -> tuple[float, float]:
    """The range of r, for ρ between `low` and `high`. ρ rises with r."""
    products = np.array([a * b for a in (first.low, first.high) for b in (second.low, second.high)])
    powers = _powers()
    middle = powers @ (products.max(axis=0) + products.min(axis=0)) / 2
    slack = np.abs(powers) @ np.ptp(products, axis=0) / 2 + 1e-12
    slack += np.abs(_TRIALS) * (
        first.angle + second.angle + np.abs(powers[:, -1]) * first.rest * second.rest
    )
    return _TRIALS[middle + slack < low].max(initial=-1), _TRIALS[middle - slack > high].min(
        initial=1
    )


@cache
def _powers() -> Array:
    return np.vander(_TRIALS, _TERMS + 1, increasing=True)[:, 1:]


@cache
def _weights(count: int) -> tuple[Array, Array]:
    """The probability of each step, and its integrals of the orthonormal Hermite polynomials."""
    z = scores(count)
    density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    primitives = -np.polynomial.hermite_e.hermevander(z, _TERMS - 1) * density[:, None]
    norms = np.sqrt(np.cumprod(np.arange(1.0, _TERMS + 1)))
    return np.exp(log_mass(z[:-1], z[1:])), np.diff(primitives, axis=0) / norms

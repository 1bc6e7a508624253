"""Quantiles of the gamma distribution at normal scores.

Inverting the incomplete gamma function is slow, so large samples of one shape read a spline.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from optrel.arrays import Array

_SCORES = np.linspace(-10, 10, 501)  # between which the spline is good to about 1e-8
_MANY = 100  # values, from which a spline repays its making within a search


def gamma_quantile(z: Any, shape: Any) -> Array:
    """F⁻¹(Φ(z)) at a scale of 1."""
    if np.ndim(z) == np.ndim(shape) == 0:
        inverse = special.gammaincinv if z < 0 else special.gammainccinv
        return inverse(shape, special.ndtr(-abs(z)))
    z, shape = np.broadcast_arrays(z, shape)
    if z.size < _MANY or not (shape == shape.flat[0]).all():
        return _inverted(z, shape)
    if (spline := _spline(float(shape.flat[0]))) is None:
        return _inverted(z, shape)
    x, beyond = np.exp(spline(z)), ~(np.abs(z) <= _SCORES[-1])
    if beyond.any():
        x[beyond] = _inverted(z[beyond], shape[beyond])
    return x


def _inverted(z: Array, shape: Array) -> Array:
    tail, low, x = special.ndtr(-np.abs(z)), z < 0, np.empty(z.shape)
    x[low] = special.gammaincinv(shape[low], tail[low])
    x[~low] = special.gammainccinv(shape[~low], tail[~low])
    return x


@lru_cache(maxsize=64)
def _spline(shape: float) -> Any:
    """Of the logarithm. There is none for a shape whose lower tail underflows."""
    from scipy.interpolate import CubicSpline

    x = _inverted(_SCORES, np.full(len(_SCORES), shape))
    return CubicSpline(_SCORES, np.log(x)) if (x > 1e-300).all() else None

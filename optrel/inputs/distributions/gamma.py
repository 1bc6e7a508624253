"""Quantiles of the gamma distribution at normal scores.

Inverting the incomplete gamma function is slow, so large samples of one shape read a spline.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from optrel.arrays import Array

_SCORES = np.linspace(-10, 10, 501)  # between which the spline is good to about 1e-8
_SPACING, _FARTHEST = 0.125, 37.0  # of the scores at which an enclosure is exact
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


def gamma_enclosure(low: Array, high: Array, shapes: Array) -> tuple[Array, Array]:
    """For each shape, bounds on the quantiles: from below at `low`, and from above at `high`.

    The quantile is convex in the score (van Zwet, 1964). So between two nodes it lies below their
    chord, and above the chords on either side.
    """
    first, last = np.clip([low.min(), high.max()], -_FARTHEST, _FARTHEST) / _SPACING
    nodes = _SPACING * np.arange(math.floor(first) - 1, math.ceil(last) + 3)
    x = _inverted(*np.broadcast_arrays(nodes, shapes[:, None]))
    rises, bounds = np.diff(x), list[Array]()
    for z in (low, high):
        place = np.clip((z - nodes[0]) / _SPACING, 1, len(nodes) - 2.5)
        k = place.astype(int)
        share = place - k
        if not bounds:
            below = np.maximum(
                x[:, k] + share * rises[:, k - 1], x[:, k + 1] - (1 - share) * rises[:, k + 1]
            )
            bounds.append(np.where(z < nodes[1], 0.0, below))
        else:
            bounds.append(np.where(z > nodes[-3], np.inf, x[:, k] + share * rises[:, k] + 1e-290))
    return bounds[0], bounds[1]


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

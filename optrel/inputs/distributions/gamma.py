"""Quantiles of the gamma distribution at normal scores.

Inverting the incomplete gamma function is slow, so large samples read a table: the logarithm of the
quantile, as a cubic Hermite spline in the score and a Chebyshev series in the CoV.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import special

from optrel.arrays import Array

_REACH, _STEP = 12.0, 0.05  # of the table's scores; it is good to about 1e-7
_DEGREE = 9  # in the CoV, over one octave
_LEAST_COV = 1e-3
_GREATEST_COV = 1.1  # an end of an octave, and no round number, lest a difference straddle two
_SPACING, _FARTHEST = 0.125, 37.0  # of the scores at which an enclosure is exact
_MANY = 40  # values, from which the table is the quicker


def gamma_quantile(z: Any, shape: Any) -> Array:
    """F⁻¹(Φ(z)) at a scale of 1."""
    if np.ndim(z) == np.ndim(shape) == 0:
        inverse = special.gammaincinv if z < 0 else special.gammainccinv
        return inverse(shape, special.ndtr(-abs(z)))
    if np.ndim(shape):
        z, shape = np.broadcast_arrays(z, shape)
    cov: Any = np.float64(shape) ** -0.5
    if np.size(z) < _MANY or not _LEAST_COV < cov.min() <= cov.max() < _GREATEST_COV:
        return _inverted(*np.broadcast_arrays(z, shape))
    if not np.abs(z).max() < _REACH:
        x, beyond = gamma_quantile(np.where(np.abs(z) < _REACH, z, 0), shape), ~(np.abs(z) < _REACH)
        x[beyond] = _inverted(z[beyond], np.broadcast_to(shape, z.shape)[beyond])
        return x
    place = (z + _REACH) / _STEP
    place -= (cell := place.astype(int))
    if np.ndim(shape):
        terms, octaves = np.empty((4, *z.shape)), np.floor(np.log2(cov / _GREATEST_COV))
        for octave in range(int(octaves.min()), int(octaves.max()) + 1):
            own = octaves == octave
            terms[:, own] = (_basis(cov[own], octave)[:, None] @ _table(octave)[cell[own]])[:, 0].T
    else:
        terms = _of_one(float(cov)).take(cell, axis=1)
    return np.exp(terms[0] + place * (terms[1] + place * (terms[2] + place * terms[3]))) * shape


def gamma_score(x: Any, shape: Any) -> Array:
    """Φ⁻¹(F(x)) at a scale of 1, from the tail on x's side of the mean."""
    x, shape = np.broadcast_arrays(x, shape)
    low, z = x < shape, np.empty(x.shape)
    z[low] = special.ndtri(special.gammainc(shape[low], x[low]))
    z[~low] = -special.ndtri(special.gammaincc(shape[~low], x[~low]))
    return z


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


def _basis(cov: Any, octave: Any) -> Array:
    """Chebyshev's polynomials on the octave, along the last axis."""
    place = 2 * cov / (_GREATEST_COV * 2.0**octave) - 3
    return np.polynomial.chebyshev.chebvander(place, _DEGREE)


@lru_cache(maxsize=16)  # a search asks at one θ again and again
def _of_one(cov: float) -> Array:
    octave = math.floor(math.log2(cov / _GREATEST_COV))
    return np.ascontiguousarray((_basis(cov, octave)[0] @ _table(octave)).T)


@cache
def _table(octave: int) -> Array:
    """Of log(x / shape), with axes for the spline's cells, the polynomials and the powers."""
    covs = _GREATEST_COV * 2.0**octave * (3 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    z, shape = np.broadcast_arrays(
        np.arange(-_REACH, _REACH + 1.5 * _STEP, _STEP)[:, None], covs**-2
    )
    x = _inverted(z, shape)
    y, density = np.log(x / shape), shape * np.log(x) - x - special.gammaln(shape)
    slopes, rises = (
        _STEP * np.exp(-z * z / 2 - density) / math.sqrt(2 * math.pi),
        np.diff(y, axis=0),
    )
    first, last = slopes[:-1], slopes[1:]
    powers = np.stack([y[:-1], first, 3 * rises - 2 * first - last, first + last - 2 * rises], -1)
    return np.linalg.inv(_basis(covs, octave)) @ powers

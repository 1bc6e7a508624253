"""Truncation and maxima, as maps between standard normal scores.

A variable with score w has F(x) = Φ(w). Truncating it, or taking the largest of n, changes F in a
way that does not depend on the family. All probabilities are logarithms, and each is taken from
its nearer tail, so the maps hold far beyond 1e-16.
"""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

# Past this score Φ(−z) < 1e-17, so that 1 − Φ(z)ⁿ = n Φ(−z) to rounding for any n in use.
_LINEAR_TAIL = 12.0


def score_of_tails(log_below: Any, log_above: Any) -> Any:
    """The score with log Φ(z) = `log_below` and log Φ(−z) = `log_above`, from the smaller."""
    size = ndtri_exp(np.minimum(log_below, log_above))
    return np.where(log_below < log_above, size, -size)


def log_mass(a: Any, b: Any) -> Any:
    """log(Φ(b) − Φ(a)), and −inf unless a < b."""
    mirrored = a > -b
    near, far = log_ndtr(np.where(mirrored, -a, b)), log_ndtr(np.where(mirrored, -b, a))
    return np.where(a >= b, -np.inf, near + np.log(-np.expm1(far - near)))


def before_truncation(z: Any, a: Any, b: Any, mass: Any) -> Any:
    """The score in [a, b] whose score is z after truncation. `mass` is `log_mass(a, b)`."""
    return score_of_tails(
        np.logaddexp(log_ndtr(a), log_ndtr(z) + mass),
        np.logaddexp(log_ndtr(-b), log_ndtr(-z) + mass),
    )


def of_maximum(w: Any, count: float) -> Any:
    """The score z with Φ(z) = Φ(w)ⁿ. With `count` = 1/n this is its inverse."""
    z, is_far = ndtri_exp(count * log_ndtr(w)), np.greater(w, _LINEAR_TAIL)
    return np.where(is_far, -ndtri_exp(log_ndtr(-w) + math.log(count)), z) if is_far.any() else z


def middle(a: Any, b: Any) -> Any:
    """The score that halves the probability between the scores a and b."""
    return score_of_tails(
        np.logaddexp(log_ndtr(a), log_ndtr(b)) - math.log(2),
        np.logaddexp(log_ndtr(-a), log_ndtr(-b)) - math.log(2),
    )

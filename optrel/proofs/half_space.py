"""An upper bound on the standard normal probability of a box, cut by a half-space a·u ≤ c.

Split a·u into a leading part y and the rest. The distribution function H of y inside the box is
log-concave, so H(t) ≤ H(t₀) exp(s (t − t₀)) with s = H′(t₀) / H(t₀), for any t₀. The expectation of
that exponential over the rest is a product of closed forms. The leading part is one variable, or
several whose sides are left out, since their sum is then normal. All that the iterations do is to
find a good t₀: any is valid.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array

_LOG_ROOT_2PI = 0.9189385332046727
_ROUNDING = 1e-14  # of a logarithm of Φ, relative to its size
MARGIN = 1e-6  # on the logarithm of each bound
_STEEPEST = 1e4  # s, past which a tangent would need more digits than there are
_FAR = 60.0  # stands for an infinite side


@dataclass(frozen=True)
class Bounded:
    """`log` is the bound. The rest describes where in the box its probability lies, roughly.

    That is about `mean`, within `spread`, where the density is tilted by `tilt` · u. `rate` is the
    change of the bound's logarithm with c, and `losses` what each axis has added to it in vain.
    """

    log: Array
    mean: Array
    spread: Array
    tilt: Array
    rate: Array
    losses: Array


def log_mass(low: Array, high: Array) -> Array:
    """log(Φ(high) − Φ(low)), rounded up."""
    is_mirrored = low > -high
    near, far = (log_ndtr(np.where(is_mirrored, -a, b)) for a, b in ((low, high), (high, low)))
    slack = _ROUNDING * (1 - near)
    return near + slack + np.log(-np.expm1(np.minimum(far - near, 0) * (1 + _ROUNDING) - slack))


def moments(tilt: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Roughly the mean and the variance of a normal variable about `tilt`, between two ends."""
    outside = np.maximum(np.maximum(low - tilt, tilt - high) + 1.3, 0)
    variance = 1 / (12 / (high - low) ** 2 + 1 + outside * outside)
    inset = np.minimum(1.3 * np.sqrt(variance), (high - low) / 2)
    return np.minimum(np.maximum(tilt, low + inset), high - inset), variance


def bounded(a: Array, c: Array, low: Array, high: Array) -> Bounded:
    """For each row: `a` is a unit vector or zero, and the box runs from `low` to `high`."""
    flip = np.where(a < 0, -1.0, 1.0)
    a, low, high = a * flip, np.where(a < 0, -high, low), np.where(a < 0, -low, high)
    rate = _saddle_point(a, c, low, high)
    mean, variance = moments(-rate[:, None] * a, low, high)
    is_lead, is_merged, losses = _leading(a, rate, variance, low, high)
    size = np.sqrt((a * a * is_lead).sum(axis=1))
    first, last = (
        np.where(is_merged, far, (end * is_lead).sum(axis=1))
        for end, far in ((low, -_FAR), (high, _FAR))
    )
    rest = a * ~is_lead
    # t₀ = size · v. Newton's steps make it meet the mean of c − rest under the tangent's tilt.
    v, floor = (
        (a * mean * is_lead).sum(axis=1) / size,
        first + 1e-3 * np.minimum(last - first, 1e-2),
    )
    for step in range(4):
        v = np.fmax(np.fmin(v, last), floor)
        log_lead = log_mass(first, v)
        hazard = np.exp(-v * v / 2 - _LOG_ROOT_2PI - log_lead)
        # At its upper end H turns level, so that any lesser slope is a tangent too.
        s = np.where(v < last, hazard / size, np.minimum(hazard / size, rate))
        if step < 3:
            others, variances = moments(-s[:, None] * rest, low, high)
            excess = size * v + (rest * others).sum(axis=1) - c
            bend = (rest * rest * variances).sum(axis=1) * np.abs(hazard * (hazard + v)) / size
            v = np.maximum(
                v - excess / (size + bend), (v + first) / 2 * ~is_merged - _FAR * is_merged
            )
    shift = s[:, None] * rest
    terms = (shift * shift / 2 + log_mass(low + shift, high + shift)) * ~is_lead
    by_tangent = log_lead + s * (c - size * v) + terms.sum(axis=1)
    by_tangent += _ROUNDING * (s * (s + np.abs(c) + np.abs(v)) + np.abs(terms).sum(axis=1))
    by_tangent = np.where(s < _STEEPEST, by_tangent, np.inf)
    plain = np.minimum(log_mass(low, high).sum(axis=1), np.where(size > 0, log_ndtr(c), 0))
    least = (a * low).sum(axis=1) - 1e-12 * (a * np.abs(low)).sum(axis=1)
    log = np.where(least > c, -np.inf, np.fmin(by_tangent, plain) + MARGIN)
    return Bounded(log, flip * mean, np.sqrt(variance), -flip * rate[:, None] * a, rate, losses)


def _saddle_point(a: Array, c: Array, low: Array, high: Array) -> Array:
    """The s ≥ 0 at which the tilted mean of a·u is c, by bisection of its logarithm."""
    log_s, step = np.full(len(c), 2.0), 3.0
    for _ in range(8):
        mean, _ = moments(-np.exp(log_s)[:, None] * a, low, high)
        log_s += np.where((a * mean).sum(axis=1) > c, step, -step)
        step /= 2
    return np.where(log_s > -3.9, np.exp(log_s), 0.0)


def _leading(
    a: Array, rate: Array, variance: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """Which variables lead, whether they are merged, and the losses of that choice.

    The bound exceeds the truth by about the ratio of the deviation of a·u to that of its lead.
    """
    shares = a * a * variance
    whole = shares.sum(axis=1, keepdims=True) + 1e-300
    tilt = -rate[:, None] * a
    # About the logarithm of what it costs to leave a variable's sides out
    costs = np.logaddexp(0, 1.7 * (low - tilt)) + np.logaddexp(0, 1.7 * (tilt - high))
    is_wide = costs < 0.7 * shares / whole + 1e-4
    is_single = np.arange(a.shape[1]) == shares.argmax(axis=1)[:, None]
    single, merged = (
        -np.log((shares * own / whole).sum(axis=1)) / 2 for own in (is_single, is_wide)
    )
    is_merged = merged + (costs * is_wide).sum(axis=1) < single
    is_lead = np.where(is_merged[:, None], is_wide, is_single)
    left = shares * ~is_lead
    losses = np.nan_to_num(np.where(is_merged, merged, single) / left.sum(axis=1), posinf=0)
    return is_lead, is_merged, left * losses[:, None] + costs * is_lead * is_merged[:, None]

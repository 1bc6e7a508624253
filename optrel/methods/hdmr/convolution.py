"""P(Σ yᵢ(vᵢ) ≤ 0) for independent standard normal vᵢ, by FFT (eq. 25-28).

A plain FFT carries an absolute error near 1e-16 of the density's peak, and its grid blurs the
tail. So each density is first tilted by exp(−t y), with t such that the sum is centred on zero.
Tilting commutes with convolution, and is undone afterwards. The widest component stays off the
grid: its distribution function is exact, and smooths the others' point masses.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.special import ndtr, ndtri

from optrel.arrays import Array
from optrel.inputs.marginal import LOG_ROOT_2PI

BEYOND = 40.0  # an index past which the probability is exactly 0 or 1
_NEAR, _FAR = np.linspace(-12, 12, 321), np.linspace(-BEYOND, BEYOND, 1067)
_CELLS = 2**15


def index_of_sum(components: Callable[[Array], Array]) -> float:
    """Φ⁻¹ of the probability. `components(v)` gives each yᵢ on the grid v, as a row."""
    index = _index(components(_NEAR), _NEAR)
    return index if abs(index) < 9 else _index(components(_FAR), _FAR)


def _index(tables: Array, v: Array) -> float:
    # Far quantiles may overflow; there the nearest finite value stands in.
    if not (known := np.isfinite(tables)).all():
        tables = np.array([np.interp(v, v[k], y[k]) for y, k in zip(tables, known, strict=True)])
    tables = np.clip(tables, -1e100, 1e100)
    least, greatest = tables.min(axis=1).sum(), tables.max(axis=1).sum()
    if least > 0 or greatest <= 0:
        # The gap gives a search a slope towards the θ at which the probability leaves 0 or 1.
        gap = max(least, -greatest) / ((greatest - least) or 1.0)
        return (BEYOND + math.log1p(gap)) * (-1.0 if least > 0 else 1.0)
    masses = np.exp(-0.5 * v**2)
    sign = 1.0 if (tables @ masses).sum() >= 0 else -1.0
    return sign * float(np.clip(ndtri(_lower_tail(sign * tables, v)), -BEYOND, BEYOND))


def _lower_tail(tables: Array, v: Array) -> float:
    """P(Σ yᵢ ≤ 0), where the sum's mean is not negative."""
    log_masses = _log_masses(v)
    # Below its floor a component fails whatever the others do. Lifting it there changes nothing,
    # and keeps a heavy tail from stretching the grid.
    usual = tables[:, np.abs(v) <= 4.5]
    tops, widths = usual.max(axis=1), np.ptp(usual, axis=1)
    lifted = np.maximum(tables, (tops - tops.sum() - widths.max())[:, None])
    plain = _tilted(lifted, log_masses, 0.0)[0]
    tilt = _saddle(lifted, log_masses)
    masses, log_totals = _tilted(lifted, log_masses, tilt)
    variances = np.minimum(_variances(lifted, masses), _variances(lifted, plain))
    lead = int(variances.argmax())
    rest = [i for i in range(len(tables)) if i != lead]
    kept = {i: masses[i] > 1e-16 for i in rest}
    reach = sum(np.ptp(lifted[i, kept[i]]) for i in rest)
    if not reach:
        offset = sum(lifted[i, kept[i]][0] for i in rest)
        return float(_distribution(tables[lead], v, np.array([-offset]))[0])

    step = max(math.sqrt(variances.sum() / len(tables)) / 12, reach / _CELLS)
    size = fft.next_fast_len(int(reach / step) + 2 * len(tables), real=True)
    spectrum, first = np.ones(size // 2 + 1, complex), 0.0
    for i in rest:
        y, log_weights = _finer(lifted[i], v, kept[i], 6 * step)
        weights = np.exp(log_weights - tilt * y - log_totals[i])
        first += y.min()
        share, cell = np.modf((y - y.min()) / step)
        cells = np.append(cell, cell + 1).astype(int)
        shared = np.append(1 - share, share) * np.tile(weights, 2)
        spectrum *= fft.rfft(np.bincount(cells, shared), size)
    sums = first + step * np.arange(size)
    with np.errstate(divide="ignore"):
        logs = np.log(_distribution(tables[lead], v, -sums)) + tilt * sums + log_totals[rest].sum()
    return float(np.clip(fft.irfft(spectrum, size) @ np.exp(logs), 0, 1))


def _log_masses(v: Array) -> Array:
    return -0.5 * v**2 + math.log(v[1] - v[0]) - LOG_ROOT_2PI


def _finer(y: Array, v: Array, kept: Array, gap: float) -> tuple[Array, Array]:
    """The kept values and their log masses, on a grid so fine that they lie about `gap` apart.

    In a heavy tail they would else lie further apart than the widest component can smooth.
    """
    widest = np.abs(np.diff(y))[kept[1:] & kept[:-1]].max(initial=0.0)
    fine = np.linspace(v[0], v[-1], (len(v) - 1) * min(int(widest / gap) + 1, 64) + 1)
    inside = np.interp(fine, v, kept) > 1 - 1e-9
    return np.interp(fine[inside], v, y), _log_masses(fine)[inside]


def _tilted(tables: Array, log_masses: Array, tilt: float) -> tuple[Array, Array]:
    """Each row's masses under the tilt, scaled to sum to one, and the log of that scale."""
    logs = log_masses - tilt * tables
    peaks = logs.max(axis=1, keepdims=True)
    masses = np.exp(np.maximum(logs - peaks, -100))
    masses[masses < 1e-40] = 0
    totals = masses.sum(axis=1, keepdims=True)
    return masses / totals, (peaks + np.log(totals))[:, 0]


def _variances(tables: Array, masses: Array) -> Array:
    return (masses * (tables - (masses * tables).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)


def _saddle(tables: Array, log_masses: Array) -> float:
    """The tilt that brings the sum's mean near zero, by Newton's method inside a bracket."""
    tilt, low, high = 0.0, 0.0, math.inf
    for _ in range(60):
        masses = _tilted(tables, log_masses, tilt)[0]
        mean, variance = (masses * tables).sum(), _variances(tables, masses).sum()
        if mean**2 <= 0.01 * variance or (mean < 0 and not tilt):
            break
        low, high = (tilt, high) if mean > 0 else (low, tilt)
        ahead = tilt + mean / variance if variance else high
        if math.isinf(ahead):
            break
        tilt = ahead if low < ahead < high else (low + high) / 2
    return tilt


def _distribution(y: Array, v: Array, levels: Array) -> Array:
    """P(y(v) ≤ level), for y linear between the grid's points."""
    rising = np.diff(y) >= 0
    turns = [0, *(np.flatnonzero(rising[1:] != rising[:-1]) + 1), len(y) - 1]
    total = np.zeros(len(levels))
    for first, last in pairwise(turns):
        ys, vs = y[first : last + 1], v[first : last + 1]
        if not rising[first]:
            ys, vs = ys[::-1], -vs[::-1]  # v is symmetric
        reached = np.interp(levels, ys, vs, left=vs[0])
        total += ndtr(-vs[0]) - ndtr(-reached) if vs[0] > 0 else ndtr(reached) - ndtr(vs[0])
    return np.maximum(total, 0)

"""The far tails of SciPy's families, by numerical inversion of the density.

Many families compute a tail as 1 − F, which gives out near 1e-16 while the density is still good.
So the density is integrated inwards from the end of the support by Gauss-Legendre panels, and the
table is inverted by Hermite interpolation, as in Hörmann and Leydold (2003). SciPy's own functions
are kept where they agree with the table.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from optrel.arrays import Array

START = 4.5  # the score at which a tail begins; 1 − F still has ten digits there
_ROUNDED = 8.0  # the score at which 1 − F has no digit left
_LEAST_LOG = -790.0  # of a probability: a little past the least float
_SATURATED = (30.0, 37.0)  # scores at which a quantile that saturates has done so
_GIVING_OUT = (ArithmeticError, RuntimeError, ValueError)  # what SciPy raises in a far tail
_PANELS = 600
_LAST = 20  # panels over which the final rate of decay is taken
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TRIAL_DEPTHS = np.geomspace(0.01, 700, 240)
_RESOLVED = 1e-9  # the least distance from a finite end, relative to it, that floats resolve well
_PROBES = (27.0, 45.0, 120.0, 350.0, 690.0)  # −log p at which SciPy is compared with the table
_AGREEMENT = 1e-6  # in log p
_ROUND_TRIP = 1e-9  # relative, in p
_STEP = 1e-4  # relative, in p
_WHOLE = 1e-3  # how nearly the table must add up to Φ(−START)


class Tail:
    """One tail of a standard family: the upper for `sign` 1, the lower for −1.

    Points are placed by a depth t ≥ 0. With y = s (eᵗ − 1), x lies y / (1 + y/L) beyond the tail's
    start, where s is its local scale and L the room up to the end of the support. Then log p is
    smooth in t for light, heavy and bounded tails alike.
    """

    def __init__(self, family: Any, shapes: tuple[float, ...], sign: int) -> None:
        self._family, self._shapes, self._sign = family, shapes, sign
        self._end = float(family.support(*shapes)[sign > 0])
        self._start = float(self._own_quantile(START))
        if math.isinf(self._end):
            self._end = self._undeclared_end()
        self._room = sign * (self._end - self._start)
        self._scale = special.ndtr(-START) / family.pdf(self._start, *shapes)
        self._is_tabulated = self._tabulate()
        self._is_own = not self._is_tabulated or self._agrees(self._own_probability)
        # SciPy's inverse may be exact where its tail is not.
        self.has_inverse = self._is_tabulated and (self._is_own or self._agrees(self._probability))

    def quantile(self, size: Array) -> Array:
        """x at the scores of this size."""
        if not self._is_own:
            return self._x(self._depth_at(-special.log_ndtr(-size)))
        x = self._own_quantile(size)
        if not self._is_tabulated:
            # A quantile that has stopped moving says nothing of where the support ends.
            far = np.flatnonzero(size > _ROUNDED)
            x[far[x[far] == self._own_quantile(size[far] + 1)]] = self._end
        return x

    def size(self, x: Array) -> Array:
        """The size of the score of x."""
        if self._is_own:
            return -special.ndtri(self._own_probability(x))
        size = -special.ndtri_exp(-self._rarity(x))
        return np.where(self._sign * x >= self._sign * self._end, np.inf, size)

    def _rarity(self, x: Array) -> Array:
        y = self._sign * (x - self._start)
        if math.isfinite(self._room):
            y = y * self._room / np.abs(self._end - x)
        return self._rarity_at(np.log1p(y / self._scale))

    def _probability(self, x: Array) -> Array:
        return np.exp(-self._rarity(x))

    def _own_quantile(self, size: Any) -> Any:
        inverse = self._family.isf if self._sign > 0 else self._family.ppf
        return inverse(special.ndtr(-size), *self._shapes)

    def _own_probability(self, x: Any) -> Any:
        return (self._family.sf if self._sign > 0 else self._family.cdf)(x, *self._shapes)

    def _undeclared_end(self) -> float:
        """Where the quantile saturates, if the density vanishes there too, as Pearson III's can."""
        try:
            x, further = self._own_quantile(np.array(_SATURATED))
        except _GIVING_OUT:
            return self._end
        beyond = x + _RESOLVED * (x - self._start)
        is_saturated = x == further and self._sign * (x - self._start) > 0
        is_end = is_saturated and self._family.logpdf(beyond, *self._shapes) == -math.inf
        return float(x) if is_end else self._end

    def _x(self, depth: Array) -> Array:
        y = self._scale * np.expm1(depth)
        if math.isinf(self._room):
            return self._start + self._sign * y
        shrunk = 1 + y / self._room
        from_end = self._end - self._sign * self._room / shrunk
        return np.where(y > self._room, from_end, self._start + self._sign * y / shrunk)

    def _log_integrand(self, depth: Array) -> Array:
        """log of f(x) |dx/dt|."""
        stretch = np.log(self._scale) + depth
        stretch -= 2 * np.log1p(self._scale * np.expm1(depth) / self._room)
        return self._family.logpdf(self._x(depth), *self._shapes) + stretch

    def _tabulate(self) -> bool:
        """Tabulate the rarity −log p against the depth, and say whether the density allowed it."""
        if not (0 < self._scale < math.inf and self._room > 0):
            return False
        trial = self._log_integrand(_TRIAL_DEPTHS)
        good = np.isfinite(trial) & np.r_[True, trial[:-1] > _LEAST_LOG]
        if math.isfinite(self._end):
            good &= np.abs(self._end - self._x(_TRIAL_DEPTHS)) > _RESOLVED * abs(self._end)
        if not (count := int(np.cumprod(good).sum())):
            return False
        depths = np.expm1(np.linspace(0, np.log1p(_TRIAL_DEPTHS[count - 1]), _PANELS + 1))
        half = np.diff(depths)[:, None] / 2
        inner = self._log_integrand(depths[:-1, None] + half * (1 + _NODES))
        panels = np.logaddexp.reduce(inner + np.log(half * _WEIGHTS), axis=1)
        edges = self._log_integrand(depths)
        # Beyond the table the integrand is taken to keep its rate of decay.
        rest = edges[-1] - np.log((edges[-_LAST] - edges[-1]) / (depths[-1] - depths[-_LAST]))
        rarity = -np.logaddexp.accumulate(np.r_[rest, panels[::-1]])[::-1]
        slopes = np.exp(edges + rarity)
        adds_up = abs(rarity[0] + special.log_ndtr(-START)) < _WHOLE
        if not (adds_up and (np.diff(rarity) > 0).all() and np.isfinite(np.log(slopes)).all()):
            return False
        self._rarity_at = _hermite(depths, rarity, slopes)
        self._depth_at = _hermite(rarity, depths, 1 / slopes)
        self._last = rarity[-1]
        return True

    def _agrees(self, probability: Callable[[Array], Array]) -> bool:
        """Whether this tail and SciPy's inverse both match the table."""
        rarities = np.minimum(_PROBES, self._last)
        x = self._x(self._depth_at(rarities))
        # The nearest probe goes first, since an inverse that has given out can be very slow.
        for part in (slice(1), slice(1, None)):
            try:
                own = self._own_quantile(-special.ndtri_exp(-rarities[part]))
                found = -np.log([probability(x[part]), probability(own)])
            except _GIVING_OUT:
                return False
            if not (
                np.abs(found - rarities[part]) < _AGREEMENT * rarities[part] / _PROBES[0]
            ).all():
                return False
        return True


def _hermite(nodes: Array, values: Array, slopes: Array) -> Callable[[Array], Array]:
    """The cubic Hermite interpolant, continued by its tangents."""
    from scipy.interpolate import CubicHermiteSpline

    spline = CubicHermiteSpline(nodes, values, slopes)

    def function(x: Array) -> Array:
        within = np.clip(x, nodes[0], nodes[-1])
        return spline(within) + (x - within) * np.where(x < within, slopes[0], slopes[-1])

    return function


@lru_cache(maxsize=256)  # a search asks at one θ again and again
def tail_of(family: Any, shapes: tuple[float, ...], sign: int) -> Tail:
    # SciPy warns where its own functions give out, which is what is being found out here.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return Tail(family, shapes, sign)


def own_quantiles(family: Any, shapes: Sequence[Array], sign: int, size: Array) -> Array:
    """SciPy's x at these scores where it can be trusted without a table, and NaN elsewhere.

    A table at a shape nearby has to agree with SciPy's inverse. At the shape itself, SciPy's tail
    has to lead back to the score, or the inverse has to rise as the density says.
    """
    nearby = tuple(float(f"{np.ravel(shape)[0]:.1g}") for shape in shapes)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if np.isnan(family.support(*nearby)).any() or not tail_of(family, nearby, sign).has_inverse:
            return np.full(size.shape, np.nan)
        inverse, tail = (family.isf, family.sf) if sign > 0 else (family.ppf, family.cdf)
        x = inverse(p := special.ndtr(-size), *shapes)
        is_good = np.abs(tail(x, *shapes) / p - 1) < _ROUND_TRIP
        if not is_good.all():
            rise = inverse(p * (1 - _STEP), *shapes) - inverse(p * (1 + _STEP), *shapes)
            excess = np.log(sign * rise / (2 * _STEP)) + family.logpdf(x, *shapes) - np.log(p)
            is_good |= np.abs(excess) < _AGREEMENT
        return np.where(is_good, x, np.nan)


def by_shapes(chosen: Any, shapes: Sequence[Any]) -> Iterator[tuple[tuple[float, ...], Any]]:
    """Each distinct set of shapes among the `chosen` points of a batch, and where it holds."""
    if not chosen.any():
        return
    if all(np.ndim(shape) == 0 for shape in shapes):
        yield tuple(map(float, shapes)), chosen
        return
    rows = np.array([np.broadcast_to(shape, chosen.shape)[chosen] for shape in shapes])
    order = np.lexsort(rows)
    starts = np.flatnonzero((np.diff(rows[:, order]) != 0).any(axis=0)) + 1
    places = np.nonzero(chosen)
    for members in np.split(order, starts):
        yield tuple(rows[:, members[0]].tolist()), tuple(axis[members] for axis in places)

"""Gradients of a black box by finite differences, with steps that suit its noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.limit_states.noise import Noise, measure, measure_flat

_LEAST = 1e-6  # steps, as shares of an input's spread
_MOST = 0.25
_CENTRAL = 1e-9  # noise over scale, past which one-sided slopes have under four good digits


@dataclass(frozen=True)
class Region:
    """For each input: its middle, a length over which it varies, and the ends of its range."""

    center: Array
    spreads: Array
    low: Array
    high: Array


class Differences:
    """One call for each input of a clean model, and two for each input of a noisy one.

    The noise is measured once, beside the first point at which g has a value. Steps then depend
    on the point alone, so a second gradient there asks for values that are known.

    `function` gives a column for each mode. Each has its own noise, since their units may differ.
    They share one stencil, whose steps suit the noisiest.
    """

    def __init__(
        self, function: Callable[[Array], Array], region: Region, declared: float | None = None
    ) -> None:
        self.function, self.region = function, region
        self.noises = [Noise(declared or 0.0)]
        self.is_measured = declared == 0
        self._declared = declared
        self._is_flat_checked = declared is not None

    @property
    def noisiest(self) -> Noise:
        return max(self.noises, key=lambda noise: noise.level / noise.scale)

    @property
    def is_central(self) -> bool:
        return self.noisiest.level > _CENTRAL * self.noisiest.scale

    def measure_at(self, x: Array) -> None:
        """Measure the noise beside the point x, unless that is done or g is undefined there."""
        if self.is_measured or not len(x) or not np.isfinite(g := self.function(x[None])[0]).any():
            return
        found = []
        for mode in range(len(g)):
            ahead, behind = (self._line(x, np.full(len(x), sign), mode) for sign in (1, -1))
            noise = measure(ahead, self._declared) or measure(behind, self._declared)
            found.append(noise or self.noises[0])
        self.noises, self.is_measured = found, True

    def jacobian(self, x: Array, wanted: list[int]) -> Array:
        """The derivatives, of shape (rows of x, modes, `wanted` columns), from one batch."""
        g = self.function(x)
        slopes = np.full((*g.shape, len(wanted)), np.nan)
        defined = np.isfinite(g).any(axis=1)
        if defined.any() and wanted:
            x, g = x[defined], g[defined]
            self.measure_at(x[np.isfinite(g).sum(axis=1).argmax()])
            found = self._slopes(x, g, wanted)
            if self._hides_rounding(x, wanted, found):
                found = self._slopes(x, g, wanted)
            slopes[defined] = found
        return slopes

    def _hides_rounding(self, x: Array, wanted: list[int], slopes: Array) -> bool:
        """Look further along the inputs that first show no slope at all in a clean model."""
        flat = slopes == 0
        if self._is_flat_checked or self.is_central or not flat.any():
            return False
        row = flat.sum(axis=(1, 2)).argmax()
        for mode in np.flatnonzero(flat[row].any(axis=1)).tolist():
            moved = np.zeros(x.shape[1])
            moved[wanted] = flat[row, mode]
            if noise := measure_flat(self._line(x[row], moved, mode)):
                self.noises[mode], self._is_flat_checked = noise, True
        has_found, self._is_flat_checked = self._is_flat_checked, True
        return has_found

    def _line(self, x: Array, signs: Array, mode: int) -> Callable[[Array], Array]:
        """A margin at distances from x. Uneven weights keep the inputs' effects from cancelling."""
        weights = 0.5 + 0.5 * (np.arange(1, len(x) + 1) * (np.sqrt(5) - 1) / 2 % 1)
        way = signs * self._inward(x) * weights * np.maximum(self.region.spreads, 1e-6 * np.abs(x))
        return lambda t: self.function(x + t[:, None] * way)[:, mode]

    def _slopes(self, x: Array, g: Array, wanted: list[int]) -> Array:
        by_mode = zip(self.noises, g.T.tolist(), strict=False)  # a model declared clean has one
        ratios = np.max([[n.at(value) / n.scale for value in own] for n, own in by_mode], axis=0)
        rows, columns = np.repeat(np.arange(len(x)), len(wanted)), np.tile(wanted, len(x))
        stencil = _Stencil(self.function, x, g, rows, columns)
        ratios = np.repeat(ratios, len(wanted))
        central = ratios > _CENTRAL
        # These shares balance the error from noise against that from a curvature of order one.
        shares = np.clip(np.where(central, np.cbrt(ratios), 2 * np.sqrt(ratios)), _LEAST, _MOST)
        steps = np.maximum(shares * self.region.spreads[columns], 1e-9 * np.abs(stencil.start))
        steps *= self._inward(x)[rows, columns]
        low, high = self.region.low[columns], self.region.high[columns]
        start, behind = stencil.start, stencil.start - steps
        leaves = (low <= start) & (start <= high) & ((behind < low) | (behind > high))
        found = stencil.slopes(steps, np.where(central, np.where(leaves, 2, -1) * steps, 0))
        # At the edge of g's domain, the neighbours lie on one side.
        for sign, among in ((1, central), (-1, True)):
            missing = ~np.isfinite(found) & np.isfinite(stencil.g)
            again = missing.any(axis=1) & among
            if again.any():
                moves = sign * steps * again
                found = np.where(missing, stencil.slopes(moves, 2 * moves * central), found)
        return found.reshape(len(x), len(wanted), -1).transpose(0, 2, 1)

    def _inward(self, x: Array) -> Array:
        """Steps point to the middle, so that they never leave an interval or a support."""
        return np.where(x > self.region.center + 0.5 * self.region.spreads, -1.0, 1.0)


class _Stencil:
    """Pairs of a row of x and a column, along each of which a slope is wanted."""

    def __init__(
        self, function: Callable[[Array], Array], x: Array, g: Array, rows: Array, columns: Array
    ) -> None:
        self.function, self.x, self.rows, self.columns = function, x, rows, columns
        self.start, self.g = x[rows, columns], g[rows]

    def slopes(self, first: Array, second: Array) -> Array:
        """The slope of the parabola through two neighbours. A move of zero means no neighbour."""
        moved = self.start + np.stack([first, second])
        moves = moved - self.start
        which, pairs = np.nonzero(moves)
        points = self.x[self.rows[pairs]]
        points[np.arange(len(pairs)), self.columns[pairs]] = moved[which, pairs]
        rises = np.full((2, *self.g.shape), np.nan)
        values = self.function(points)
        with np.errstate(all="ignore"):
            rises[which, pairs] = values - self.g[pairs]
            (a, b), (to_a, to_b) = moves[..., None], rises / moves[..., None]
            return np.where(b == 0, to_a, (b * to_a - a * to_b) / (b - a))

"""Gradients of a black box by finite differences."""

from collections.abc import Callable

import numpy as np

from optrel.arrays import Array


class Differences:
    """Forward differences, with steps taken from each input's own spread."""

    def __init__(self, function: Callable[[Array], Array], spreads: Array) -> None:
        self.function = function
        self.spreads = spreads

    def gradient(self, x: Array, wanted: list[int]) -> Array:
        """The derivatives in the `wanted` columns at each row of x. All stencils go as one batch."""
        steps = np.maximum(1e-6 * self.spreads[wanted], 1e-9 * np.abs(x[:, wanted]))
        slopes = self._one_sided(x, wanted, steps)
        # A point at the edge of g's domain has its neighbours on the other side.
        again = np.isnan(slopes).any(axis=1) & np.isfinite(self.function(x))
        if again.any():
            behind = self._one_sided(x[again], wanted, -steps[again])
            slopes[again] = np.where(np.isnan(slopes[again]), behind, slopes[again])
        return slopes

    def _one_sided(self, x: Array, wanted: list[int], steps: Array) -> Array:
        stencil = np.repeat(x[:, None, :], len(wanted) + 1, axis=1)
        moved = (slice(None), np.arange(1, len(wanted) + 1), wanted)
        stencil[moved] += steps
        values = self.function(stencil.reshape(-1, x.shape[1])).reshape(len(x), -1)
        with np.errstate(all="ignore"):
            return (values[:, 1:] - values[:, :1]) / (stencil[moved] - x[:, wanted])

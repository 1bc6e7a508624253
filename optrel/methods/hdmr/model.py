"""The surrogate in the form that the integration needs: smooth patches around design points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from optrel.arrays import Array
from optrel.methods.hdmr import frames
from optrel.methods.hdmr.component import Component
from optrel.methods.hdmr.convolution import BEYOND, index_of_sum
from optrel.methods.hdmr.cuts import Cut
from optrel.methods.hdmr.quadric import Quadric
from optrel.methods.hdmr.region import Region
from optrel.methods.hdmr.rotated import RotatedCut

Function = Callable[[Array], Array]  # of x


@dataclass(frozen=True, eq=False)
class Patch:
    """A surrogate of g, and a point u near one of its design points."""

    function: Function
    u: Array


@dataclass(frozen=True, eq=False)
class Piece:
    """A patch's components in rotated Gaussian space, at one θ."""

    function: Function
    quadric: Quadric

    @property
    def frame(self) -> frames.Frame:
        return self.quadric.frame


@dataclass(frozen=True, eq=False)
class Model:
    """A surrogate `whole` that holds everywhere, or else a rotated cut in each patch.

    `components` is `auto`, `quadratic` or `linear`. Rotated cuts were fitted around the nearest
    failure points if `sign` is 1, and around the nearest safe points if it is −1.
    """

    region: Region
    components: str
    whole: Function | None
    patches: Sequence[Patch] = ()
    sign: int = 1

    @property
    def is_sum(self) -> bool:
        """Whether its own components are independent, and are convolved as they stand."""
        independent = not self.region.transform.correlations
        return self.components == "auto" and isinstance(self.whole, Cut) and independent

    def __call__(self, x: Array) -> Array:
        """The surrogate of g. Among rotated cuts, the nearest one counts."""
        if self.whole:
            return self.whole(x)
        cuts = [p.function for p in self.patches if isinstance(p.function, RotatedCut)]
        random = self.region.random
        distances = [np.linalg.norm(cut.coordinates(x)[..., :random], axis=-1) for cut in cuts]
        return np.choose(np.argmin(distances, axis=0), [cut(x) for cut in cuts])

    def at(self, u: Array, theta: Array, function: Function | None = None) -> Array:
        with np.errstate(all="ignore"):
            return (function or self)(self.region.transform.to_x(u, theta))

    def anchored(self, theta: Array) -> Model:
        """The model with its patches moved to the design points at θ, and with any new ones."""
        if not self.whole:
            moved = [(patch, self._frame(patch, theta)) for patch in self.patches]
            return replace(self, patches=[replace(p, u=f.u) if f else p for p, f in moved])
        surface = partial(self.at, theta=theta)
        scanned = frames.scanned(surface, self.region.random)
        found = frames.frames(surface, np.vstack([*(patch.u for patch in self.patches), scanned]))
        points = [frame.u for frame in found] or [scanned[0]]
        return replace(self, patches=[Patch(self.whole, u) for u in points])

    def pieces(self, theta: Array) -> list[Piece]:
        """One for each design point that matters at θ, the nearest first."""
        found = [(p, frame) for p in self.patches if (frame := self._frame(p, theta))]
        fit = partial(Quadric.fit, points=self.region.points, linear=self.components == "linear")
        pieces = []
        for i in frames.distinct([frame.u for _, frame in found]):
            patch, frame = found[i]
            surface = partial(self.at, theta=theta, function=patch.function)
            pieces.append(Piece(patch.function, fit(surface, frame)))
        return pieces

    def index(self, theta: Array, pieces: list[Piece] | None = None) -> float:
        """Φ⁻¹ of the failure probability at θ, by FFT."""
        if self.is_sum:
            return index_of_sum(partial(self._components, theta))
        origin = np.zeros(self.region.random)
        indices = np.array([piece.quadric.index() for piece in pieces or self.pieces(theta)])
        if len(indices) == 1:
            return float(indices[0])
        is_safe = self.at(origin, theta) > 0
        if not len(indices):
            return -BEYOND if is_safe else BEYOND
        # The regions behind the design points count as independent events.
        sign = (1 if is_safe else -1) if self.whole else self.sign
        union = -sign * ndtri_exp(log_ndtr(-sign * indices).sum())
        return float(np.clip(union, -BEYOND, BEYOND))

    def extremes(self, theta: Array, low: Array, high: Array, sense: float) -> Array:
        """θ with each imprecise input where its component makes sense · g least.

        This is the fuzzy part of eq. 16, taken at the nearest design point.
        """
        theta, u = theta.copy(), self.patches[0].u
        for column in self.region.columns:
            if low[column] < high[column]:
                thetas = np.tile(theta, (129, 1))
                thetas[:, column] = np.linspace(low[column], high[column], len(thetas))
                values = sense * self.at(u, thetas, self.patches[0].function)
                if np.isfinite(values).all():
                    line = Component(thetas[:, column], values)
                    theta[column] = line.least_at(low[column], high[column])
        return theta

    def _frame(self, patch: Patch, theta: Array) -> frames.Frame | None:
        found = frames.frames(partial(self.at, theta=theta, function=patch.function), patch.u[None])
        return found[0] if found else None

    def _components(self, theta: Array, v: Array) -> Array:
        cut, random = self.whole, self.region.random
        assert isinstance(cut, Cut)
        x = self.region.transform.to_x(np.repeat(v[:, None], random, axis=1), theta)
        with np.errstate(all="ignore"):
            tables = [part(x[:, i]) for i, part in cut.components.items() if i < random]
        fixed = sum(part(x[0, i]) for i, part in cut.components.items() if i >= random)
        rows = np.array(tables or [0 * v])
        rows[0] += cut.value + fixed
        return rows

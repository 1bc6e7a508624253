"""Linear or quadratic components along the rotated axes of one design point (eq. 18-23)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.methods.hdmr.convolution import index_of_sum
from optrel.methods.hdmr.frames import Frame, Function


@dataclass(frozen=True, eq=False)
class Quadric:
    """Σ (cᵢ tᵢ + eᵢ tᵢ²), where t is v measured from the design point, at which g is zero."""

    frame: Frame
    c: Array
    e: Array

    @classmethod
    def fit(cls, surface: Function, frame: Frame, points: int, *, linear: bool) -> Quadric:
        """By least squares on `points` values along each axis, weighted by their density."""
        t = np.arange(points) - points // 2.0
        # The probability lies in a thin layer behind the limit state.
        spacing = np.append(np.ones(len(frame.u) - 1), 0.25)
        values = surface(frame.u + t[:, None, None] * (frame.axes * spacing).T)
        weights = np.exp(-0.5 * t**2)
        c = (weights * t) @ values / (weights @ t**2) / spacing
        e = (weights * t**2) @ values / (weights @ t**4) / spacing**2
        return cls(frame, c, 0 * e if linear else e)

    def index(self) -> float:
        """Φ⁻¹ of the probability that it is at most zero."""
        return index_of_sum(self._components)

    def _components(self, v: Array) -> Array:
        t = np.tile(v, (len(self.c), 1))
        t[-1] -= self.frame.beta
        if self.e[-1]:
            # Past its vertex the parabola would cross zero again, and that is no part of this
            # design point's failure region.
            vertex = -self.c[-1] / (2 * self.e[-1])
            t[-1] = np.minimum(t[-1], vertex) if vertex > 0 else np.maximum(t[-1], vertex)
        return self.c[:, None] * t + self.e[:, None] * t**2

    def beside(self, rng: np.random.Generator) -> Array:
        """The design point, and two points opposite each other where the quadric is near zero."""
        t = rng.normal(size=len(self.c) - 1)
        t *= np.sqrt(len(t) / (t @ t)) if len(t) else 1.0
        shift = np.clip(self.e[:-1] @ t**2 / self.frame.slope, -2, 2)
        offsets = np.array([[*t, shift], [*-t, shift]]) @ self.frame.axes.T
        return np.vstack([self.frame.u, self.frame.u + offsets])

"""Maps of the inputs and of g under which a Gaussian process has less to learn."""

import math
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array


@dataclass(frozen=True)
class Scaling:
    """Inputs as numbers of a size near one.

    An input that stays positive is raised to a power, with the logarithm for zero, since the
    models of engineering are often products and quotients. Below `floor` the map goes straight on.
    """

    center: Array
    width: Array
    positive: Array  # the columns that take a power
    floor: Array

    @classmethod
    def of(cls, typical: Array, least: Array) -> "Scaling":
        """From a sample of the inputs, and the lowest value that each is likely to take."""
        center = np.median(typical, axis=0)
        width = 3 * typical.std(axis=0)
        positive = np.flatnonzero(least > 0)
        width[positive] = 3 * np.log(typical[:, positive]).std(axis=0)
        width[np.ptp(typical, axis=0) == 0] = np.inf
        return cls(center, width, positive, least[positive] / 2)

    def __call__(self, x: Array, powers: Array | float = 1.0) -> Array:
        z = x - self.center
        if self.positive.size:
            own = x[:, self.positive]
            held = np.maximum(own, self.floor)
            powers = np.where(powers == 0, 1e-12, powers)
            grown = np.expm1(powers * np.log(held / self.center[self.positive]))
            z[:, self.positive] = grown / powers + (1 + grown) * (own / held - 1)
        return z / self.width


@dataclass(frozen=True)
class Squeeze:
    """y = asinh((g − shift) / knee), moved so that it keeps the sign of g.

    It is linear for a wide knee, and a logarithm for a narrow one that lies beside the values.
    """

    shift: float
    knee: float

    def __call__(self, g: Array) -> Array:
        return np.arcsinh((g - self.shift) / self.knee) + math.asinh(self.shift / self.knee)

    def log_slope(self, g: Array) -> Array:
        return -np.log(np.hypot(g - self.shift, self.knee))

    def inverse(self, y: Array) -> Array:
        turned = np.clip(y - math.asinh(self.shift / self.knee), -200, 200)
        return self.shift + self.knee * np.sinh(turned)

"""The kriging model of one margin, with a band that is calibrated on its own misses."""

import math

import numpy as np

from optrel.arrays import Array
from optrel.methods.kriging.process.likelihood import Likelihood
from optrel.methods.kriging.process.posterior import Process
from optrel.methods.kriging.process.warps import Scaling

Z95 = 1.96
_FIRST_MISSES = (3.0, 3.0)  # in deviations; a new model has to earn a narrow band
_WORST_MISS = 6.0  # one surprise must not widen the band for long
_SMALL_MISS = 0.03  # of the margin's spread


class MarginModel:
    """The band is widened by as much as the model has lately been wrong about new points."""

    process: Process

    def __init__(self, scaling: Scaling) -> None:
        self._likelihood = Likelihood(scaling)
        self._misses = list(_FIRST_MISSES)
        self.band = _FIRST_MISSES[0] * Z95  # deviations on each side of the mean

    def at(self, x: Array, shift: float) -> Array:
        """A number with the sign of the margin: the mean, moved by `shift` times the band."""
        if not shift:
            return self.process.mean(x)
        mean, deviation = self.process.predict(x)
        return mean + shift * self.band * deviation

    def calibrate(self, x: Array, g: Array, known: int) -> bool:
        """Note the misses at new points. False if one lay far outside the band.

        A miss counts only where it is as large as the margin itself.
        """
        mean, deviation = self.process.predict(x)
        y = self.process.prior.y(g)
        misses = np.abs(y - mean) / deviation
        matters = np.abs(y - mean) > _SMALL_MISS + np.abs(y)
        is_expected = not ((misses > 2 * self.band) & matters).any()
        self._misses += np.minimum(misses, _WORST_MISS).tolist()
        recent = np.array(self._misses[-max(8, len(g), known // 6) :])
        self.band = Z95 * max(1.0, math.sqrt(np.mean(recent**2)))
        return is_expected

    def is_far_below(self, x: Array, g: Array) -> Array:
        """Which of these values fail, and lie far below the band."""
        with np.errstate(all="ignore"):
            return (g < 0) & (self.process.prior.y(g) < self.at(x, -2) - _SMALL_MISS)

    def fit(self, x: Array, g: Array) -> None:
        self.process = Process(self._likelihood.fit(x, g), x, g)

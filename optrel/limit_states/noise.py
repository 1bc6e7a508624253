"""How far a black box's values can be trusted, from a few of them along one line.

Rounding shows in their digits. Other noise is what a polynomial of low degree leaves over, as in
Moré and Wild (2011).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from optrel.arrays import Array

# Distances in spreads. They are irregular, so that a linear model's values do not look rounded
# and a ripple is not met in phase.
_NEAR = 3e-3 * np.sqrt([0, 1.13, 3.71, 9.83, 15.29])
_MORE = 3e-3 * np.sqrt([26.9, 35.3])
_FAR = np.sqrt([0.0071, 0.21])
_CLEAN = 1e-11  # noise over scale, below which the smallest step does no harm
_DIGITS = 12  # a value with more significant digits was not rounded for print


@dataclass(frozen=True)
class Noise:
    """`level` is the error of a value of about `size`. g changes by about `scale` in a spread.

    `quantum` is the last decimal place of a model that rounds, and else zero.
    """

    level: float = 0.0
    scale: float = 1.0
    size: float = 0.0
    quantum: float = 0.0

    def at(self, value: float) -> float:
        """The error of this value. A model that prints so many digits has more in larger ones."""
        if not self.quantum or not self.size < abs(value) < math.inf:
            return self.level
        digits = Decimal(repr(value)).normalize().as_tuple()
        if len(digits.digits) > _DIGITS:
            return self.level
        decades = math.floor(math.log10(abs(value))) - math.floor(math.log10(self.size))
        return max(self.level, min(10.0 ** int(digits.exponent), self.quantum * 10**decades) / 2)

    def sentence(self) -> str:
        """What a result says of it."""
        cause = (
            f"The model's values are rounded, in steps of {self.quantum:g}"
            if self.quantum == 2 * self.level
            else f"The model's values have noise of about {self.level:.1g}"
        )
        return f"{cause}, so slopes come from wider, central differences."


def measure(along: Callable[[Array], Array], declared: float | None = None) -> Noise | None:
    """The noise of g, which `along` gives at distances from a point. None where it is undefined.

    It takes four new values of a clean or a rounded model, and six of any other.
    """
    t = _NEAR if declared is None else np.array([0, _FAR[0]])
    g = along(t)
    if not np.isfinite(g).all():
        return None
    if declared is not None:
        return Noise(declared, max(_slope(t, g), declared / t[-1]) or 1.0)
    flat = np.ptp(g) == 0
    if flat or not (_quantum(g) or _left_over(t, g, 3) <= _CLEAN * _slope(t, g)):
        more = _FAR if flat else _MORE
        t, g = np.append(t, more), np.append(g, along(more))
        t, g = t[np.isfinite(g)], g[np.isfinite(g)]
    quantum = _quantum(g)
    # Beside a plateau there is a slope, not noise.
    scatter = 0.0 if flat or len(t) <= len(_NEAR) else _scatter(t, g)
    if quantum and not flat:  # a noisy model may round as well
        scatter = min(_left_over(t, g, 2), _left_over(t, g, 3))
        scatter *= scatter > 3 * quantum
    level = max(quantum / 2, 2 * scatter)
    scale = max(_slope(t, g), level / t[-1])
    if level <= 2 * _CLEAN * scale:
        return Noise()
    return Noise(level, scale, float(np.abs(g).max()), quantum)


def measure_flat(along: Callable[[Array], Array]) -> Noise | None:
    """The rounding that makes g look flat along a line, from two new values. None if it is flat.

    In a capacity minus a coarsely rounded load effect, only the second part stands still.
    """
    t = np.append(0, _FAR)
    g = along(t)
    quantum = _quantum(g) if np.isfinite(g).all() and len(set(g)) == len(g) else 0.0
    return Noise(quantum / 2, _slope(t, g), math.inf, quantum) if quantum else None


def _slope(t: Array, g: Array) -> float:
    return float(np.ptp(g) / t[-1])


def _quantum(g: Array) -> float:
    """The largest power of ten of which all differences are multiples, or zero.

    Differences are taken, so that a limit minus a rounded output shows too.
    """
    steps, fuzz = np.abs(g - g[0]), 2 * np.spacing(np.abs(g).max())
    if not steps.any():
        return 0.0
    for exponent in range(math.ceil(math.log10(steps.max())), -300, -1):
        counts = steps / 10.0**exponent
        if fuzz > 1e-4 * 10.0**exponent or counts.max() > 1e10:
            break
        if counts.max() > 0.5 and np.abs(counts - np.round(counts)).max() < 1e-4:
            return 10.0**exponent
    return 0.0


def _left_over(t: Array, g: Array, degree: int) -> float:
    """The standard deviation of g about the polynomial that fits it best."""
    basis = np.linalg.qr(np.vander((t - t.mean()) / np.ptp(t), degree + 1), "complete").Q
    rest = (g - g[0]) @ basis[:, degree + 1 :]
    return math.hypot(*rest) / math.sqrt(len(rest))


def _scatter(t: Array, g: Array) -> float:
    """The deviation of noise, less what curvature or one kink can explain."""
    second, third, fourth = (_left_over(t, g, degree) for degree in (2, 3, 4))
    if third < second / 20 and fourth < third / 20:
        return _left_over(t, g, len(t) - 2)
    kinked = min(_left_over(t[part], g[part], 2) for part in (slice(4), slice(-4, None)))
    return kinked if kinked < 3e-4 * third else third

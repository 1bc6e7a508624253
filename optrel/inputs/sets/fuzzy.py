"""Intervals and fuzzy numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from optrel.errors import InputError
from optrel.inputs.numbers import finite, listed, vector


@dataclass(frozen=True)
class Interval:
    """A quantity known only to lie in a range.

    Parameters
    ----------
    low, high : float
        The ends, which may coincide.

    Examples
    --------
    >>> Interval(36, 44).cut(0.5)
    (36.0, 44.0)
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, finite(f"an interval's {end} end", getattr(self, end)))
        if self.low > self.high:
            raise InputError(
                f"an interval must have low <= high, not [{self.low:g}, {self.high:g}]"
            )
        _check_width(self.low, self.high)

    def cut(self, alpha: float) -> tuple[float, float]:
        """The interval itself, at every level."""
        return self.low, self.high


@dataclass(frozen=True, init=False, repr=False)
class Fuzzy:
    """A fuzzy number: nested ranges, which narrow as their level α rises from 0 to 1.

    The cut of a triangle is::

        [a + α (b − a), c − α (c − b)]

    Parameters
    ----------
    a, b, c : float
        The lowest, the most plausible and the highest value.
    d : float, optional
        Makes a trapezoid: all of [b, c] is most plausible, and d is the highest value.

    Examples
    --------
    >>> Fuzzy(36, 40, 44).cut(0.5)
    (38.0, 42.0)
    """

    cuts: tuple[tuple[float, float, float], ...]

    def __init__(self, a: float, b: float, c: float, d: float | None = None) -> None:
        points = vector("a fuzzy number", (a, b, c) if d is None else (a, b, c, d))
        if any(left > right for left, right in pairwise(points)):
            shown = ", ".join(f"{point:g}" for point in points)
            raise InputError(f"the points of a fuzzy number must rise, and ({shown}) do not")
        _check_width(points[0], points[-1])
        cuts = ((0.0, points[0], points[-1]), (1.0, points[1], points[-2]))
        object.__setattr__(self, "cuts", cuts)

    @classmethod
    def from_cuts(cls, cuts: Iterable[Sequence[float]]) -> Fuzzy:
        """From rows (alpha, low, high), joined by straight lines. Levels 0 and 1 are needed."""
        table = listed("a table of cuts", cuts)
        rows = sorted(vector("a cut (alpha, low, high)", row, 3) for row in table)
        if not rows or rows[0][0] != 0 or rows[-1][0] != 1:
            raise InputError("the levels of a table of cuts must run from alpha 0 to alpha 1")
        for alpha, low, high in rows:
            if low > high:
                raise InputError(f"the cut at alpha {alpha:g} has low {low:g} above high {high:g}")
        for outer, inner in pairwise(rows):
            if outer[0] == inner[0]:
                raise InputError(f"a table of cuts has two rows at alpha {inner[0]:g}")
            if inner[1] < outer[1] or inner[2] > outer[2]:
                raise InputError(
                    f"cuts must be nested, but the one at alpha {inner[0]:g} "
                    f"reaches outside the one at alpha {outer[0]:g}"
                )
        _check_width(*rows[0][1:])
        number = cls.__new__(cls)
        object.__setattr__(number, "cuts", tuple(rows))
        return number

    def cut(self, alpha: float) -> tuple[float, float]:
        """The values whose membership is at least `alpha`; at 0, the closed support."""
        if len(self.cuts) == 2 and 0 <= alpha < 1:
            (_, a, d), (_, b, c) = self.cuts
            return min(a + alpha * (b - a), b), max(d + alpha * (c - d), c)
        levels, lows, highs = zip(*self.cuts, strict=True)
        return float(np.interp(alpha, levels, lows)), float(np.interp(alpha, levels, highs))

    def __repr__(self) -> str:
        if len(self.cuts) > 2:
            return f"Fuzzy.from_cuts({list(self.cuts)})"
        (_, a, d), (_, b, c) = self.cuts
        return f"Fuzzy{(a, b, d) if b == c else (a, b, c, d)}"


def _check_width(low: float, high: float) -> None:
    if math.isinf(high - low):
        raise InputError(f"the range from {low:g} to {high:g} is too wide to compute with")

"""Finite random sets: bodies of evidence."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from optrel import limits
from optrel.errors import InputError
from optrel.inputs.measurements import Measurements, measurements
from optrel.inputs.notes import noted, notes_of
from optrel.inputs.numbers import finite, listed, names_of, repetitions, share, vector
from optrel.inputs.sets.fuzzy import Fuzzy, Interval

Box = tuple[tuple[float, float], ...]


@dataclass(frozen=True, init=False)
class RandomSet:
    """A body of evidence: ranges, each with the probability that it holds the true value.

    The ranges are its focal sets. The probability of a set A is then bounded by::

        belief = Σ mass of the ranges inside A,  plausibility = Σ mass of those that meet A

    Parameters
    ----------
    focal_sets : sequence of (low, high, mass)
        They may overlap, and their masses sum to one.

    Examples
    --------
    >>> RandomSet([(17, 24, 0.4), (20, 26, 0.6)]).cut(0)
    (17.0, 26.0)
    """

    focal_sets: tuple[tuple[float, float, float], ...]

    def __init__(self, focal_sets: Iterable[Sequence[float]]) -> None:
        rows = [vector("a focal set (low, high, mass)", row, 3) for row in _rows(focal_sets)]
        masses = _masses([row[2] for row in rows])
        kept = tuple((*_ends(row[:2]), m) for row, m in zip(rows, masses, strict=True) if m > 0)
        object.__setattr__(self, "focal_sets", kept)

    @staticmethod
    def from_data(
        values: Any,
        lower: float,
        upper: float,
        *,
        confidence: float = 0.95,
        maximum_of: float = 1,
        counts: Any = None,
        column: Any = None,
    ) -> "Empirical":
        """Every CDF within the exact Kolmogorov-Smirnov band of the measurements.

        It assumes no family, and so it cannot bound a small probability: the band abs(F − Fₙ) ≤ d
        leaves the mass d, about 1.36/√n at 95%, free to lie at `lower` or at `upper`.

        Parameters
        ----------
        values : list, array or column of pandas
        lower, upper : float
            The least and the greatest value that the variable can have.
        confidence : float
            The probability that the band holds the whole true CDF.
        counts, column : optional
            As for the families of distributions.
        maximum_of : float
            For the largest of n independent repetitions.

        Examples
        --------
        >>> band = RandomSet.from_data([31.2, 28.4, 35.0, 29.9], 0, 100)
        >>> round(sum(mass for low, high, mass in band.focal_sets if low == 0), 3)
        0.624
        """
        ends = finite("lower", lower), finite("upper", upper)
        data = measurements(values, counts=counts, column=column)
        return Empirical(data, *ends, share("confidence", confidence), repetitions(maximum_of))

    def cut(self, alpha: float) -> tuple[float, float]:
        """The hull of the focal sets, at every level."""
        return min(row[0] for row in self.focal_sets), max(row[1] for row in self.focal_sets)


class Empirical(RandomSet):
    """The quantile intervals of a Kolmogorov-Smirnov band, with the record of its data."""

    fit: dict[str, Any]
    warnings: list[str]

    def __init__(
        self, data: Measurements, lower: float, upper: float, confidence: float, repeats: float
    ) -> None:
        from scipy import stats

        if lower >= upper:
            raise InputError(f"lower must lie below upper, but they are {lower:g} and {upper:g}")
        why = "is a run-out, or has only limits, which an empirical band cannot take"
        data.refuse(~data.is_exact, why)
        outside = (data.values < lower) | (data.values > upper)
        data.refuse(outside, f"lies outside lower and upper, [{lower:g}, {upper:g}]")
        count, (values, places) = data.count(), np.unique(data.values, return_inverse=True)
        width = float(stats.kstwo.ppf(confidence, count))
        steps = np.r_[0, np.cumsum(np.bincount(places, data.counts))] / count
        edges = np.unique(np.clip(np.r_[0, steps - width, steps + width, 1], 0, 1))
        middles = (edges[1:] + edges[:-1]) / 2
        ordered = np.r_[lower, values, upper]
        ends = ordered[np.searchsorted(steps, [middles - width, middles + width])]
        # Equal values give equal intervals, which become one focal set.
        intervals, places = np.unique(ends.T, axis=0, return_inverse=True)
        super().__init__(np.c_[intervals, np.bincount(places, np.diff(edges**repeats))].tolist())
        self.fit = {"distribution": "empirical", **data.record(), "confidence": confidence}
        self.fit |= {"estimates": {}, "ranges": {}, "half_width": width}
        self.warnings = [
            *data.notes,
            f"An empirical band cannot bound a small probability: {count:,} values leave a mass of "
            f"{width:.2g} free to lie at `lower` or `upper`. Fit a family to reach into a tail.",
        ]


Imprecise: TypeAlias = Interval | Fuzzy | RandomSet


@dataclass(frozen=True, init=False)
class JointRandomSet:
    """A random set of boxes over several quantities, which it declares.

    Parameters
    ----------
    names : sequence of str
        Each serves as an input of g, or as the parameter of a distribution that mentions it.
    focal_sets : sequence
        Each is ([(low, high) for each name], mass).

    Examples
    --------
    >>> boxes = [([(0, 1), (1, 2)], 0.6), ([(1, 2), (2, 3)], 0.4)]
    >>> evidence = JointRandomSet(["mu", "sigma"], boxes)
    >>> evidence.marginal("mu").focal_sets
    ((0.0, 1.0, 0.6), (1.0, 2.0, 0.4))
    """

    names: tuple[str, ...]
    focal_sets: tuple[tuple[Box, float], ...]

    def __init__(self, names: Sequence[str], focal_sets: Iterable[Sequence[Any]]) -> None:
        declared = names_of("the names of a joint random set", names)
        boxes, weights = [], []
        for row in _rows(focal_sets):
            parts = listed("a joint focal set", row)
            sides = listed("a focal box", parts[0]) if len(parts) == 2 else []
            if not sides or len(sides) != len(declared):
                raise InputError(
                    f"each joint focal set is (box, mass), where the box has one (low, high) "
                    f"for each of: {', '.join(declared)}"
                )
            boxes.append(tuple(_ends(vector("a side of a focal box", s, 2)) for s in sides))
            weights.append(finite("a mass", parts[1]))
        kept = tuple((box, m) for box, m in zip(boxes, _masses(weights), strict=True) if m > 0)
        object.__setattr__(self, "names", declared)
        object.__setattr__(self, "focal_sets", kept)

    def marginal(self, name: str) -> RandomSet:
        """The focal intervals of one of the quantities."""
        index = self.names.index(name)
        focal_sets = [(*box[index], mass) for box, mass in self.focal_sets]
        return noted(RandomSet(focal_sets), notes_of(self))


def _rows(focal_sets: Any) -> list[Any]:
    rows = listed("the focal sets", focal_sets)
    if not 1 <= len(rows) <= limits.FOCAL_SETS:
        raise InputError(
            f"a random set needs from 1 to {limits.FOCAL_SETS:,} focal sets, not {len(rows):,}"
        )
    return rows


def _ends(ends: Sequence[float]) -> tuple[float, float]:
    return Interval(*ends).cut(0)


def _masses(masses: list[float]) -> list[float]:
    if min(masses) < 0 or max(masses) > 1:
        wrong = min(masses) if min(masses) < 0 else max(masses)
        raise InputError(f"a mass must lie between 0 and 1, not {wrong:g}")
    total = math.fsum(masses)
    if abs(total - 1) > 2e-6:  # room for thirds that were written with six digits
        raise InputError(f"the masses of a random set must sum to 1, not {total:.7g}")
    return [mass / total for mass in masses]

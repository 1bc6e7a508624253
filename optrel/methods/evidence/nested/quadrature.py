"""Integrals over standard normal variables, one variable to a layer."""

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.estimators import roots
from optrel.methods.evidence.nested import lines
from optrel.methods.evidence.nested.effort import Effort
from optrel.methods.evidence.nested.layer import Layer
from optrel.methods.evidence.nested.margin import Margin
from optrel.methods.evidence.nested.suprema import FARTHEST

REACHES = (6.0, 10.0, FARTHEST)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 12  # between Simpson's rule and its halves
_QUARTERS = np.linspace(0, 1, 5)


class Widening(Layer):
    """The outermost integral: it goes further out for the states whose probability is tiny."""

    def __init__(self, margin: Margin, inner: Layer, reaches: tuple[float, ...]) -> None:
        self.margin, self.inner, self.reaches, self.cost = margin, inner, reaches, inner.cost

    def values(self, states: Array) -> Array:
        found, rows = np.zeros(states.shape[1]), np.arange(states.shape[1])
        for reach in self.reaches:
            self.margin.reach = reach
            found[rows] = self.inner(states[:, rows])
            rows = rows[found[rows] < 1e4 * ndtr(-reach)]
        return found


class _Axis(Layer):
    def __init__(self, margin: Margin, row: int, inner: Layer, effort: Effort) -> None:
        self.margin, self.row, self.inner, self.effort = margin, row, inner, effort

    def _function(self, states: Array) -> roots.Function:
        rows = np.array([self.row])
        return lambda which, places: self.inner.along(states[:, which], rows, places[..., None])


class Line(_Axis):
    """The probability that a margin fails, over one variable."""

    def __init__(self, margin: Margin, row: int, inner: Layer, effort: Effort) -> None:
        super().__init__(margin, row, inner, effort)
        self.width = len(self._grid(REACHES[1])) / 4
        self.cost = (len(self._grid(REACHES[0])) + 6) * inner.cost

    def _grid(self, reach: float) -> Array:
        monotone = self.margin.trends(reach)[self.row]
        return lines.nodes(reach, 3.0 if monotone else self.effort.spacing)

    def values(self, states: Array) -> Array:
        grid, tolerance = self._grid(self.margin.reach), self.effort.tolerance / 10
        found = lines.stretches(self._function(states), states.shape[1], grid, tolerance)
        return lines.masses(found) + lines.beyond(found)


class Panels(_Axis):
    """The mean of a probability over one variable, by Boole's rule on panels that are halved."""

    def __init__(self, margin: Margin, row: int, inner: Layer, effort: Effort) -> None:
        super().__init__(margin, row, inner, effort)
        self.width = 4 * len(lines.nodes(REACHES[0], effort.spacing)) + 20
        self.cost = self.width * inner.cost

    def values(self, states: Array) -> Array:
        function, count = self._function(states), states.shape[1]
        edges = np.tile(lines.nodes(self.margin.reach, self.effort.spacing), (count, 1))
        scan = function(np.arange(count), edges)
        roots.deepen(function, edges, scan, -1.0, _hides_a_peak)
        line = np.repeat(np.arange(count), edges.shape[1] - 1)
        low, width = edges[:, :-1].ravel(), np.diff(edges).ravel()
        f = np.zeros((len(line), 5))
        f[:, 0], f[:, 4] = scan[:, :-1].clip(0, 1).ravel(), scan[:, 1:].clip(0, 1).ravel()
        # A panel whose whole weight is nothing beside the others' share needs no inner nodes.
        weight = roots.normal_mass(low, low + width)
        least = np.bincount(line, weight * np.minimum(f[:, 0], f[:, 4]), count)
        kept = weight > 0.01 * self.effort.tolerance * least[line]
        line, low, width, f = line[kept], low[kept], width[kept], f[kept]
        f[:, 1:4] = function(line, low[:, None] + width[:, None] * _QUARTERS[1:4]).clip(0, 1)
        total = self._refined(function, count, line, low, width, f)
        return np.where(total > 0, total, scan.max(axis=1).clip(None, 0))

    def _refined(
        self, function: roots.Function, count: int, line: Array, low: Array, width: Array, f: Array
    ) -> Array:
        settled = np.zeros(count)
        while True:
            places = low[:, None] + width[:, None] * _QUARTERS
            weighted = f * np.exp(-0.5 * places**2) * (width[:, None] / np.sqrt(2 * np.pi))
            parts = weighted @ _BOOLE
            total = settled + np.bincount(line, parts, count)
            rough = abs(weighted @ _FOURTH_DIFFERENCE) > self.effort.tolerance * total[line]
            rough &= width > 1e-7
            if not rough.any():
                return np.minimum(total, 1.0)
            settled += np.bincount(line[~rough], parts[~rough], count)
            line, low, width, f = line[rough], low[rough], width[rough] / 2, f[rough]
            nine = np.empty((len(line), 9))
            nine[:, ::2] = f
            nine[:, 1::2] = function(line, places[rough, :4] + width[:, None] / 4).clip(0, 1)
            line, low, width = np.tile(line, 2), np.r_[low, low + width], np.tile(width, 2)
            f = np.vstack([nine[:, :5], nine[:, 4:]])


def _hides_a_peak(left: Array, middle: Array, right: Array) -> Array:
    """For negated probabilities: a sharp peak, or no failure yet but a margin that dips."""
    sharp = (np.maximum(left, right) > 0.1 * middle) & (middle > -0.01)
    return np.where(middle < 0, sharp, roots.may_cross(left, middle, right))


def quadrature(margin: Margin, rows: Array, inner: Layer, effort: Effort) -> Layer:
    """The integral over these rows of u. One in which g is monotone goes innermost."""
    monotone = abs(margin.trends(REACHES[0])[rows])
    for row in rows[np.argsort(monotone, kind="stable")][::-1]:
        inner = (Line if inner.is_margin else Panels)(margin, row, inner, effort)
    return inner

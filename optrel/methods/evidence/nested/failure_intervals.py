"""One random model variable: where it fails is found once, and serves all its parameters."""

from collections.abc import Callable
from functools import cache

import numpy as np

from optrel.arrays import Array
from optrel.estimators import roots
from optrel.methods.evidence.nested import lines
from optrel.methods.evidence.nested.axis import Axis
from optrel.methods.evidence.nested.effort import Effort
from optrel.methods.evidence.nested.layer import Layer, Leaf
from optrel.methods.evidence.nested.margin import HUGE
from optrel.methods.evidence.nested.quadrature import REACHES, Line


class _Undefined(Exception):
    pass


class Stretches(Layer):
    """The value of `choose`(probability), a layer that chooses the variable's parameters.

    The ends of the failing stretches, and the continuation, travel in further rows of the states.
    """

    def __init__(self, axis: Axis, effort: Effort, choose: Callable[[Layer], Layer]) -> None:
        margin = axis.margin
        self.axis, self.effort = axis, effort
        self.shared = choose(_Mass(axis))
        self.plain = choose(Line(margin, axis.row, margin, effort))
        self._grid = cache(
            lambda reach: axis.grid(
                reach, 3.0 if margin.trends(reach)[axis.row] else effort.spacing / 2
            )
        )
        self.width = len(self._grid(REACHES[0]))
        self.cost = self.width + 10 + self.shared.cost

    def values(self, states: Array) -> Array:
        axis, count = self.axis, states.shape[1]
        grid = self._grid(axis.margin.reach)
        numbers, rows = np.arange(float(len(grid))), np.array([axis.row])

        def function(which: Array, places: Array) -> Array:
            axis.margin.evaluator.count(places.size)
            own = np.interp(places, numbers, grid)[..., None]
            found = axis.unshaped.along(states[:, which], rows, own)
            if np.isnan(found).any():
                raise _Undefined
            return found.clip(-HUGE, HUGE)

        try:
            found = lines.stretches(function, count, numbers, self.effort.tolerance / 100)
        except _Undefined:  # whether that matters depends on the parameters
            return self.plain(states)
        rank = np.arange(len(found.line)) - np.searchsorted(found.line, found.line)
        ends = np.full((rank.max(initial=0) + 1, 2, count), np.inf)
        finite = np.interp(found.ends, numbers, grid)
        ends[rank, :, found.line] = np.where(np.isinf(found.ends), found.ends, finite)
        return self.shared(np.vstack([states, lines.beyond(found), ends.reshape(-1, count)]))


class _Mass(Leaf):
    """The probability of the stretches that a state carries, at its parameters."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self.cost = axis, axis.margin.cost_of_algebra

    def along(self, states: Array, rows: Array, points: Array) -> Array:
        self.axis.margin.evaluator.count(0)
        values, first = self._rows(states, rows, points), len(self.axis.margin.keys)
        scores = self.axis.scores(states[first + 1 :, :, None], values)
        found = roots.normal_mass(scores[::2], scores[1::2]).sum(axis=0) + values[first]
        return np.broadcast_to(found, points.shape[:2])

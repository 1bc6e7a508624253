"""One random model variable: where it fails is found once, and serves all its parameters.

In the variable's own units, g does not depend on those parameters.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from optrel.algebra.graph import substitute, symbol
from optrel.arrays import Array
from optrel.estimators import roots
from optrel.methods.evidence.nested import boxes, lines
from optrel.methods.evidence.nested.choices import Goal
from optrel.methods.evidence.nested.layer import Layer, Leaf
from optrel.methods.evidence.nested.margin import HUGE, Formula, Margin
from optrel.methods.evidence.nested.quadrature import REACHES, Line


class _Undefined(Exception):
    pass


def in_own_units(margin: Margin, row: int) -> Formula:
    """The margin of states in which this row of u holds the random variable itself."""
    inputs = margin.inputs | {margin.keys[row][1]: symbol(margin.keys[row])}
    return Formula(substitute(margin.evaluator.graph, inputs) - symbol("y"), margin.keys)


class Stretches(Layer):
    """The value of `choose`(probability), a layer that chooses the parameters of u's `row`.

    The ends of the failing stretches, and the continuation, travel in further rows of the states.
    """

    def __init__(
        self, margin: Margin, row: int, goal: Goal, choose: Callable[[Layer], Layer]
    ) -> None:
        self.margin, self.row, self.goal = margin, row, goal
        self.formula, self._grid = in_own_units(margin, row), cache(self._values_to_scan)
        self.shared = choose(_Mass(margin, margin.keys[row][1]))
        self.plain = choose(Line(margin, row, margin, goal.effort))
        self.width = len(self._grid(REACHES[0]))
        self.cost = self.width + 10 + self.shared.cost

    def _values_to_scan(self, reach: float) -> Array:
        """They cover the variable's range for parameters from all over the cut."""
        margin, goal = self.margin, self.goal
        quantile = Formula(margin.inputs[margin.keys[self.row][1]], margin.keys)
        rows = margin.rows_in(quantile.graph)
        rows = rows[rows < margin.size]
        spread = boxes.place(goal.low[rows], goal.high[rows], boxes.design(len(rows), (9, 5, 3)))
        states = margin.blank(len(spread))
        states[rows] = margin.space(rows).inside(spread, margin.alpha).T
        u = lines.nodes(reach, 3.0 if margin.trends(reach)[self.row] else goal.effort.spacing / 2)
        every = quantile.along(
            states, np.array([self.row]), np.tile(u[:, None], (len(spread), 1, 1))
        )
        every = np.unique(every[np.isfinite(every)])
        picks = np.linspace(0, len(every) - 1, len(u)).round().astype(int)
        # Where the distributions lie far apart, their own nodes leave gaps between them.
        medians = quantile(states)
        return np.union1d(every[picks], np.linspace(medians.min(), medians.max(), len(u) // 3))

    def values(self, states: Array) -> Array:
        count, grid = states.shape[1], self._grid(self.margin.reach)
        numbers, rows = np.arange(float(len(grid))), np.array([self.row])

        def function(which: Array, places: Array) -> Array:
            self.margin.evaluator.count(places.size)
            own = np.interp(places, numbers, grid)[..., None]
            found = self.formula.along(states[:, which], rows, own)
            if np.isnan(found).any():
                raise _Undefined
            return found.clip(-HUGE, HUGE)

        try:
            found = lines.stretches(function, count, numbers, self.goal.effort.tolerance / 100)
        except _Undefined:  # whether that matters depends on the parameters
            return self.plain(states)
        rank = np.arange(len(found.line)) - np.searchsorted(found.line, found.line)
        ends = np.full((rank.max(initial=0) + 1, 2, count), np.inf)
        finite = np.interp(found.ends, numbers, grid)
        ends[rank, :, found.line] = np.where(np.isinf(found.ends), found.ends, finite)
        return self.shared(np.vstack([states, lines.beyond(found), ends.reshape(-1, count)]))


class _Mass(Leaf):
    """The probability of the stretches that a state carries, at its parameters."""

    def __init__(self, margin: Margin, name: str) -> None:
        self.margin, self.name, self.cost = margin, name, margin.cost_of_algebra

    def along(self, states: Array, rows: Array, points: Array) -> Array:
        self.margin.evaluator.count(0)  # which lets a time limit end the search
        transform, row, first = self.margin.transform, self.margin.row, len(self.margin.keys)
        values, ends = self._rows(states, rows, points), states[first + 1 :, :, None]
        if region := transform.space.regions.get(self.name):
            w = [values[row["theta", name]] for name in transform.space.groups[self.name]]
            parameters = region.coordinates.parameters(np.stack(np.broadcast_arrays(*w), -1))
        else:
            parameters = {
                key: values[row["theta", source]] if isinstance(source, str) else source
                for key, source in transform.sources[self.name].items()
            }
        with np.errstate(all="ignore"):
            u = transform.distributions[self.name].to_normal(ends, parameters)
        u = np.where(np.isinf(ends), ends, u)
        found = roots.normal_mass(u[::2], u[1::2]).sum(axis=0) + values[first]
        return np.broadcast_to(found, points.shape[:2])

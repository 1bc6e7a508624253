"""Layers that choose: the best point of a box, and the quantile intervals of a free p-box."""

import numpy as np

from optrel.algebra import derivatives
from optrel.arrays import Array
from optrel.evidence import boxes
from optrel.evidence.effort import Effort
from optrel.evidence.layer import Layer
from optrel.evidence.margin import Formula, Margin, trends_of

FARTHEST = 37.0  # standard deviations, past which a probability underflows


def pinned(low: Array, high: Array, pins: Array) -> tuple[Array, Array]:
    """Boxes shrunk to the face that is known to be best: the top for 1, the bottom for −1."""
    return np.where(pins > 0, high, low), np.where(pins < 0, low, high)


class Best(Layer):
    """The least of `sign` · inner, times `sign`, over the box that each state holds in `rows`."""

    def __init__(
        self, margin: Margin, rows: Array, inner: Layer, sign: float, pins: Array, effort: Effort
    ) -> None:
        self.margin, self.rows, self.inner, self.sign = margin, rows, inner, sign
        self.pins, self.effort, self.space = pins[rows], effort, margin.space(rows)
        self.is_margin, self.is_step = inner.is_margin, inner.is_step
        self.width = boxes.evaluations(int((self.pins == 0).sum()), effort)
        self.cost = self.width * inner.cost

    def values(self, states: Array) -> Array:
        ends = states[self.rows].T, states[self.rows + self.margin.size].T

        def function(which: Array, points: Array) -> Array:
            inside = self.space.inside(points) if self.space.ellipsoids else points
            return self.sign * self.inner.along(states[:, which], self.rows, inside)

        kinked = self.is_margin and self.margin.slopes is not None
        kinked = kinked and not self.margin.evaluator.is_smooth
        found = boxes.minimise(function, *pinned(*ends, self.pins), self.effort, kinked=kinked)
        return self.sign * found.values


class Quantiles(Layer):
    """Gives each free p-box the range of its quantile at the state's u, over its parameters."""

    def __init__(self, margin: Margin, rows: Array, inner: Layer, effort: Effort) -> None:
        self.margin, self.inner = margin, inner
        self.is_margin, self.is_step, self.cost = inner.is_margin, inner.is_step, inner.cost
        self.ends: dict[int, list[Best]] = {}
        for row in rows:
            graph = margin.transform.graphs[margin.names[row]]
            own = margin.rows_in(graph)
            own = own[own < margin.size]
            slopes = derivatives.gradient(graph)
            trends = trends_of(graph, slopes, margin.ranges(FARTHEST), margin.keys)
            trends *= not margin.space(own).ellipsoids
            quantile = Formula(graph, margin.keys)
            self.ends[row] = [
                Best(margin, own, quantile, sign, -sign * trends, effort) for sign in (1, -1)
            ]

    def values(self, states: Array) -> Array:
        states = states.copy()
        for row, (least, most) in self.ends.items():
            if least.cost + most.cost == 2:
                states[[row, row + self.margin.size]] = least(states), most(states)
                continue
            # An interval depends on one u and a few parameters, which many states share.
            own = np.r_[self.margin.row["u", self.margin.names[row]], least.rows]
            own = np.r_[own, own[1:] + self.margin.size]
            keys = np.ascontiguousarray(states[own].T).view(f"V{8 * len(own)}")[:, 0]
            _, first, back = np.unique(keys, return_index=True, return_inverse=True)
            distinct = states[:, first]
            states[[row, row + self.margin.size]] = least(distinct)[back], most(distinct)[back]
        return self.inner(states)

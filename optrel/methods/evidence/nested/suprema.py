"""Layers that choose: the best point of a box, and the quantile intervals of a free p-box."""

from dataclasses import replace

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.monotony import trends_of
from optrel.arrays import Array
from optrel.methods.evidence.nested import boxes
from optrel.methods.evidence.nested.effort import EFFORTS, Effort
from optrel.methods.evidence.nested.layer import Layer
from optrel.methods.evidence.nested.margin import Formula, Margin

FARTHEST = 37.0  # standard deviations, past which a probability underflows
# A quantile is smooth in its few parameters, and has few optima.
_GENTLE = replace(EFFORTS[0], starts=2, tolerance=1e-7)


def on_faces(low: Array, high: Array, faces: Array) -> tuple[Array, Array]:
    """Boxes shrunk to the face that is known to be best: the top for 1, the bottom for −1."""
    return np.where(faces > 0, high, low), np.where(faces < 0, low, high)


class Best(Layer):
    """The least of `sign` · inner, times `sign`, over the box that each state holds in `rows`."""

    def __init__(
        self,
        margin: Margin,
        rows: Array,
        inner: Layer,
        sign: float,
        faces: Array,
        effort: Effort,
        sign_only: bool = False,
    ) -> None:
        self.margin, self.rows, self.inner, self.sign = margin, rows, inner, sign
        self.faces, self.effort, self.space = faces[rows], effort, margin.space(rows)
        self.is_margin = inner.is_margin
        is_kinked = inner.is_margin and not margin.evaluator.is_smooth
        self.shape = boxes.Shape(is_kinked, sign_only=sign_only)
        self.width = boxes.evaluations(int((self.faces == 0).sum()), effort)
        self.cost = self.width * inner.cost

    def values(self, states: Array) -> Array:
        ends = states[self.rows].T, states[self.rows + self.margin.size].T

        def function(which: Array, points: Array) -> Array:
            inside = points if self.space.is_box else self.space.inside(points, self.margin.alpha)
            return self.sign * self.inner.along(states[:, which], self.rows, inside)

        found = boxes.minimise(
            function, *on_faces(*ends, self.faces), self.effort, shape=self.shape
        )
        return self.sign * found.values


class Quantiles(Layer):
    """Gives each free p-box the range of its quantile at the state's u, over its parameters."""

    def __init__(self, margin: Margin, rows: Array, inner: Layer, faces: Array) -> None:
        self.margin, self.inner = margin, inner
        self.is_margin, self.cost = inner.is_margin, inner.cost
        self.ends: dict[int, list[Best]] = {}
        for row in rows:
            graph = margin.transform.graphs[margin.names[row]]
            own = margin.rows_in(graph)
            own = own[own < margin.size]
            slopes = derivatives.gradient(graph)
            trends = trends_of(graph, slopes, margin.ranges(FARTHEST), margin.keys)
            trends *= margin.space(own).is_box
            quantile = Formula(graph, margin.keys)
            signs = [-faces[row]] if faces[row] else [1.0, -1.0]  # one end may be all that counts
            self.ends[row] = [Best(margin, own, quantile, s, -s * trends, _GENTLE) for s in signs]
            self.cost += sum(end.cost for end in self.ends[row]) * margin.cost_of_algebra / 2

    def values(self, states: Array) -> Array:
        states, size = states.copy(), self.margin.size
        for row, ends in self.ends.items():
            found = [end(states) for end in ends]
            states[row], states[row + size] = found[0], found[-1]
        return self.inner(states)

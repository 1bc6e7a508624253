"""One component function: g along one axis."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from optrel.arrays import Array

_CROWDED = 1e-3  # nodes nearer than this share of the axis would only amplify noise


class Component:
    """A cubic spline through the nodes that have a value. The first nodes given take precedence.

    On a `positive` axis it is a spline in log x where g is nearer to a parabola there.
    """

    def __init__(self, nodes: Array, values: Array, *, positive: bool = False) -> None:
        known = np.isfinite(values)
        self.nodes, self.values, self.positive = nodes[known], values[known], positive
        self._in_logs = (
            positive
            and len(self.nodes) > 3
            and _bend(np.log(self.nodes), self.values) < _bend(self.nodes, self.values)
        )
        knots = self._coordinate(self.nodes)
        gap, kept = _CROWDED * np.ptp(knots), [0]
        for i in range(1, len(knots)):
            if np.abs(knots[kept] - knots[i]).min() > gap:
                kept.append(i)
        kept.sort(key=knots.__getitem__)
        self._spline = CubicSpline(knots[kept], self.values[kept]) if len(kept) > 1 else None

    def __call__(self, x: Array) -> Array:
        if self._spline is None:
            return np.full(np.shape(x), self.values[0])
        return self._spline(self._coordinate(x))

    def extended(self, nodes: Array, values: Array) -> Component:
        """The component through these nodes too."""
        return Component(
            np.append(self.nodes, nodes), np.append(self.values, values), positive=self.positive
        )

    def least_at(self, low: float, high: float) -> float:
        """Where it is least between low and high: at an end, or at a root of its derivative."""
        turns = np.zeros(0) if self._spline is None else self._spline.derivative().roots()
        turns = np.exp(turns) if self._in_logs else turns
        places = np.append([low, high], turns[(low < turns) & (turns < high)])
        return float(places[np.argmin(self(places))])

    def _coordinate(self, x: Array) -> Array:
        return np.log(np.maximum(x, 1e-300)) if self._in_logs else x


def _bend(nodes: Array, values: Array) -> float:
    """How far the values are from a parabola in the nodes."""
    powers = np.vander((nodes - nodes.mean()) / np.ptp(nodes), 3)
    return float(np.linalg.norm(powers @ np.linalg.lstsq(powers, values)[0] - values))

"""One random basic variable: q(x) is tabulated once, and steers the search over its parameters.

Under irrelevance the envelope of q does not depend on the model of x (Fetz, section 2.4).
"""

import numpy as np
from scipy.special import ndtr, ndtri

from optrel.arrays import Array
from optrel.estimators import roots
from optrel.methods.evidence.nested.axis import Axis
from optrel.methods.evidence.nested.effort import Effort
from optrel.methods.evidence.nested.layer import Layer, Leaf
from optrel.methods.evidence.nested.quadrature import hides_a_peak

NODES = 400  # about as many as a table takes
_CERTAIN = 40.0  # a score past the reach of every integral


def score(q: Array) -> Array:
    """Φ⁻¹(q), kept finite."""
    return ndtri(q).clip(-_CERTAIN, _CERTAIN)


class Tabulated(Leaf):
    """Interpolates Φ⁻¹(inner) along the axis, with a table for each content of the rows `keys`."""

    def __init__(self, axis: Axis, keys: Array, inner: Layer, effort: Effort) -> None:
        self.axis, self.keys, self.inner, self.effort = axis, keys, inner, effort
        self.is_step, self.cost = inner.is_step, axis.margin.cost_of_algebra
        self._tables: dict[tuple[float, bytes], tuple[Array, Array]] = {}

    def along(self, states: Array, rows: Array, points: Array) -> Array:
        margin = self.axis.margin
        margin.evaluator.count(0)
        x, found = self.axis.quantile.along(states, rows, points), np.empty(points.shape[:2])
        _, firsts, groups = np.unique(
            states[self.keys], return_index=True, return_inverse=True, axis=1
        )
        for group, first in enumerate(firsts):
            key = margin.reach, states[self.keys, first].tobytes()
            if key not in self._tables:
                self._tables[key] = self._tabulate(states[:, first])
            own = groups == group
            found[own] = np.interp(x[own], *self._tables[key])
        return ndtr(found) + (found - found.clip(-_CERTAIN, _CERTAIN))

    def _tabulate(self, state: Array) -> tuple[Array, Array]:
        axis, reach = self.axis, self.axis.margin.reach

        def function(_: object, x: Array) -> Array:
            # Each x is reached from the parameters under which it is likeliest.
            scores = axis.scores(x.reshape(-1, 1), list(axis.members))
            best = np.nan_to_num(abs(scores), nan=np.inf).argmin(axis=1)
            states = np.repeat(state[:, None], x.size, axis=1)
            states[axis.shaping] = axis.members[axis.shaping][:, best]
            states[axis.row] = scores[np.arange(x.size), best].clip(-reach, reach)
            return self.inner(states).reshape(x.shape)

        grid = axis.grid(reach, self.effort.spacing / 2)[None]
        scan = function(None, grid)
        roots.deepen(function, grid, scan, -1.0, hides_a_peak)
        order = np.argsort(grid[0])
        x, values = grid[0, order], _scored(scan[0, order])
        rough = np.arange(len(x) - 1)
        for _ in range(14):
            middle, ends = (x[rough] + x[rough + 1]) / 2, values[[rough, rough + 1]]
            found = _scored(function(None, middle))
            x, values = np.insert(x, rough + 1, middle), np.insert(values, rough + 1, found)
            ends, found = ends.clip(-_CERTAIN, _CERTAIN), found.clip(-_CERTAIN, _CERTAIN)
            top = np.maximum(ends.max(axis=0), found)
            # An error in the score, times this, is about the relative error of q.
            leverage = np.where(top < 0, 1 - top, np.exp(-0.5 * ends.min(axis=0).clip(0) ** 2))
            is_off = abs(ends.mean(axis=0) - found) * leverage > 8 * self.effort.tolerance
            left = (rough + np.arange(len(rough)))[is_off & (top > -reach)]
            rough = np.sort(np.r_[left, left + 1])
            if not rough.size:
                break
        return x, values


def _scored(values: Array) -> Array:
    """Scores, continued as the probabilities are."""
    return score(values.clip(0, 1)) + (values - values.clip(0, 1))

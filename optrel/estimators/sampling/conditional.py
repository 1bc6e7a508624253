"""Design points given the value of a discrete variable.

g is level along such a variable, so no slope leads to the region behind one of its steps, as that
of a rare load which is present. Holding it at each of its values does.
"""

from collections.abc import Sequence

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.corners import least_norm_in
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.surface import Surface
from optrel.estimators.event import Event

_MOST_VALUES = 4  # of one variable, beside its median
_STEP = 0.1  # between the scores at which its values are looked for
_STEPS, _TOLERANCE = 8, 0.01
_CORNER_STEPS = 15


class _Held(Surface):
    """h where some coordinates are held. Each row of θ ends with their values, and NaN if free."""

    def __init__(self, surface: Surface) -> None:
        self._surface, self.geometry = surface, surface.geometry
        self.halvings, self.accuracy = surface.halvings, surface.accuracy

    def values(self, q: Array, theta: Array) -> Array:
        return self._surface.values(*self._split(q, theta))

    def slopes(self, q: Array, theta: Array) -> Array:
        return self._surface.slopes(*self._split(q, theta))

    def theta_slopes(self, q: Array, theta: Array) -> Array:
        return self._surface.theta_slopes(*self._split(q, theta))

    def _split(self, q: Array, theta: Array) -> tuple[Array, Array]:
        own, held = np.hsplit(theta, [theta.shape[1] - q.shape[1]])
        return np.where(np.isnan(held), q, held), own


def conditional_points(event: Event, modes: Sequence[Sequence[Surface]], reach: float) -> Array:
    """A point of the event for each mode and each value whose score lies within the reach."""
    held = _values(event, reach)
    rows = np.hstack([np.tile(event.theta, (len(held), 1)), held])
    origin, found = np.nan_to_num(held), [np.zeros((0, event.size))]
    if len(held):
        found.append(origin[is_inside := event.heights(origin) <= 0])
        held, rows = held[~is_inside], rows[~is_inside]
    for mode in modes if len(held) else ():
        pieces, starts = [_Held(piece) for piece in mode], np.zeros(held.shape)
        if len(pieces) == 1:
            ended = hlrf(pieces[0], starts, rows, steps=_STEPS, tolerance=_TOLERANCE)
            ends, is_found = ended.q, ended.converged
        else:  # HL-RF cannot settle at the corner of a parallel system
            ends = np.array(
                [
                    least_norm_in(pieces, q, row, _CORNER_STEPS)
                    for q, row in zip(starts, rows, strict=True)
                ]
            )
            is_found = event.heights(np.where(np.isnan(held), 1.02 * ends, held)) <= 0
        found.append(np.where(np.isnan(held), ends, held)[is_found])
    return np.vstack(found)


def _values(event: Event, reach: float) -> Array:
    """A row for each value but the median: the score nearest to zero that gives it, among NaNs."""
    transform, rows = event.run.transform, []
    scores = np.outer(np.arange(0, reach, _STEP), [1, -1]).ravel()
    for name in transform.discrete:
        x = transform.distributions[name].quantile(scores, transform.parameters(name, event.theta))
        first = np.sort(np.unique(x, return_index=True)[1])[1:]
        chosen = np.unique(np.linspace(0, len(first) - 1, _MOST_VALUES).round().astype(int))
        own = np.arange(event.size) == transform.random.index(name)
        rows += [np.where(own, score, np.nan) for score in scores[first[chosen[: len(first)]]]]
    return np.reshape(rows, (-1, event.size))

"""The least and the greatest value of a function over a cut, at many abscissas at once.

A sample of the cut gives each abscissa a start, which a compass search (Kolda, Lewis and Torczon,
2003) refines. A CDF or a quantile has few parameters and is smooth in them, so this is enough.
"""

from collections.abc import Callable

import numpy as np

from optrel.arrays import Array
from optrel.inputs.space import Space

_SAMPLE = 192
_ROUNDS = 24
_FIRST_STEP = 0.125  # of each side of the box: about the spacing of the sample


def envelope(
    function: Callable[[Array, Array], Array], points: Array, space: Space, alpha: float
) -> tuple[Array, Array]:
    """The extremes of `function(point, θ)` for each point. It broadcasts, with θ on a last axis."""
    low, high = space.box(alpha)
    column = np.reshape(points, (-1, 1))
    sample = space.sample(alpha, _SAMPLE, np.random.default_rng(0))
    starts = np.vstack([space.corners(alpha), sample])
    moves = np.vstack([np.zeros(len(low)), np.diag(high - low), np.diag(low - high)])
    rows, ends = np.arange(len(column)), []
    for sense in (1, -1):
        trials = np.broadcast_to(starts, (len(column), *starts.shape))
        steps = np.full((len(column), 1, 1), _FIRST_STEP)
        for turn in range(_ROUNDS):
            values = sense * np.broadcast_to(function(column, trials), trials.shape[:2])
            best = values.argmin(axis=1)
            if turn:
                steps[best == 0] /= 2
            trials = space.inside(
                np.clip(trials[rows, best, None] + steps * moves, low, high), alpha
            )
        ends.append(sense * values[rows, best].reshape(np.shape(points)))
    return ends[0], ends[1]

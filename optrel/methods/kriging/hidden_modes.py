"""Real calls that look for a mode which g shows only where that mode has failed.

Where g is the least of margins in different units, one with large numbers is never the least
while it is safe. No call in the safe domain can then hint at it.
"""

import numpy as np
from scipy.linalg import hadamard

from optrel.arrays import Array
from optrel.methods.kriging.quantity import Quantity
from optrel.methods.kriging.surrogate import Surrogate

_CORNER = 0.75  # times the index: a mode of that index and of two main variables fails there
_STEP = 0.1  # of a difference, in standard deviations
_MOST_FOLLOWED = 2


def towards_hidden_modes(
    surrogate: Surrogate, quantity: Quantity, theta: Array, index: float, room: int
) -> Array:
    """Unit vectors towards such modes of this `index` or less, in at most `room` calls.

    A two-level orthogonal array moves each pair of variables far out, with all four pairs of
    signs. Where g is far below the band, its slope there points to the mode's design point. The
    surrogate does not learn these calls, which would spoil its fit where it counts.
    """
    size = quantity.size
    signs = hadamard(2 ** size.bit_length())[:, 1 : size + 1]
    idle = max(quantity.options.batch - len(signs), 0)  # workers, who get points in between
    between = quantity.run.rng.uniform(-1, 1, (idle, size))
    corners = (_CORNER * index + 0.5) * np.vstack([signs, between])[:room]
    if not len(corners):
        return np.empty((0, size))
    g = surrogate.call(x := quantity.inputs(corners, theta))[:, 0]
    rows = np.flatnonzero(surrogate.models[0].is_far_below(x[:, surrogate.used], g))
    count = min(_MOST_FOLLOWED, (room - len(corners)) // size)
    directions = []
    for row in rows[np.argsort(g[rows])][:count]:
        beside = quantity.inputs(corners[row] + _STEP * np.eye(size), theta)
        rises = surrogate.call(beside)[:, 0] - g[row]
        if (length := np.linalg.norm(rises)) > 0:
            directions.append(-rises / length)
    return np.reshape(directions, (-1, size))

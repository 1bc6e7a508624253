"""Real calls that tell a kink in g from a smooth bend, by bisection along a straight line."""

import numpy as np

from optrel.arrays import Array
from optrel.methods.kriging.surrogate import Surrogate

_HALVINGS = 5
CALLS = 5 + 2 * _HALVINGS  # at most
_LINES = 200
_DOUBT = 0.005  # of the size of g: a narrower band says that one smooth function has fitted


def suspect_line(surrogate: Surrogate) -> Array | None:
    """The two ends of the line on which the surrogate is least like a parabola, if it has doubts.

    Imprecise inputs are held where there are random ones, since smooth peaks along them abound.
    """
    transform, known = surrogate.run.transform, surrogate.x
    moves = (
        np.isin(transform.inputs, transform.random or transform.inputs) & surrogate.is_continuous
    )
    start, end = known[surrogate.run.rng.integers(len(known), size=(2, _LINES))]
    x = np.linspace(start, np.where(moves, end, start), 5).reshape(-1, known.shape[1])
    mean, high = (surrogate.margin(x, shift).reshape(5, -1) for shift in (0, 1))
    line = np.argmax(np.abs(np.diff(mean, 3, axis=0)).sum(axis=0))
    return x[[line, 4 * _LINES + line]] if (high - mean).max() > _DOUBT else None


def has_kink(surrogate: Surrogate, start: Array, end: Array) -> bool:
    """Halve the stretch around the sharpest bend, again and again.

    The change of slope across the stretch halves with it where g is smooth, and stays at a kink.
    The surrogate does not learn these calls, which lie too close together.
    """
    x = np.linspace(np.where(surrogate.is_continuous, start, end), end, 5)
    g, turns = surrogate.call(x)[:, 0], list[float]()
    for halving in range(_HALVINGS):
        first = np.argmax(np.abs(np.diff(g, 2)))
        x = np.linspace(x[first], x[first + 2], 5)
        g = np.insert(g[first : first + 3], [1, 2], surrogate.call(x[1::2])[:, 0])
        if not abs(turn := np.diff(g, 2).sum()) > 1e-6 * np.ptp(g):
            return False
        turns.append(turn * 2**halving)
        ratios = np.divide(turns[1:], turns[:-1])[-2:]
        if len(ratios) == 2 and (np.abs(ratios - 0.5) < 0.05).all():
            return False
    return bool((np.abs(ratios - 1) < 0.25).all())

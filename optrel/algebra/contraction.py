"""Box consistency by shaving (Lhomme, 1993): a smaller box that holds every point of interest.

Each side of the box is cut into slices. Those at its ends go if interval arithmetic shows that the
graph is too high in all of them.
"""

import numpy as np

from optrel.algebra.graph import Node
from optrel.algebra.intervals import enclosures
from optrel.arrays import Array

_SLICES = 64
_ROUNDS = 40  # each can narrow a side 64 times, or much less where a symbol occurs often
_PROGRESS = 0.95  # it goes on while some side shrinks to less than this share


def contracted(graph: Node, ceiling: float, lower: Array, upper: Array) -> tuple[Array, Array]:
    """A box outside which the graph is above the ceiling. Symbols are keyed by their position."""
    lower, upper = lower.copy(), upper.copy()
    for _ in range(_ROUNDS):
        before = upper - lower
        for i in np.flatnonzero(np.isfinite(before)).tolist():
            edges = np.linspace(lower[i], upper[i], _SLICES + 1)
            ranges = {**dict(enumerate(zip(lower, upper, strict=True))), i: (edges[:-1], edges[1:])}
            least = np.broadcast_to(enclosures([graph], ranges)[0][0], _SLICES)
            kept = np.flatnonzero(~(least > ceiling))
            if kept.size and edges[kept[0]] < edges[kept[-1] + 1]:
                lower[i], upper[i] = edges[kept[0]], edges[kept[-1] + 1]
        if not (upper - lower < _PROGRESS * before).any():
            break
    return lower, upper

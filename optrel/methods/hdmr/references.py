"""Reference points by weight (section 3.1)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from optrel.arrays import Array
from optrel.methods.hdmr.calls import Calls
from optrel.methods.hdmr.cuts import moved
from optrel.methods.hdmr.region import Region

_HEAVY = 0.9  # the least weight of a reference point, where the user gives no count
_MOST = 3


@dataclass(frozen=True, eq=False)
class References:
    """Points of x, a row each, and their weights, the heaviest first."""

    points: Array
    weights: Array


def by_weight(region: Region, calls: Calls, scheme: str, count: int | None) -> References:
    """The sample points nearest to g = 0: on the random axes (`ff`), or on their planes (`sf`).

    The weight is eq. 14 and 15 in |g|, since a point that fails by far is no nearer to the limit
    state than one that is safe by far.
    """
    center = region.center
    axes = [i for i in calls.used if i < region.random]
    nodes = {i: region.nodes(i, center[i])[1:] for i in axes}
    blocks = [center[None], *(moved(center, i, nodes[i]) for i in axes)]
    if scheme == "sf":
        for i, j in combinations(axes, 2):
            blocks += [moved(row, j, nodes[j]) for row in moved(center, i, nodes[i])]
    points = np.vstack(blocks)
    sizes = np.abs(calls(points))
    calls.required(center)
    points, sizes = points[~np.isnan(sizes)], sizes[~np.isnan(sizes)]
    least = sizes.min()
    weights = np.exp((least - sizes) / least) if least else (sizes == 0).astype(float)
    # Rounding keeps ties in the order of the axes.
    order = np.argsort(np.round(sizes / (sizes.max() or 1.0), 12), kind="stable")
    chosen = order[: count or min(_MOST, int((weights >= _HEAVY).sum()))]
    return References(points[chosen], weights[chosen])

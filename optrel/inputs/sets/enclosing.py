"""The ellipsoid of least volume around points.

Khachiyan's method with away steps (Todd and Yıldırım, 2007): weight moves to the point that lies
farthest outside the ellipsoid of the weighted points, or away from the one deepest inside.
"""

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError

_TOLERANCE = 1e-9  # of the squared distance of the farthest point
_STEPS = 50_000
_FLAT = 1e-6  # the least thickness of the points, relative to their length


def least_ellipsoid(points: Array) -> tuple[Array, Array]:
    """The centre c and the matrix W for which (x − c)ᵀ W (x − c) ≤ 1 holds every row."""
    count, size = points.shape
    middle, spread = points.mean(axis=0), points.std(axis=0)
    scaled = (points - middle) / np.where(spread > 0, spread, 1)
    if count <= size or np.linalg.matrix_rank(scaled, rtol=_FLAT) < size:
        raise InputError(
            f"an ellipsoid in {size} variables needs at least {size + 1} points that do not lie "
            f"in one line or plane, and these {count} do"
        )
    lifted = np.c_[scaled, np.ones(count)]
    # The extremes along the principal axes are a start with few points to take weight from.
    along = scaled @ np.linalg.svd(scaled, full_matrices=False)[2].T
    weights = np.bincount(np.r_[along.argmin(axis=0), along.argmax(axis=0)], minlength=count) + 0.0
    if np.linalg.matrix_rank(lifted[weights > 0], rtol=_FLAT) <= size:
        weights += 1
    weights /= weights.sum()
    for _ in range(_STEPS):
        held = np.flatnonzero(weights)
        inverse = np.linalg.inv(lifted[held].T * weights[held] @ lifted[held])
        reach = np.einsum("ij,ij->i", lifted @ inverse, lifted) / (size + 1)
        far, deep = reach.argmax(), held[reach[held].argmin()]
        if reach[far] < 1 + _TOLERANCE:
            break
        k = far if reach[far] - 1 > 1 - reach[deep] else deep
        whole = -weights[k] / (1 - weights[k])  # the step that takes all of its weight
        step = max((reach[k] - 1) / max((size + 1) * reach[k] - 1, _TOLERANCE), whole)
        weights *= 1 - step
        weights[k] = 0.0 if step == whole else weights[k] + step
    offsets = scaled - weights @ scaled
    matrix = np.linalg.inv(offsets.T * weights @ offsets)
    # Whatever the tolerance left outside is taken in.
    matrix /= np.einsum("ij,ij->i", offsets @ matrix, offsets).max()
    return weights @ points, (matrix + matrix.T) / (2 * np.outer(spread, spread))

"""A rough index at many θ at once, to rank them by."""

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.transformed import Piece, TransformedLimitState

_MOST_PIECES = 24  # past this many, a system is searched as a whole
_TRUSTED = 0.8  # of an iterate's radius, below which its tangent plane is not believed
_TOLERANCE = 0.01


def rough_radii(
    limit_state: TransformedLimitState, thetas: Array, starts: Array, steps: int
) -> Array:
    """β or η at each row of θ, after at most so many `steps` of HL-RF; NaN where none is found.

    `starts` are design points of other θ, which may lead to a nearer one than the origin does.
    """
    whole, modes = limit_state.whole(1), limit_state.modes(1)
    origin = np.zeros((1, limit_state.geometry.size))
    if not 1 < sum(map(len, modes)) <= _MOST_PIECES:
        radii = _distances(whole, np.vstack([starts, origin]), thetas, steps)
    else:  # the first start is the design point of another mode, as a rule
        points = np.vstack([starts[1:], origin])
        radii = np.fmin.reduce(
            [np.max([_distances(p, points, thetas, steps) for p in mode], axis=0) for mode in modes]
        )
    return np.where(np.isfinite(radii), radii, np.nan)


def _distances(piece: Piece, starts: Array, thetas: Array, steps: int) -> Array:
    """The least signed distance to the piece that the starts lead to, at each θ."""
    q, rows = np.repeat(starts, len(thetas), axis=0), np.tile(thetas, (len(starts), 1))
    ended = hlrf(piece, q, rows, steps=steps, tolerance=_TOLERANCE)
    # Where a search has not settled, its tangent plane may lie on either side of the origin.
    side = np.where(piece.values(np.zeros((len(thetas), q.shape[1])), thetas) > 0, 1, -1)
    radii = piece.geometry.norm(ended.q).reshape(len(starts), -1)
    with np.errstate(all="ignore"):
        rest = (ended.h / piece.geometry.dual(ended.slopes)).reshape(radii.shape)
    return side * np.fmin.reduce(np.maximum(radii + side * rest, _TRUSTED * radii))

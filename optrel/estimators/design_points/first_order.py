"""Rough first-order results at many θ at once, to rank them by."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from optrel.arrays import Array
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.nearest import HORIZON
from optrel.estimators.design_points.point import DesignPoint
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
    modes = _distances(limit_state, thetas, starts, steps)
    radii = np.fmin.reduce([pieces.max(axis=0) for pieces in modes])
    return np.where(np.isfinite(radii), radii, np.nan)


def rough_index(
    limit_state: TransformedLimitState,
    thetas: Array,
    starts: Array,
    steps: int,
    known: Sequence[DesignPoint] = (),
) -> Array:
    """Likewise Φ⁻¹(p_F), in which modes and their pieces count as independent events.

    Each mode starts from its own design points among those `known`.
    """
    modes = _distances(limit_state, thetas, starts, steps, known)
    with np.errstate(all="ignore"):
        each = np.array([log_ndtr(-pieces).sum(axis=0) for pieces in modes])
        each[np.isnan(each)] = -np.inf
        rare = np.logaddexp.reduce(each, axis=0)
        # The sum passes 1 where several modes are likely, and there survival is the rare event.
        survival = np.array([log_ndtr(pieces.max(axis=0)) for pieces in modes])
        index = np.where(rare < -1, ndtri_exp(rare), -ndtri_exp(np.nansum(survival, axis=0)))
    return np.where(np.isfinite(index), index, np.nan)


def _distances(
    limit_state: TransformedLimitState,
    thetas: Array,
    starts: Array,
    steps: int,
    known: Sequence[DesignPoint] = (),
) -> list[Array]:
    """For each mode, the signed distance to each of its pieces, of shape (pieces, thetas)."""
    whole, modes = limit_state.whole(1), limit_state.modes(1)
    origin = np.zeros((1, limit_state.geometry.size))

    def nearest(piece: Piece, points: Array) -> Array:
        q, rows = np.repeat(points, len(thetas), axis=0), np.tile(thetas, (len(points), 1))
        ended = hlrf(piece, q, rows, steps=steps, tolerance=_TOLERANCE)
        distances = ended.distances(piece.geometry).reshape(len(points), -1)
        if steps == 1:
            return np.fmin.reduce(np.where(np.isfinite(distances), distances, np.nan))
        # Where a search has not settled, its tangent plane may lie on either side of the origin.
        side = np.where(piece.values(np.repeat(origin, len(thetas), axis=0), thetas) > 0, 1, -1)
        radii = piece.geometry.norm(ended.q).reshape(distances.shape)
        with np.errstate(all="ignore"):
            rest = (ended.h / piece.geometry.dual(ended.slopes)).reshape(distances.shape)
        return side * np.fmin.reduce(np.maximum(radii + side * rest, _TRUSTED * radii))

    def points(own: Sequence[Array] | Array) -> Array:
        """A single step from the origin says less than one from a design point."""
        return np.vstack([*own, origin] if steps > 1 or not len(own) else [*own])

    if modes in ([], [(whole,)]) or sum(map(len, modes)) > _MOST_PIECES:
        if steps == 1:  # each start then stands for a region of its own
            return [nearest(whole, point[None])[None] for point in points(starts)]
        return [nearest(whole, points(starts))[None]]
    owns = [[p.q for p in known if p.mode is mode and p.radius < HORIZON][:2] for mode in modes]
    if steps > 1:  # a mode's two nearest points may lie on one side of a symmetric problem
        owns = [[*own, *starts[1:]] for own in owns]
    return [
        np.array([nearest(piece, points(own)) for piece in mode])
        for mode, own in zip(modes, owns, strict=True)
    ]

"""Rough design points of all the modes of a system, from many starts and θ in one array.

Each step goes to the nearest point of the intersection of a mode's tangent half-spaces. That is
HL-RF for one piece, and sequential quadratic programming at the corner of a parallel system.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from optrel.arrays import Array
from optrel.estimators.design_points.transformed import Pieces, TransformedLimitState

_MOST_PIECES, _MOST_SLOPES = 24, 5000  # past either, a system is searched as a whole
_SHORTEST = 0.02  # share of a step, below which a search has stalled
_OUTWARDS = (1.003, 1.03, 1.12, 1.35)  # factors on a point, tried in turn
_FAR = 1e3  # stands for the distance of a piece that no random variable moves
_TRUSTED = 0.8  # of an iterate's radius, below which its tangent planes are not believed


@dataclass(frozen=True)
class Ends:
    """Where each search ended, and whether it converged there.

    To first order the mode has the probability exp(`log_mass`), behind a plane that has this unit
    `normal` and this signed `distance` from the origin.
    """

    q: Array
    converged: Array
    normal: Array
    distance: Array
    log_mass: Array


class System:
    """The far side of a limit state, as `count` modes that each fail where all their pieces do."""

    def __init__(self, limit_state: TransformedLimitState, sign: int) -> None:
        modes, size = limit_state.modes(sign), limit_state.geometry.size
        if not 0 < sum(map(len, modes)) <= min(_MOST_PIECES, _MOST_SLOPES // size):
            modes = [(limit_state.balanced(sign),)]
        pieces = [piece for mode in modes for piece in mode]
        self.count, self.width, self._pieces = len(modes), len(pieces), Pieces(pieces)
        # Such a black box may be the least of margins in different units, one of which masks the
        # others wherever they are safe. A search that has reached the far side then stays there.
        self.may_hide_modes = not (
            limit_state.evaluator.is_algebraic or limit_state.evaluator.modes
        )
        lengths = np.array([len(mode) for mode in modes])[:, None]
        places = np.arange(lengths.max())
        # Each row lists a mode's pieces, and is filled up with its last one.
        self._table = np.cumsum(lengths)[:, None] - lengths + np.minimum(places, lengths - 1)
        self._is_filler = places >= lengths

    def failed_mode(self, q: Array, theta: Array) -> Array:
        """For points of the far side, the first mode that fails at each."""
        if self.count == 1:
            return np.zeros(len(q), int)
        return (self._pieces.values(q, theta)[:, self._table] <= 0).all(axis=2).argmax(axis=1)

    def outwards(self, q: Array, theta: Array, chosen: Array) -> tuple[Array, Array]:
        """The points and their pieces' values. The `chosen` move out to the far side, if near."""
        moved = q * np.where(chosen, _OUTWARDS[0], 1)[:, None]
        heights = self._pieces.values(moved, theta)
        for factor in _OUTWARDS[1:]:
            if (rows := np.flatnonzero(chosen & (heights[:, 0] > 0))).size:
                there = self._pieces.values(factor * q[rows], theta[rows])
                rows, there = rows[there[:, 0] <= 0], there[there[:, 0] <= 0]
                moved[rows], heights[rows] = factor * q[rows], there
        return moved, heights

    @np.errstate(all="ignore")
    def search(self, start: Array, theta: Array, mode: Array, steps: int, tolerance: float) -> Ends:
        """From each row, until a step is shorter than `tolerance`. A step that fails is halved."""
        table, every = self._table[mode], np.arange(len(start))
        may_move = np.logical_and(self.may_hide_modes and steps > 1, start.any(axis=1))
        q, h = self.outwards(start, theta, may_move)
        h = np.take_along_axis(h, table, axis=1)
        steepness, normals = np.empty(h.shape), np.empty((*h.shape, q.shape[1]))
        target, weights = np.empty(q.shape), np.empty(h.shape)
        share, converged, live, moved = np.ones(len(q)), np.zeros(len(q), bool), every, every

        def offsets(rows: Array) -> Array:
            """The mode fails where normal · u ≥ offset for each piece."""
            own = np.where(self._is_filler[mode[rows]], -np.inf, h[rows] / steepness[rows])
            return np.clip(own, -_FAR, _FAR) + (normals[rows] @ q[rows, :, None])[..., 0]

        for _ in range(steps):
            if moved.size:
                slopes = self._pieces.slopes(q[moved], theta[moved])
                slopes = slopes[every[: len(moved), None], table[moved]]
                steepness[moved] = np.sqrt(np.einsum("ijk,ijk->ij", slopes, slopes)) + 1e-300
                normals[moved] = slopes / -steepness[moved, :, None]
                own = offsets(moved)
                target[moved], weights[moved] = _nearest(normals[moved], own)
                share[moved[~(own < _FAR / 2).all(axis=1)]] = 0
            step = target[live] - q[live]
            length = np.sqrt(np.einsum("ij,ij->i", step, step))
            converged[live] = (length < tolerance) & (share[live] > 0)
            going = (length >= tolerance) & (share[live] > _SHORTEST)
            if not (live := live[going]).size:
                break
            here, scale = q[live], steepness[live]
            reach = 2 * np.sqrt(np.einsum("ij,ij->i", here, here)) + 8
            there = (
                here + step[going] * (share[live] * np.minimum(reach / length[going], 1))[:, None]
            )
            stays = self.may_hide_modes & (h[live, 0] <= 0)
            there, heights = self.outwards(there, theta[live], stays)
            heights = np.take_along_axis(heights, table[live], axis=1)
            heights[stays & (heights[:, 0] > 0)] = np.inf
            gains = _merit(there, heights / scale, weights[live]) < _merit(
                here, h[live] / scale, weights[live]
            )
            moved = live[gains]
            q[moved], h[moved] = there[gains], heights[gains]
            share[live] = np.where(gains, np.minimum(1.5 * share[live], 1), 0.4 * share[live])
        return _ends(q, converged, normals, offsets(every))


def _merit(q: Array, distances: Array, weights: Array) -> Array:
    """An augmented Lagrangian (Zhang and Der Kiureghian, 1995), from the distance to each piece."""
    misses = np.where(weights != 0, distances, np.maximum(distances, 0))
    return 0.5 * np.einsum("ij,ij->i", q, q) + ((weights + 2 * misses) * misses).sum(axis=1)


def _nearest(normals: Array, offsets: Array) -> tuple[Array, Array]:
    """The least u with normal · u ≥ offset, and the multipliers, by an active-set method.

    Where the origin satisfies them all, it is the nearest point of their boundary.
    """
    count = offsets.shape[1]
    if count == 1:
        return offsets * normals[:, 0], offsets
    gram, unit = np.nan_to_num(normals @ normals.transpose(0, 2, 1)), np.eye(count)
    active = unit[offsets.argmax(axis=1)] > 0
    is_inside, rows = ~(offsets > 0).any(axis=1), np.arange(len(offsets))
    for _ in range(2 * count):
        matrix = np.where(active[:, :, None] & active[:, None], gram, unit) + 1e-9 * unit
        weights = np.linalg.solve(matrix, np.where(active, offsets, 0)[..., None])[..., 0]
        misses = np.where(active, 0, offsets - (gram @ weights[..., None])[..., 0])
        leaves = weights.min(axis=1) < 0
        changes = (leaves | (misses.max(axis=1) > 1e-6)) & ~is_inside
        if not changes.any():
            break
        piece = np.where(leaves, weights.argmin(axis=1), misses.argmax(axis=1))
        active[rows[changes], piece[changes]] ^= True
    return (weights[:, None] @ normals)[:, 0], weights


def _ends(q: Array, converged: Array, normals: Array, offsets: Array) -> Ends:
    target, weights = _nearest(normals, offsets)
    side = np.sign(weights.sum(axis=1))
    radius = np.linalg.norm(target, axis=1)
    normal = side[:, None] * target / np.maximum(radius, 1e-300)[:, None]
    # A search that has not converged gets no credit for the part of its way along the planes.
    reached, rest = np.linalg.norm(q, axis=1), (offsets - (normals @ q[..., None])[..., 0]).max(1)
    distance = side * np.max([radius, reached + side * rest, _TRUSTED * reached], axis=0)
    worst = offsets.max(axis=1)
    distance = np.where(np.abs(worst) < _FAR / 2, distance, np.nan_to_num(worst, nan=_FAR))
    log_mass = log_ndtr(-distance)
    if offsets.shape[1] > 1:
        cosines = (normals @ normal[..., None])[..., 0]
        log_mass += _log_also_behind(offsets, distance[:, None], cosines).sum(axis=1)
    return Ends(q, converged, normal, distance, np.where(np.isnan(log_mass), -np.inf, log_mass))


def _log_also_behind(offset: Array, given: Array, cosine: Array, sign: int = 1) -> Array:
    """Roughly, log P(behind one plane | behind a `given` one); with −1, that of being before it."""
    depth = np.exp(-0.5 * given**2 - log_ndtr(-given)) / np.sqrt(2 * np.pi)
    spread = np.sqrt(np.maximum(1 - cosine**2, 1e-4))
    return log_ndtr(sign * (cosine * depth - offset) / spread)


@np.errstate(all="ignore")
def union_index(ends: Ends, log_weights: Array, may_overlap: Array) -> Array:
    """Φ⁻¹ of the probability of a union of modes, for each row of `log_weights`; NaN if it is 0.

    Each mode counts as far as it lies before the planes of the likelier ones that it `may_overlap`.
    """
    logs = ends.log_mass.reshape(log_weights.shape) + log_weights
    normal, distance = ends.normal.reshape(*logs.shape, -1), ends.distance.reshape(logs.shape)
    cosines = normal @ normal.transpose(0, 2, 1)
    before = _log_also_behind(distance[:, None], distance[..., None], cosines, -1)
    rank = np.argsort(np.argsort(-logs, axis=1, kind="stable"), axis=1)
    counts = (rank[:, None] < rank[..., None]) & may_overlap & ~np.isnan(before)
    total = np.logaddexp.reduce(logs + np.where(counts, before, 0).sum(axis=2), axis=1)
    # Near 1 the sum has no digits left, and the likeliest mode gives the index.
    index = np.where(total < -0.01, ndtri_exp(total), np.maximum(ndtri_exp(logs.max(axis=1)), 2.3))
    return np.where(index > -_FAR / 2, np.minimum(index, _FAR), np.nan)

"""A limit on the failure probability within each box, and what it would pay to split."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from optrel.algebra.affine import MARGIN
from optrel.arrays import Array
from optrel.proofs.cells import Cell
from optrel.proofs.forms import Batch, Relaxed, unit
from optrel.proofs.half_space import bounded, log_mass

NARROWEST = 1e-7  # side of a box
_LEAST_LOSS = 0.04  # of a box that is not known to fail throughout
_FACING = -0.8  # the cosine below which two pieces count as the sides of a slab
_WORTH_MERGING = 0.04  # a mode's share of a box's limit


@dataclass(frozen=True)
class Boxes:
    """Boxes of u, a row each, in the cells of θ that `cell` numbers.

    `limit` bounds the probability of failing in the box by one of its modes, and `modes` that of
    each. `point`, `spread` and `places` are those of a Batch, for each mode. `losses` estimates by
    how much the limit's logarithm is too high, for each axis of u and then of θ. `effects` is its
    change across the cell along each axis of θ, and `sizes` the size of that. `tilt` is for sampling.
    """

    low: Array
    high: Array
    cell: Array
    limit: Array
    modes: Array
    point: Array
    spread: Array
    places: Array
    losses: Array
    effects: Array
    sizes: Array
    tilt: Array

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, rows: Any) -> "Boxes":
        return Boxes(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: list["Boxes"]) -> "Boxes":
        return Boxes(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Boxes)))

    @staticmethod
    def whole(relaxed: Relaxed, radius: float) -> "Boxes":
        inputs, modes = relaxed.inputs, len(relaxed.modes)
        size, axes = len(inputs.u_keys), len(inputs.space)
        ends, each = np.full((1, size), radius), np.ones((1, modes, size))
        places = np.full((1, modes, len(inputs.tabulated) + len(inputs.free)), 0.5)
        guides = (np.zeros((1, width)) for width in (size + axes, axes, axes, size))
        return Boxes(-ends, ends, np.zeros(1, int), np.ones(1), each[..., 0], 0 * each, each, places, *guides)

    @property
    def floats(self) -> int:
        return sum(getattr(self, field.name).size for field in fields(self))


def limited(relaxed: Relaxed, boxes: Boxes, cells: list[Cell]) -> Boxes:
    """The boxes with their own limits, and cut down to where they may fail."""
    columns, count = relaxed.columns, len(boxes)
    numbers, cell = np.unique(boxes.cell, return_inverse=True)
    own = [cells[number] for number in numbers]
    point = np.clip(boxes.point, boxes.low[:, None], boxes.high[:, None])
    spread = np.minimum(boxes.spread, (boxes.high - boxes.low)[:, None] / 3)
    places, is_failed = boxes.places.copy(), np.zeros(count, bool)
    rows = np.zeros((count, len(relaxed.modes), columns.size))
    rows[..., 0] = 1.0  # a mode that is left out never fails
    slabs = np.full(boxes.modes.shape, np.inf)
    low, high = np.full(point.shape, np.inf), np.full(point.shape, -np.inf)
    for m in range(len(relaxed.modes)):
        if (live := np.flatnonzero(boxes.modes[:, m] > 0)).size:
            ends = boxes.low[live], boxes.high[live]
            batch = Batch(*ends, own, cell[live], point[live, m], spread[live, m], places[live, m])
            rows[live, m], low[live, m], high[live, m], slabs[live, m], fails = _of_mode(
                relaxed, m, batch, boxes.modes[live, m]
            )
            is_failed[live] |= fails
    box, m = np.nonzero((low <= high).all(axis=2))
    found = bounded(rows[box, m][:, columns.a], -rows[box, m, 0], low[box, m], high[box, m])
    relaxed.work += 1500 + len(box) * (2 + 0.55 * low.shape[2])
    modes, tilts = np.zeros(boxes.modes.shape), np.zeros(point.shape)
    modes[box, m], tilts[box, m] = np.exp(np.fmin(found.log, slabs[box, m])), found.tilt
    point[box, m], spread[box, m] = found.mean, found.spread
    slopes = rows[box, m, columns.slopes]
    places[box, m] += np.where(slopes == 0, 0, (slopes < 0) - places[box, m]) * 0.6
    guides = np.zeros((*modes.shape, boxes.losses.shape[1] + 2 * boxes.effects.shape[1]))
    guides[box, m] = _guides(relaxed, rows[box, m], found)
    shares = modes / (modes.sum(axis=1, keepdims=True) + 1e-320)
    losses, effects, sizes = np.split(
        np.einsum("bm,bmk->bk", shares, guides), np.cumsum([boxes.losses.shape[1], boxes.effects.shape[1]]), axis=1
    )
    is_left = (modes > 0)[..., None]
    low, high = np.where(is_left, low, np.inf).min(axis=1), np.where(is_left, high, -np.inf).max(axis=1)
    limit, best = modes.sum(axis=1), (np.arange(count), modes.argmax(axis=1))
    if modes.shape[1] > 1:
        limit, overlap = _union(relaxed, rows, modes, low, high, spread[best])
        losses[:, : low.shape[1]] += overlap
    losses[:, : low.shape[1]] *= ~is_failed[:, None] & (high - low > 4 * NARROWEST)
    return replace(
        boxes,
        **dict(low=low, high=high, limit=limit, modes=modes, point=point, spread=spread),
        **dict(places=places, losses=losses, effects=effects, sizes=sizes, tilt=tilts[best]),
    )


def _of_mode(relaxed: Relaxed, m: int, batch: Batch, weights: Array) -> tuple[Array, ...]:
    """One row for the whole mode, the box that holds its failures, the logarithm of another limit,
    and whether all of the box fails."""
    columns, mode = relaxed.columns, relaxed.modes[m]
    rows, chosen, ranges = relaxed.forms(m, batch)
    for piece, own in zip(mode, chosen, strict=True):
        piece.wins = (piece.wins + np.bincount(own, weights, len(piece.wins))).tolist()
    is_undefined = np.isnan(ranges).any(axis=(0, 1))
    constants, low, high = relaxed.constant(rows, batch), batch.low, batch.high
    for a, constant in zip(rows[..., columns.a], constants, strict=True):
        low, high = _contracted(a, constant, low, high)
    row, slab = rows[0], np.full(len(low), np.inf)
    if len(mode) > 1:
        row = _combined(relaxed, rows, constants, batch)
        slab = np.where(is_undefined, np.inf, _slab(relaxed, rows, batch, low, high))
    row[:, 0] = relaxed.constant(row, batch)
    row[:, 0] -= MARGIN * (np.abs(row[:, 0]) + 100 * low.shape[1])
    high = np.where((ranges[:, 0] > 0).any(axis=0)[:, None], -np.inf, high)
    is_failed = (ranges[:, 1] <= 0).all(axis=0)
    if (is_whole := is_undefined | is_failed).any():
        if len(mode) > 1:
            row[is_undefined, columns.gaps.start :] = rows[:, is_undefined, columns.gaps.start :].sum(axis=0)
        row[is_whole, : columns.a.stop], row[is_whole, 0] = 0.0, -1.0
        low, high = np.where(is_whole[:, None], batch.low, low), np.where(is_whole[:, None], batch.high, high)
    return row, low, high, slab, is_failed


def _contracted(a: Array, constant: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The box around its part where constant + a·u ≤ 0. If that is empty, some low passes high."""
    terms = np.minimum(a * low, a * high)
    room = MARGIN * (np.abs(constant) + 100 * a.shape[1]) - constant - terms.sum(axis=1)
    reach = np.where(room[:, None] < 0, -np.inf, np.maximum(room[:, None] / np.abs(a), NARROWEST))
    return np.where(a < 0, np.fmax(low, high - reach), low), np.where(a < 0, high, np.fmin(high, low + reach))


def _combined(relaxed: Relaxed, rows: Array, constants: Array, batch: Batch) -> Array:
    """Where all pieces fail, so does any sum of them with weights above zero.

    The weights are the multipliers of the likeliest such point, by Hildreth's (1957) method.
    """
    columns = relaxed.columns
    a, weights = rows[..., columns.a], np.zeros(constants.shape)
    inset = (batch.high - batch.low) / 2
    middle, give = batch.low + inset, np.minimum(inset * inset / 3, 1.0)
    curvatures, pull = (a * a * give).sum(axis=2) + 1e-12, np.zeros(middle.shape)
    for _ in range(12):
        for k in range(len(rows)):
            u = np.clip(middle - give * (middle + pull), batch.low, batch.high)
            step = np.maximum((constants[k] + (a[k] * u).sum(axis=1)) / curvatures[k], -weights[k])
            weights[k] += step
            pull += step[:, None] * a[k]
    heights = (constants + (a * batch.point).sum(axis=2)) / np.sqrt(curvatures)
    weights *= a.any(axis=2)
    weights[heights.argmax(axis=0), np.arange(len(middle))] += weights.sum(axis=0) == 0
    weights /= weights.sum(axis=0)
    row = np.einsum("kb,kbc->bc", weights, rows)
    row[:, 0] -= MARGIN * (weights * np.abs(rows[..., 0])).sum(axis=0)
    # The sum takes in points at which only some pieces fail.
    apart = np.abs(a - row[:, columns.a]) * batch.spread
    row[:, columns.gaps] += 0.7 * np.einsum("kb,kbc->bc", weights, apart)
    # A piece that seems to fail there may only have a loose form.
    every = slice(columns.gaps.start, columns.theta_gaps.stop)
    gaps = rows[..., every].sum(axis=2) + 1e-300
    hidden = np.clip(constants + (a * u).sum(axis=2) + 1.5 * gaps, 0, gaps)
    hidden = np.where(a.any(axis=2), np.minimum(hidden, 3), hidden / gaps) * (1 - weights) ** 4
    row[:, every] += 0.5 * np.einsum("kb,kbc->bc", hidden / gaps, rows[..., every])
    return unit(row, columns)


def _slab(relaxed: Relaxed, rows: Array, batch: Batch, low: Array, high: Array) -> Array:
    """The logarithm of a limit for two pieces that face each other, and infinity if none do.

    Given the other variables, they leave an interval of one variable. Its length is a form again,
    and its probability is at most that length times the greatest density.
    """
    a, every = rows[..., relaxed.columns.a], np.arange(rows.shape[1])
    cosines = np.einsum("ibn,jbn->bij", a, a).reshape(len(every), -1)
    if cosines.min() > _FACING:
        return np.full(len(every), np.inf)
    pair = np.array(np.divmod(cosines.argmin(axis=1), len(rows)))
    axis = (-a[pair[0], every] * a[pair[1], every] * (high - low) ** 2).argmax(axis=1)
    slopes = a[pair, every, axis]
    parts = rows[pair, every] / np.abs(slopes)[..., None]
    form = parts.sum(axis=0)
    least = np.minimum(form[:, relaxed.columns.a] * low, form[:, relaxed.columns.a] * high)
    length = -relaxed.constant(form, batch) - least.sum(axis=1)
    length += MARGIN * (np.abs(parts[..., 0]) + 100 * low.shape[1] / np.abs(slopes)).sum(axis=0)
    masses, nearest = log_mass(low, high), np.clip(0, low, high)[every, axis]
    masses[every, axis] = np.log(np.maximum(length, 0) / np.sqrt(2 * np.pi)) - nearest**2 / 2
    return np.where(slopes.prod(axis=0) < -1e-6, masses.sum(axis=1) + 1e-6, np.inf)


def _guides(relaxed: Relaxed, rows: Array, found: Any) -> Array:
    """The losses, effects and sizes of each row, in units of the limit's logarithm."""
    columns = relaxed.columns
    a, gaps = rows[:, columns.a], rows[:, columns.gaps.start : columns.theta_gaps.stop]
    first, second = (rows[:, part] for part in columns.effects)
    sizes, gap = (np.abs(first) + np.abs(second)) / 2, gaps.sum(axis=1)
    own = np.linalg.norm(a * found.spread, axis=1)
    deviation = np.hypot(own, gap / 2) + 1e-300
    inside = np.maximum(-rows[:, 0] - (a * found.mean).sum(axis=1), 0)
    index = np.minimum(inside / deviation, 8) - found.rate * own
    loss = found.rate * gap + log_ndtr(np.maximum(index, 0)) - log_ndtr(np.maximum(index, 0) - gap / deviation)
    losses = gaps * (np.minimum(loss, 30) / (gap + 1e-300))[:, None]
    losses[:, : a.shape[1]] += 0.6 * found.losses * (index < 1)[:, None]
    # Whatever else is to blame, a box that the limit state crosses gains from being split.
    parts = np.abs(a) * found.spread + np.abs(rows[:, columns.gaps]) + 1e-9 * found.spread
    losses[:, : a.shape[1]] += _LEAST_LOSS * parts / parts.sum(axis=1, keepdims=True)
    rate = found.rate + np.exp(-np.maximum(index, 0) ** 2 / 2) / 2 / np.hypot(deviation, sizes.sum(axis=1) / 2)
    scale = np.minimum(rate, 30 / (sizes.sum(axis=1) + 1e-300))[:, None]
    return np.nan_to_num(np.hstack([losses, -(first + second) / 2 * scale, sizes * scale]))


def _union(
    relaxed: Relaxed, rows: Array, modes: Array, low: Array, high: Array, spread: Array
) -> tuple[Array, Array]:
    """A limit for all modes, in which those that overlap share a half-space, and its losses.

    min(A, B) is above the chord over the range of A − B, which is a form again.
    """
    a, every = relaxed.columns.a, np.arange(len(modes))
    ranks = np.argsort(-modes, axis=1)
    form, merged = rows[every, ranks[:, 0], : a.stop], modes[every, ranks[:, 0]]
    rest, losses, whole = np.zeros(len(modes)), np.zeros(low.shape), modes.sum(axis=1)
    for rank in ranks.T[1:]:
        own, other = modes[every, rank], rows[every, rank, : a.stop]
        cosines = (form[:, a] * other[:, a]).sum(axis=1)
        is_alike = (cosines > 0.3) | ~form[:, a].any(axis=1) | ~other[:, a].any(axis=1)
        if (k := np.flatnonzero((own > _WORTH_MERGING * whole) & is_alike)).size:
            step = form[k] - other[k]
            ends = step[:, a] * low[k], step[:, a] * high[k]
            least, most = (step[:, 0] + pick(*ends).sum(axis=1) for pick in (np.minimum, np.maximum))
            share = np.clip(np.nan_to_num(most / (most - least), nan=1.0), 0, 1)  # of the other
            chord = form[k] - share[:, None] * step
            chord[:, 0] -= np.maximum(np.maximum((1 - share) * most, -share * least), 0)
            chord[:, 0] -= MARGIN * (np.abs(form[k, 0]) + np.abs(other[k, 0]) + 100 * low.shape[1])
            norms = np.linalg.norm(chord[:, a], axis=1, keepdims=True)
            chord /= np.where(norms > 0, norms, 1.0)
            both = np.exp(bounded(chord[:, a], -chord[:, 0], low[k], high[k]).log)
            relaxed.work += 1500 + len(k) * (2 + 0.55 * low.shape[1])
            excess = np.minimum(both, merged[k] + own[k]) - merged[k]
            apart = np.abs(step[:, a]) * (high - low)[k] + 1e-300
            overlap = np.maximum(excess, 0) / whole[k] * np.maximum(cosines[k], 0) ** 4
            losses[k] += apart * (overlap / apart.sum(axis=1))[:, None]
            gains = both < merged[k] + own[k]
            form[k[gains]], merged[k[gains]], own[k[gains]] = chord[gains], both[gains], 0.0
        rest += own
    return merged + rest, losses

"""A limit on the failure probability within each box, and what it would pay to split."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array
from optrel.proofs.cells import Cell
from optrel.proofs.forms import Relaxed
from optrel.proofs.half_space import Bounded, bounded
from optrel.proofs.modes import NARROWEST, of_mode, union
from optrel.proofs.symbols import Batch

_LEAST_LOSS = 0.04  # of a box that is not known to fail throughout


@dataclass(frozen=True)
class Boxes:
    """Boxes of u, a row each, in the cells of θ that `cell` numbers.

    `limit` bounds the probability of failing in the box by one of its modes, and `modes` that of
    each. `point`, `spread` and `places` are those of a Batch, for each mode. `losses` estimates by
    how much the limit's logarithm is too high, for each axis of u and then of θ. `effects` is its
    change across the cell along each axis of θ, and `sizes` its size. `tilt` is for sampling.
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
        return Boxes(
            -ends, ends, np.zeros(1, int), np.ones(1), each[..., 0], 0 * each, each, places, *guides
        )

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
    for k in range(len(relaxed.modes)):
        if (live := np.flatnonzero(boxes.modes[:, k] > 0)).size:
            ends = boxes.low[live], boxes.high[live]
            batch = Batch(*ends, own, cell[live], point[live, k], spread[live, k], places[live, k])
            rows[live, k], low[live, k], high[live, k], slabs[live, k], fails = of_mode(
                relaxed, k, batch, boxes.modes[live, k]
            )
            is_failed[live] |= fails
    box, m = np.nonzero((low <= high).all(axis=2))
    found = bounded(rows[box, m][:, columns.a], -rows[box, m, 0], low[box, m], high[box, m])
    relaxed.work += 1500 + len(box) * (2 + 0.55 * boxes.low.shape[1])
    modes, tilts = np.zeros(boxes.modes.shape), np.zeros(point.shape)
    modes[box, m], tilts[box, m] = np.exp(np.fmin(found.log, slabs[box, m])), found.tilt
    point[box, m], spread[box, m] = found.mean, found.spread
    slopes = rows[box, m, columns.slopes]
    places[box, m] += np.where(slopes == 0, 0, (slopes < 0) - places[box, m]) * 0.6
    guides = np.zeros((*modes.shape, boxes.losses.shape[1] + 2 * boxes.effects.shape[1]))
    guides[box, m] = _guides(relaxed, rows[box, m], found)
    shares = modes / (modes.sum(axis=1, keepdims=True) + 1e-320)
    losses, effects, sizes = np.split(
        np.einsum("bm,bmk->bk", shares, guides),
        np.cumsum([boxes.losses.shape[1], boxes.effects.shape[1]]),
        axis=1,
    )
    is_left = (modes > 0)[..., None]
    low, high = (
        np.where(is_left, low, np.inf).min(axis=1),
        np.where(is_left, high, -np.inf).max(axis=1),
    )
    limit, best = modes.sum(axis=1), (np.arange(count), modes.argmax(axis=1))
    if len(relaxed.modes) > 1:
        limit, overlap = union(relaxed, rows, modes, low, high, spread[best])
        losses[:, : low.shape[1]] += overlap
    losses[:, : low.shape[1]] *= ~is_failed[:, None] & (high - low > 4 * NARROWEST)
    return Boxes(
        low,
        high,
        boxes.cell,
        limit,
        modes,
        point,
        spread,
        places,
        losses,
        effects,
        sizes,
        tilts[best],
    )


def _guides(relaxed: Relaxed, rows: Array, found: Bounded) -> Array:
    """The losses, effects and sizes of each row, in units of the limit's logarithm."""
    columns = relaxed.columns
    a, gaps = rows[:, columns.a], rows[:, columns.gaps.start : columns.theta_gaps.stop]
    first, second = (rows[:, part] for part in columns.effects)
    sizes, gap = (np.abs(first) + np.abs(second)) / 2, gaps.sum(axis=1)
    own = np.linalg.norm(a * found.spread, axis=1)
    deviation = np.hypot(own, gap / 2) + 1e-300
    inside = np.maximum(-rows[:, 0] - (a * found.mean).sum(axis=1), 0)
    index = np.minimum(inside / deviation, 8) - found.rate * own
    loss = (
        found.rate * gap
        + log_ndtr(np.maximum(index, 0))
        - log_ndtr(np.maximum(index, 0) - gap / deviation)
    )
    losses = gaps * (np.minimum(loss, 30) / (gap + 1e-300))[:, None]
    losses[:, : a.shape[1]] += 0.6 * found.losses * (index < 1)[:, None]
    # Whatever else is to blame, a box that the limit state crosses gains from being split.
    parts = np.abs(a) * found.spread + np.abs(rows[:, columns.gaps]) + 1e-9 * found.spread
    losses[:, : a.shape[1]] += _LEAST_LOSS * parts / parts.sum(axis=1, keepdims=True)
    rate = found.rate + np.exp(-(np.maximum(index, 0) ** 2) / 2) / 2 / np.hypot(
        deviation, sizes.sum(axis=1) / 2
    )
    scale = np.minimum(rate, 30 / (sizes.sum(axis=1) + 1e-300))[:, None]
    return np.nan_to_num(np.hstack([losses, -(first + second) / 2 * scale, sizes * scale]))

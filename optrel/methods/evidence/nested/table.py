"""Starts for strong independence, whose choices are coupled and have many local optima.

The inner value is tabulated once at a few candidate points of every focal set. Searching that
table costs no further value of g, so it is searched from many starts.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from optrel.arrays import Array
from optrel.methods.evidence.nested import boxes
from optrel.methods.evidence.nested.choices import Block
from optrel.methods.evidence.nested.effort import Effort
from optrel.methods.evidence.nested.layer import BATCH
from optrel.methods.evidence.nested.suprema import on_faces


def _candidates(blocks: Sequence[Block], effort: Effort) -> list[Array] | None:
    """Points of each block's unit box, as many as the table has room for; None if it has none."""
    room = min(effort.table, 4 * BATCH // len(blocks[0].of_cell))
    for count in range(min(effort.grid[0], 33), 1, -1):
        grid = count, min(count, effort.grid[1]), min(count, effort.grid[2])
        designs = [boxes.design(block.size, grid) for block in blocks]
        if count == 2:
            designs = [unit[:2] if unit.shape[1] == 1 else unit for unit in designs]
        if math.prod(map(len, designs)) <= room:
            return designs
    return None


def size(blocks: Sequence[Block], effort: Effort) -> int:
    """The entries of the table for each cell."""
    designs = _candidates(blocks, effort)
    return math.prod(map(len, designs)) if designs else 0


def _points(block: Block, unit: Array) -> Array:
    """Points of each of the block's boxes, from `unit` of shape (boxes or 1, k, free rows)."""
    low, high = on_faces(block.low, block.high, block.faces)
    full = np.zeros((*unit.shape[:2], len(block.rows)))
    full[..., block.faces == 0] = unit
    return block.inside(boxes.place(low[:, None], high[:, None], full))


def starts(
    blocks: Sequence[Block],
    effort: Effort,
    vectors: Array,
    tabulate: Callable[[list[Array]], Array],
) -> tuple[Array, Array]:
    """A few promising vectors for each state, and the state that each belongs to.

    `tabulate` gives the values to minimise at all combinations of the blocks' points.
    """
    rng, designs = np.random.default_rng(0), _candidates(blocks, effort)
    if designs is None:
        each = 2 * effort.starts
        rows = np.repeat(np.arange(len(vectors)), each)
        found = vectors[rows]
        for block in blocks:
            unit = rng.integers(2, size=(1, each, block.size)).astype(float)
            unit[0, 1] = 1 - unit[0, 0]
            corners = _points(block, unit).transpose(1, 0, 2)
            found[:, block.slots] = np.tile(corners, (len(vectors), 1, 1))
        return rows, found
    points = [_points(block, unit[None]) for block, unit in zip(blocks, designs, strict=True)]
    values = tabulate(points)
    choices, totals = _search(values, blocks, effort, rng)
    order = np.argsort(totals, axis=1, kind="stable")
    ranked = np.take_along_axis(totals, order, axis=1)
    distinct = np.c_[np.ones(len(ranked), bool), np.diff(ranked) > 1e-13 * abs(ranked[:, 1:])]
    rows, rank = np.nonzero(distinct & (distinct.cumsum(axis=1) <= effort.starts))
    found = vectors[rows]
    for block, own, chosen in zip(blocks, points, choices, strict=True):
        found[:, block.slots] = own[np.arange(len(own)), chosen[rows, order[rows, rank]]]
    return rows, found


def _search(
    values: Array, blocks: Sequence[Block], effort: Effort, rng: np.random.Generator
) -> tuple[list[Array], Array]:
    """Each block's candidates, of shape (states, restarts, choices), and their sums."""
    count, cells, *shape = values.shape
    restarts = int(np.clip(BATCH // (count * cells * max(shape)), 4, effort.restarts))
    aligned = np.unravel_index(values.sum(axis=1).reshape(count, -1).argmin(axis=1), shape)
    choices = []
    for block, options, best in zip(blocks, shape, aligned, strict=True):
        # Half the starts take the same place in all the focal sets of a block.
        drawn = rng.integers(options, size=(restarts, len(block.own)))
        drawn[::2] = drawn[::2, :1]
        choices.append(np.tile(drawn, (count, 1, 1)))
        choices[-1][:, 0] = best[:, None]
    strides = [math.prod(shape[k + 1 :]) for k in range(len(shape))]
    origin = (np.arange(count * cells) * math.prod(shape)).reshape(count, 1, cells)
    flat, totals = values.ravel(), np.full((count, restarts), np.inf)
    for sweep in range(12):
        before = totals
        for k, block in enumerate(blocks):
            others = [i for i in range(len(blocks)) if i != k]
            base = origin + sum(choices[i][:, :, blocks[i].of_cell] * strides[i] for i in others)
            entries = flat[base[:, :, block.order, None] + np.arange(shape[k]) * strides[k]]
            used = np.flatnonzero(block.counts)
            sums = np.add.reduceat(entries, block.firsts[used], axis=2)
            # In the first sweep, the starts take turns in which block leads.
            lead = np.arange(restarts) // 2 % len(blocks) <= k if not sweep else slice(None)
            best = choices[k].copy()
            best[:, :, used] = sums.argmin(axis=3)
            choices[k][:, lead] = best[:, lead]
            totals = sums.min(axis=3).sum(axis=2)
        if (totals == before).all():
            break
    return choices, totals

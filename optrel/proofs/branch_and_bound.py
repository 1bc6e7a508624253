"""Branch and bound over cells of θ, each with its own boxes in u.

A cell's limit is the sum over its boxes, and the limit is that of the worst cell. Each round takes
the worst cells. It halves a cell along the axis of θ that is most to blame for its limit, or else
splits the boxes that hold most of what is in excess, each along the axis of u most to blame.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from optrel.algebra.graph import Node, ordered, symbols
from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.inputs.transform import Transform
from optrel.proofs.boxes import Boxes, limited
from optrel.proofs.cells import Cell, Inputs
from optrel.proofs.forms import Relaxed
from optrel.proofs.pieces import Piece

LEAST = 1e-280  # probability that is told from zero
_LONGEST = 2e6  # work of one round, between which the time limit is looked at
_FEW = 250  # boxes, which take hardly longer than one
_NUMBERS = 1_500_000  # boxes times nodes that are held at once
_ROUND = 500  # the work that the first rounds take for each node
_SETTLED = 0.02  # the loss along an axis of θ, below which g counts as linear in it
_WARM_UP = 2  # passes that only move the reference points


class BranchAndBound:
    """A limit on P(g ≤ 0) over the cut at `alpha`, which is expected to be `value` or more.

    Its parts are made fine enough to come within `factor` of the truth. `limit` holds at any time.
    It refuses a graph so large that `work` would pay for only a few rounds.
    """

    def __init__(
        self, g: Node, transform: Transform, alpha: float, value: float, factor: float, work: float
    ) -> None:
        self.limit, self.count = 1.0, 0  # of the boxes that were bounded
        self._room = min(math.log(factor), 0.6)
        names, value = symbols(g), max(value, LEAST)
        if _ROUND * (len(ordered([g])) + 8 * len(names)) > work:
            raise UnsupportedError("the formula is too large for the default effort; try --prove")
        size = max(len(transform.random), 1)
        radius = -float(ndtri(0.005 * self._room * value / (2 * size)))
        step = self._room / (10 * max(-ndtri(min(value, 0.02)), 1) * min(size, 12) ** 0.5)
        self.inputs = Inputs(transform, names, alpha, radius, max(step, 3e-4))
        with np.errstate(all="ignore"):
            whole = self.inputs.cell(*transform.space.box(alpha))
            assert whole is not None
            self.relaxed = Relaxed(g, self.inputs, whole, radius)
        self.cells: list[Cell] = [whole]
        self.limits = np.ones(1)  # of each cell, and 0 once it is split
        # For each cell, the probability that its boxes leave out.
        self.rests = np.array([2 * len(self.inputs.u_keys) * ndtr(-radius) * (1 + 1e-9)])
        self.boxes, self._rounds = Boxes.whole(self.relaxed, radius), 0

    @property
    def work(self) -> float:
        """What it has cost so far, about in microseconds. It does not depend on the clock."""
        return self.relaxed.work + self.inputs.work

    @property
    def floats(self) -> float:
        """About how many numbers a round holds at once, with its copies of the boxes."""
        return 5 * self.boxes.floats + self.inputs.floats

    @np.errstate(all="ignore")
    def refine(self, goal: float, work: float) -> bool:
        """One round towards a limit of `goal`, and not far past `work`. False if none is left."""
        boxes, cells, self._rounds = self.boxes, list(self.cells), self._rounds + 1
        limits, rests = self.limits.copy(), self.rests.copy()
        if self._rounds <= _WARM_UP:
            kept, new = boxes[:0], boxes
        else:
            is_split, axes = self._choice(
                goal, min(work - self.work, _LONGEST) * (self.count + _FEW) / self.work / 2
            )
            is_halved = axes[boxes.cell] >= 0
            if not (is_split.any() or is_halved.any()):
                return False
            parts = [self._split(boxes[is_split])]
            for number in np.flatnonzero(axes >= 0):
                own = boxes[boxes.cell == number]
                for half in self._halves(cells[number], axes[number], len(own)):
                    parts.append(replace(own, cell=np.full(len(own), len(cells))))
                    cells.append(half)
                    limits, rests = (
                        np.append(limits, limits[number]),
                        np.append(rests, rests[number]),
                    )
                limits[number] = rests[number] = 0.0
            kept, new = boxes[~is_split & ~is_halved], Boxes.joined(parts)
        nodes = max(len(piece.order) for mode in self.relaxed.modes for piece in mode)
        size = int(np.clip(_NUMBERS / (nodes + new[:1].floats), 16, 2500))
        found = [limited(self.relaxed, new[i : i + size], cells) for i in range(0, len(new), size)]
        boxes = Boxes.joined([kept, *found])
        limits = np.minimum(limits, rests + np.bincount(boxes.cell, boxes.limit, len(cells)))
        boxes = self._retired(boxes, rests, goal)
        self.relaxed.work += 800 + 0.004 * boxes.floats
        self._drop_variants(len(new))
        # All at once, so that an interruption leaves the round before.
        self.boxes, self.cells, self.limits, self.rests = boxes, cells, limits, rests
        self.limit, self.count = min(float(limits.max()) * (1 + 1e-9), 1.0), self.count + len(new)
        return True

    @np.errstate(all="ignore")
    def worst_part(self, number: int, steps: int) -> tuple[Cell, Boxes]:
        """A part of a cell on which g is nearly linear in θ, with the boxes that θ moves most.

        Each step keeps only the part with the greatest limit, so this finds a narrow peak long
        before the limit does. It proves nothing, and leaves the cells as they are.
        """
        cell, boxes = self.cells[number], self.boxes[self.boxes.cell == number]
        size = boxes.low.shape[1]
        moves = boxes.sizes.sum(axis=1) + boxes.losses[:, size:].sum(axis=1)
        boxes = boxes[np.argsort(np.expm1(-moves) * boxes.limit)[: _FEW // 4]]
        for _ in range(steps):
            blame = boxes.limit @ -np.expm1(-boxes.losses[:, size:]) / boxes.limit.sum()
            if not blame.max(initial=0) > _SETTLED:
                break
            if not (parts := self._halves(cell, int(blame.argmax()), 0)):
                break
            copies = [replace(boxes, cell=np.full(len(boxes), i)) for i in range(len(parts))]
            found = limited(self.relaxed, Boxes.joined(copies), parts)
            if not found.limit.any():
                break
            best = int(np.bincount(found.cell, found.limit).argmax())
            cell, boxes = parts[best], found[(found.cell == best) & (found.limit > 0)]
        return cell, boxes

    def _retired(self, boxes: Boxes, rests: Array, goal: float) -> Boxes:
        """Without the modes of boxes that are too unlikely to matter, which `rests` takes over."""
        counts = np.bincount(boxes.cell, minlength=len(rests))[boxes.cell, None]
        is_small = boxes.modes < 0.01 * self._room * goal / (counts + 20)
        rests += np.bincount(boxes.cell, (boxes.modes * is_small).sum(axis=1), len(rests))
        modes = boxes.modes * ~is_small
        limit = np.minimum(boxes.limit, modes.sum(axis=1))
        return replace(boxes, modes=modes, limit=limit)[limit > 0]

    def by_cell(self, values: Array) -> Array:
        """The mean of each column over each cell's boxes, weighted by their limits."""
        boxes, count = self.boxes, len(self.cells)
        weights = boxes.limit / np.bincount(boxes.cell, boxes.limit, count)[boxes.cell]
        columns = [np.bincount(boxes.cell, weights * column, count) for column in values.T]
        return np.reshape(columns, (-1, count)).T

    def _choice(self, goal: float, most: float) -> tuple[Array, Array]:
        """Which boxes to split, and for each cell the axis along which to halve it, or −1.

        About `most` boxes are chosen, at most.
        """
        boxes, size = self.boxes, self.boxes.low.shape[1]
        counts = np.bincount(boxes.cell, minlength=len(self.cells))
        ranks = np.argsort(-self.limits * (counts > 0))
        ranks = ranks[(self.limits[ranks] > goal) & (counts[ranks] > 0)]
        ranks = ranks[
            np.cumsum(counts[ranks]) - counts[ranks] < min(max(3 * _FEW, len(boxes) / 4), most)
        ]
        is_taken = np.isin(np.arange(len(counts)), ranks)
        losses = boxes.losses.sum(axis=1, keepdims=True)
        shares = boxes.losses * (-np.expm1(-losses) / np.maximum(losses, 1e-300))
        blame, sizes = self.by_cell(shares), self.by_cell(boxes.sizes)
        # Boxes that disagree on the worst θ each take their own.
        of_theta = blame[:, size:] - np.expm1((np.abs(self.by_cell(boxes.effects)) - sizes) / 2)
        of_u = blame[:, :size].sum(axis=1)
        unexplained = 1 - goal / self.limits - 1.5 * (of_u + of_theta.sum(axis=1))
        whole = sizes.sum(axis=1) + 1e-300
        of_theta += (np.clip(unexplained, 0, whole / 2) / whole)[:, None] * sizes
        axes = np.full(len(counts), -1)
        for number in ranks if of_theta.size else ():
            cell = self.cells[number]
            own = of_theta[number] * (cell.high - cell.low > 1e-9 * np.abs(cell.high) + 1e-300)
            if own.max() > 0.6 * of_u[number]:
                axes[number] = own.argmax()
        excess = boxes.limit * shares[:, :size].sum(axis=1) * (is_taken & (axes < 0))[boxes.cell]
        excess /= np.bincount(boxes.cell, excess, len(counts))[boxes.cell] + 1e-320
        order = np.lexsort((-excess, boxes.cell))
        before = np.cumsum(excess[order]) - excess[order]
        before -= before[np.searchsorted(boxes.cell[order], boxes.cell[order])]
        is_split = np.zeros(len(boxes), bool)
        is_split[order] = (before < (0.97 if counts[ranks].sum() < _FEW else 0.75)) & (
            excess[order] > 0
        )
        if is_split.sum() > (most := max(most, _FEW)):
            is_split &= excess >= np.sort(excess[is_split])[-int(most)]
        return is_split, axes

    def _halves(self, cell: Cell, axis: int, boxes: int) -> list[Cell]:
        """Or more parts, of a cell with few boxes whose tables stay as they are."""
        is_direct = not any(axis in effects for effects in cell.effects)
        edges = np.linspace(cell.low[axis], cell.high[axis], 5 if is_direct and boxes < 30 else 3)
        is_axis = np.arange(len(cell.low)) == axis
        ends = pairwise(edges)
        parts = (
            self.inputs.cell(np.where(is_axis, a, cell.low), np.where(is_axis, b, cell.high))
            for a, b in ends
        )
        return [part for part in parts if part is not None]

    def _split(self, boxes: Boxes) -> Boxes:
        """Each box in two, and in more while they are few."""
        for turn in range(5):
            if not len(boxes) or (turn and len(boxes) > _FEW / 2):
                break
            rows = np.arange(len(boxes))
            axis = boxes.losses[:, : boxes.low.shape[1]].argmax(axis=1)
            cut = self._cuts(boxes, axis)
            boxes, own = boxes[np.r_[rows, rows]], np.r_[axis, axis]
            boxes.high[rows, axis] = boxes.low[len(rows) + rows, axis] = cut
            boxes.losses[np.arange(len(boxes)), own] /= 2.5
        return boxes

    def _cuts(self, boxes: Boxes, axis: Array) -> Array:
        """In the middle, or on a long side so that the likely part stays whole."""
        rows, mode = np.arange(len(boxes)), boxes.modes.argmax(axis=1)
        low, high = boxes.low[rows, axis], boxes.high[rows, axis]
        at = np.clip(boxes.point[rows, mode, axis], low, high)
        side = np.where(high - at > at - low, high - at, low - at)
        reach = np.maximum(np.abs(side) / 2.5, 2.2 * boxes.spread[rows, mode, axis])
        cuts = np.where(np.abs(side) > 1.5 * reach, at + np.copysign(reach, side), (low + high) / 2)
        for i, name in enumerate(self.inputs.tabulated):
            if self.cells[0].tables[i].is_whole:
                for row in np.flatnonzero(axis == self.inputs.u_keys.index(("u", name))):
                    jumps = self.cells[boxes.cell[row]].tables[i].jumps
                    if (jumps := jumps[(low[row] < jumps) & (jumps < high[row])]).size:
                        cuts[row] = jumps[np.abs(jumps - at[row]).argmin()]
        return cuts

    def _drop_variants(self, count: int) -> None:
        """Keep only the better form of a piece, once it has shown itself on many boxes."""
        for mode in self.relaxed.modes:
            for i, piece in enumerate(mode):
                best = int(np.argmax(piece.wins))
                if (
                    count > _FEW / 4
                    and piece.wins[best] > 0.85 * sum(piece.wins)
                    and piece.wins[1:]
                ):
                    mode[i] = Piece(piece.graph, [piece.variants[best]])
                piece.wins = [0.0] * len(piece.wins)

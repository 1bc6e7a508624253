"""The sum over joint focal sets, at the best choice of points inside them.

The notions of independence differ only in what a choice may depend on. Under strong independence
the point in a focal set depends on that focal set alone (Fetz, eq. 25); under random-set
independence it depends on the whole joint focal set (eq. 30).
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from optrel.arrays import Array
from optrel.methods.evidence.nested import boxes, table
from optrel.methods.evidence.nested.choices import Block, Goal, Group
from optrel.methods.evidence.nested.focal_elements import Cells
from optrel.methods.evidence.nested.layer import Layer, Tilted, batches
from optrel.methods.evidence.nested.margin import Margin
from optrel.methods.evidence.nested.suprema import on_faces

_PROBE = 0.02  # of a focal set's width


class _Merit(Layer):
    """A selection's merit at its best choice, through which an outer search sees every cell."""

    def __init__(self, selection: "Selection") -> None:
        self.selection, self.width = selection, selection.width

    def values(self, states: Array) -> Array:
        return self.selection.merit(states, self.selection.search(states))


class Selection(Layer):
    """Σ mass · inner over the cells. A vector holds the chosen points, block after block.

    The rows in `carried` get each cell's box, for an inner layer to choose from.
    """

    def __init__(
        self,
        margin: Margin,
        cells: Cells,
        groups: Sequence[Group],
        carried: Array,
        inner: Layer,
        goal: Goal,
    ) -> None:
        self.margin, self.cells, self.inner, self.goal = margin, cells, inner, goal
        self.blocks: list[Block] = []
        for group in groups:
            first = sum(block.slots.size for block in self.blocks)
            self.blocks.append(Block(margin, group, cells, goal, first))
        self.low = np.concatenate([[], *(block.low.ravel() for block in self.blocks)])
        self.high = np.concatenate([[], *(block.high.ravel() for block in self.blocks)])
        self.moving = [block for block in self.blocks if block.size]
        self._carried = np.r_[carried, carried + margin.size].astype(int)
        self._boxes = np.hstack(cells.boxes(goal.low, goal.high, carried))
        self.is_step = inner.is_step
        self._guide: Layer = Tilted(inner, min(1e-4, float(cells.masses.min())))
        if self.is_step and isinstance(inner, Selection):
            self._guide = _Merit(inner)
        self.shape = boxes.Shape(inner.is_step and not margin.evaluator.is_smooth, inner.is_step)
        each = sum(boxes.evaluations(block.size, goal.effort) for block in self.moving)
        if len(self.moving) > 1:
            sweeps = goal.effort.sweeps if self.is_step else 1  # later ones are short, if smooth
            each = table.size(self.moving, goal.effort) + each * goal.effort.starts * sweeps
        self.cost_of_value = len(cells) * inner.cost
        self.width, self.cost = len(cells) * max(each / 4, 1), self.cost_of_value * max(each, 1)

    def labels(self) -> list[str]:
        """The names of the vector's entries, such as `x[2]`, or `x[2,0]` in a joint focal set."""
        return [
            self.margin.names[row] + (f"[{','.join(map(str, focal))}]" if focal else "")
            for block in self.blocks
            for focal in block.own.index.tolist()
            for row in block.rows
        ]

    def centre(self) -> Array:
        """The middle of every box, or the face that is known to be best."""
        middles = [
            block.inside(np.mean(on_faces(block.low, block.high, block.faces), axis=0)).ravel()
            for block in self.blocks
        ]
        return np.concatenate([[], *middles])

    def states(self, states: Array, vectors: Array, rows: Array, cells: Array) -> Array:
        """The states of pairs of a row and a cell, with that row's vector."""
        found = states[:, rows]
        found[self._carried] = self._boxes[cells].T
        for block in self.blocks:
            found[block.rows] = vectors[rows[:, None], block.slots[block.of_cell[cells]]].T
        return found

    def each(self, states: Array, vectors: Array, layer: Layer | None = None) -> Array:
        """The inner value in every cell, a row for each state and its vector."""
        count, size = len(vectors), len(self.cells)
        found = []
        for part in batches(count * size, len(states)):
            rows, cells = np.divmod(np.arange(part.start, min(part.stop, count * size)), size)
            found.append((layer or self.inner)(self.states(states, vectors, rows, cells)))
        return np.concatenate(found).reshape(count, size)

    def value(self, states: Array, vectors: Array) -> Array:
        """The probability at each state's vector. It is continued where all cells are 0, or 1."""
        sums = []
        for part in batches(len(vectors), len(self.cells)):
            each = self.each(states[:, part], vectors[part])
            is_level = (each.max(axis=1) <= 0) | (each.min(axis=1) >= 1)
            own = np.where(is_level[:, None], each, each.clip(0, 1))
            sums.append((own * self.cells.masses).sum(axis=1))
        return np.concatenate(sums)

    def merit(self, states: Array, vectors: Array) -> Array:
        """What a search compares: the probability, with its ties broken."""
        parts = batches(len(vectors), len(self.cells))
        each = (self.each(states[:, p], vectors[p], self._guide) for p in parts)
        return np.concatenate([own @ self.cells.masses for own in each])

    def values(self, states: Array) -> Array:
        return self.value(states, self.search(states))

    def search(self, states: Array, hints: Array | None = None) -> Array:
        """The best vector for each state. Coupled choices start from `hints` too."""
        count = states.shape[1]
        vectors = np.tile(self.centre(), (count, 1))
        if len(self.moving) == 1:
            self._improve(states, vectors, self.moving[0], fresh=True)
        elif self.moving:
            tabulate = partial(self._tabulate, states, vectors)
            rows, vectors = table.starts(self.moving, self.goal.effort, vectors, tabulate)
            if hints is not None:
                rows, vectors = np.r_[rows, np.arange(count)], np.vstack([vectors, hints])
            found = self.polish(states[:, rows], vectors)
            vectors = found.points[boxes.least_of_each(rows, self.goal.sense * found.values)]
        return vectors

    def polish(self, states: Array, vectors: Array) -> boxes.Found:
        """Improve one block at a time. Given the others, its choices are separate problems."""
        vectors, values = vectors.copy(), self.merit(states, vectors)
        live, effort = np.arange(len(vectors)), self.goal.effort
        # Inside an integral there are many states, for which the table's scan has to do.
        rescans = len(vectors) <= 2 * effort.starts or not table.size(self.moving, effort)
        tolerance = max(effort.tolerance, 1e-4) * (boxes.PLATEAU if self.is_step else 1.0)
        for sweep in range(effort.sweeps):
            before, own = values[live], vectors[live]
            for block in self.moving:
                values[live] = self._improve(
                    states[:, live], own, block, self.is_step or (rescans and not sweep)
                )
            vectors[live] = own
            live = live[abs(values[live] - before) > tolerance * abs(before)]
            if not live.size:
                break
        return boxes.Found(values, vectors)

    def probed(self, state: Array, vector: Array) -> Array:
        """The vector with each point moved to the best of those that an audit tries.

        They are a small step either way along each axis, and the point of the previous focal set.
        """
        vectors = vector[None].copy()
        for block in self.moving:
            used = np.flatnonzero(block.counts)
            low, high = on_faces(block.low[used, None], block.high[used, None], block.faces)
            here = vector[block.slots[used]][:, None]
            steps = _PROBE * (high - low) * np.eye(len(block.rows))[block.faces == 0]
            trials = np.hstack([here, here + steps, here - steps, np.roll(here, 1, axis=0)])
            trials = block.inside(trials.clip(low, high))
            shares = self._shares(state, vectors, block, np.zeros_like(used), used, trials)
            best = (self.goal.sense * shares).argmin(axis=1)
            vectors[0, block.slots[used]] = trials[np.arange(len(used)), best]
        return vectors[0]

    def _improve(
        self, states: Array, vectors: Array, block: Block, scan: bool = True, fresh: bool = False
    ) -> Array:
        """Give the block its best choices in `vectors`, and return the merits of the whole."""
        used = np.flatnonzero(block.counts)
        row, choice = np.repeat(np.arange(len(vectors)), len(used)), np.tile(used, len(vectors))
        sense, effort, totals = self.goal.sense, self.goal.effort, np.zeros(len(vectors))
        for part in batches(len(row), boxes.evaluations(block.size, effort) * len(block.rows)):
            rows, choices = row[part], choice[part]

            def function(which: Array, points: Array, r: Array = rows, c: Array = choices) -> Array:
                inside = block.inside(points)
                return sense * self._shares(states, vectors, block, r[which], c[which], inside)

            at = rows[:, None], block.slots[choices]
            low, high = on_faces(block.low[choices], block.high[choices], block.faces)
            start = None if fresh else vectors[at]
            found = boxes.minimise(
                function, low, high, effort, start=start, scan=scan, shape=self.shape
            )
            vectors[at] = block.inside(found.points)
            np.add.at(totals, rows, sense * found.values)
        return totals

    def _shares(
        self,
        states: Array,
        vectors: Array,
        block: Block,
        rows: Array,
        choices: Array,
        points: Array,
    ) -> Array:
        """What the cells of each choice add to the sum, were the choice each of its `points`."""
        found = []
        for part in batches(
            len(rows), block.counts.max() * (math.prod(points.shape[1:]) + len(states))
        ):
            counts = block.counts[choices[part]]
            owner, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
            cells = block.order[
                (block.firsts[choices[part]] - firsts)[owner] + np.arange(len(owner))
            ]
            own = self.states(states, vectors, rows[part][owner], cells)
            values = self._guide.along(own, block.rows, points[part][owner])
            shares = values * self.cells.masses[cells, None]
            found.append(shares if len(owner) == len(counts) else np.add.reduceat(shares, firsts))
        return np.concatenate(found)

    def _tabulate(self, states: Array, vectors: Array, points: list[Array]) -> Array:
        """Sense · mass · inner, with axes for the states, the cells and each block."""
        blocks, shape = self.moving, [own.shape[1] for own in points]
        picks = np.indices(shape).reshape(len(shape), -1)
        changed = np.concatenate([block.rows for block in blocks])
        count = len(self.cells)
        row, cell = np.divmod(np.arange(len(vectors) * count), count)
        values = np.empty((len(row), picks.shape[1]))
        for part in batches(len(row), picks.shape[1] * len(changed)):
            parts = zip(blocks, points, picks, strict=True)
            every = [own[block.of_cell[cell[part], None], pick] for block, own, pick in parts]
            own = self.states(states, vectors, row[part], cell[part])
            values[part] = self._guide.along(own, changed, np.concatenate(every, axis=2))
        values *= self.goal.sense * self.cells.masses[cell, None]
        return values.reshape(len(vectors), count, *shape)

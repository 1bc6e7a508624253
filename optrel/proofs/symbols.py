"""The ranges of the inputs of g on a batch of boxes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optrel.algebra.affine import Relaxation
from optrel.algebra.intervals import Range
from optrel.arrays import Array
from optrel.proofs.cells import Cell, Inputs, effect_at
from optrel.proofs.tables import Table


@dataclass(frozen=True)
class Batch:
    """Boxes of u, a row each, with their cells and where one mode is likeliest to fail in them.

    `places` says where that is in each table's band and each free symbol's range, from 0 to 1.
    """

    low: Array
    high: Array
    cells: list[Cell]
    cell: Array
    point: Array
    spread: Array
    places: Array


class Symbols(dict[Any, Range]):
    """The range of each symbol on a batch, worked out when it is first asked for.

    A symbol that has one of the `trends` is taken at its worse end.
    """

    def __init__(self, inputs: Inputs, batch: Batch, trends: dict[Any, int]) -> None:
        self._trends = trends
        self._inputs, self._batch = inputs, batch
        self.index, self.nodes, self.order = inputs.index, inputs.scores, inputs.score_order
        self._groups: dict[str, list[tuple[int, Any]]] = {}
        self._effects: dict[str, dict[int, Array]] = {}
        self.scores = Relaxation(self.order, self, len(batch.cell))

    def __missing__(self, key: tuple[str, Any]) -> Range:
        batch, inputs = self._batch, self._inputs
        if key[0] in ("x", "log"):
            z, place = self._score(key[1]), batch.places[:, inputs.tabulated.index(key[1])]
            ends, trend = np.empty((2, 3, len(batch.cell))), self._trends.get(("x", key[1]), 0)
            for table, rows in self._tables(key):
                ends[..., rows] = table.ranges((z[0][:, rows], z[1][:, rows]), place[rows], trend)
            self[key] = ends[0], ends[1]
            return self[key]
        index = self.index[key]
        if key[0] == "u":
            low, high, at, spread = (
                own[:, index] for own in (batch.low, batch.high, batch.point, batch.spread)
            )
        else:
            low, high = np.array([cell.ends[index] for cell in batch.cells])[batch.cell].T
            if trend := self._trends.get(key, 0):
                low = high = low if trend > 0 else high
            at = low + (high - low) * batch.places[:, len(inputs.tabulated) + index]
            spread = (high - low) / 4
        self[key] = (
            np.array([low, np.maximum(at - spread, low), at]),
            np.array([high, np.minimum(at + spread, high), at]),
        )
        return self[key]

    def line(self, key: tuple[str, str], side: Array) -> Array:
        """The offset, slope and gap of a line in the score, and the cell's share of the range."""
        z, ends, found = self._score(key[1]), self[key], np.zeros((4, len(side)))
        for table, rows in self._tables(key):
            own, known = ((part[0][:, rows], part[1][:, rows]) for part in (z, ends))
            found[:3, rows] = table.line(own, side[rows], known)
            if self.effects(key[1]) and not self._trends.get(("x", key[1])):
                band = table.band(own[0][2]) / (known[1][0] - known[0][0])
                found[3, rows] = np.fmin(np.fmax(band, 0), 0.9)
        return found

    def effects(self, name: str) -> dict[int, Array]:
        """For each axis of θ, the variable's change across the cell, at two likely scores."""
        if name not in self._effects:
            z, index = self._score(name), self._inputs.tabulated.index(name)
            likely, found = np.array([z[0][1], z[1][1]]), dict[int, Array]()
            for cell, rows in self._grouped(name):
                for axis, effect in self._batch.cells[cell].effects[index].items():
                    own = found.setdefault(axis, np.zeros(likely.shape))
                    own[:, rows] = effect_at(effect, likely[:, rows])
            self._effects[name] = found
        return self._effects[name]

    def widths(self, axis: int) -> Array:
        """That of each box's cell along an axis of θ."""
        cells = self._batch.cells
        return np.array([cell.high[axis] - cell.low[axis] for cell in cells])[self._batch.cell]

    def _score(self, name: str) -> Range:
        return self.scores.ranges[self.nodes[name]]

    def _tables(self, key: tuple[str, str]) -> list[tuple[Table, Any]]:
        index, cells = self._inputs.tabulated.index(key[1]), self._batch.cells
        tables = ((cells[cell].tables[index], rows) for cell, rows in self._grouped(key[1]))
        return [(table.logarithm if key[0] == "log" else table, rows) for table, rows in tables]

    def _grouped(self, name: str) -> list[tuple[int, Any]]:
        """The boxes that share a table, with one of their cells."""
        if name not in self._groups:
            index, first = self._inputs.tabulated.index(name), dict[int, int]()
            cells = enumerate(self._batch.cells)
            owner = np.array([first.setdefault(id(cell.tables[index]), i) for i, cell in cells])
            owner = owner[self._batch.cell]
            self._groups[name] = (
                [(0, slice(None))]
                if len(first) == 1
                else [(i, np.flatnonzero(owner == i)) for i in np.unique(owner)]
            )
            self._inputs.work += 700 * (len(self._groups[name]) - 1)
        return self._groups[name]

"""On each box of a batch, a half-space that holds the failure points of one mode."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optrel.algebra.affine import MARGIN, Form, Relaxation, normalised
from optrel.algebra.graph import Node, ordered, substitute, symbol, symbols
from optrel.algebra.intervals import Range
from optrel.arrays import Array
from optrel.proofs.cells import Cell, Inputs, effect_at
from optrel.proofs.pieces import Logarithms, Piece, modes_of, not_negative, trends
from optrel.proofs.tables import Table

_HUGE = 1e30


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


class Columns:
    """Where a row holds its form, constant + a·u + b·(free symbols), and what guides the splits.

    The gaps are by axis of u and of θ. `effects` has two samples of how much the form changes across
    the cell along each axis of θ, and `pulls` its slope in each tabulated variable.
    """

    def __init__(self, inputs: Inputs) -> None:
        size, axes = len(inputs.u_keys), len(inputs.space)
        widths = [1, size, len(inputs.tabulated), len(inputs.free), size, axes, axes, axes]
        edges = np.cumsum([0, *widths]).tolist()
        parts = list(map(slice, edges[:-1], edges[1:]))
        self.a, self.pulls, self.b, self.gaps, self.theta_gaps = parts[1:6]
        self.effects, self.size = parts[6:], edges[-1]
        self.slopes = slice(self.pulls.start, self.b.stop)


class Relaxed:
    """The modes of g over `inputs`, for |uᵢ| ≤ `radius` in the cell `whole`."""

    def __init__(self, g: Node, inputs: Inputs, whole: Cell, radius: float) -> None:
        self.inputs, self.columns = inputs, Columns(inputs)
        self.work = 0.0  # about in microseconds
        self.widths = whole.high - whole.low
        self._index = {key: i for keys in (inputs.u_keys, inputs.free) for i, key in enumerate(keys)}
        self._scores = dict(zip(inputs.scores, normalised([*inputs.scores.values()]), strict=True))
        self._score_order = ordered(self._scores.values())
        graphs = modes_of(substitute(g, inputs.graphs))
        flat = normalised([piece for mode in graphs for piece in mode])
        ends = np.full((1, len(inputs.u_keys)), radius)
        places = np.zeros((1, len(inputs.tabulated) + len(inputs.free)))
        self._everywhere = Batch(-ends, ends, [whole], np.zeros(1, int), 0 * ends, ends, places)
        order = ordered(flat)
        ranges = Relaxation(order, _Symbols(self, self._everywhere, {}), 1).ranges
        positive = not_negative(order, {part: np.ravel(ranges[part][0])[0] for part in order})
        has_steps = {n for n, t in zip(inputs.tabulated, whole.tables, strict=True) if t.has_steps}
        known = {
            part: symbol(("log", part.value[1]))
            for part in positive
            if part.op == "symbol" and part.value[0] == "x" and part.value[1] in has_steps
        }
        pieces = iter(map(Logarithms(positive, known).piece, flat))
        self.modes = [[next(pieces) for _ in mode] for mode in graphs]
        # g has to have a value all over a range, for only its worse end to count.
        is_defined = not any(np.isnan(ranges[piece]).any() for piece in flat if piece.op != "const")
        self.trends = [self._trends(mode) if is_defined else {} for mode in self.modes]

    def _trends(self, mode: list[Piece]) -> dict[Any, int]:
        """The symbols in which every piece of the mode rises, or every piece falls."""
        found: dict[Any, int] = {}
        for piece in mode:
            relaxation = Relaxation(piece.order, _Symbols(self, self._everywhere, {}), 1)
            lows = {part: np.ravel(ends[0])[0] for part, ends in relaxation.ranges.items()}
            each = [trends(own, not_negative(piece.order, lows)) for own in piece.variants]
            for key in each[0]:
                trend = each[0][key] or each[-1].get(key, 0)
                found[key] = trend if found.get(key, trend) == trend else 0
        # These also move the scores of tabulated variables, or are tied to each other.
        others = [("theta", n) for e in self.inputs.space.ellipsoids for n in e.variables]
        return found | dict.fromkeys([*others, *symbols(*self._scores.values())], 0)

    def forms(self, m: int, batch: Batch) -> tuple[Array, Array, Array]:
        """The row of each piece of mode m on each box, which variant gave it, and the piece's range."""
        known, count = _Symbols(self, batch, self.trends[m]), len(batch.cell)
        rows, chosen, ends = [], [], []
        for piece in self.modes[m]:
            relaxation = Relaxation(piece.order, known, count)
            ends.append([np.broadcast_to(end, (3, count))[0] for end in relaxation.ranges[piece.graph]])
            found = np.array(
                [
                    self._row(relaxation.lower(order, {variant: 1.0}), known)
                    for variant, order in zip(piece.variants, piece.orders, strict=True)
                ]
            )
            # The better form puts its plane further from the likeliest failure point.
            heights = self.constant(found, batch) + (found[..., self.columns.a] * batch.point).sum(-1)
            is_level = ~found[..., self.columns.a].any(axis=-1)
            best = np.where(is_level, np.copysign(_HUGE, heights), heights).argmax(axis=0)
            rows.append(found[best, np.arange(count)])
            chosen.append(best)
            nodes = len(piece.order) / 3 + sum(map(len, piece.orders)) + 6 * len(piece.symbols)
            self.work += nodes * (35 + 0.09 * count)
        return np.array(rows), np.array(chosen), np.array(ends)

    def constant(self, rows: Array, batch: Batch) -> Array:
        """That of each row, with the least that its free symbols can add."""
        if not self.inputs.free:
            return rows[..., 0]
        b, ends = rows[..., self.columns.b], np.array([cell.ends for cell in batch.cells])[batch.cell]
        terms = np.minimum(b * ends[..., 0], b * ends[..., 1])
        least = terms.sum(axis=-1)
        for ellipsoid in self.inputs.space.ellipsoids:
            keys = [("theta", name) for name in ellipsoid.variables]
            own = [i for i, key in enumerate(keys) if key in self._index]
            columns = [self._index[keys[i]] for i in own]
            reach = np.linalg.norm(b[..., columns] @ ellipsoid.from_unit[own], axis=-1) * (1 + 1e-9)
            on_it = b[..., columns] @ np.array(ellipsoid.center)[own] - reach
            least += np.maximum(on_it - terms[..., columns].sum(axis=-1), 0)
        return rows[..., 0] + least - MARGIN * (np.abs(b) * np.abs(ends).max(axis=-1)).sum(axis=-1)

    def _row(self, form: Form, symbols: "_Symbols") -> Array:
        """The form in u and the free symbols, scaled to |a| = 1 unless it is level."""
        columns, row = self.columns, np.zeros((self.columns.size, len(form.constant)))
        row[0], weights, blame = form.constant, dict[Node, Any](), dict[Node, Any]()
        for key in [key for key in form.slopes if key[0] in ("x", "log")]:
            weight, gap, score = form.slopes.pop(key), form.gaps[key], self._scores[key[1]]
            offset, slope, miss, band = symbols.line(key, np.where(weight < 0, -1.0, 1.0))
            term = np.where(weight == 0, 0.0, weight * offset)
            row[0] += term - MARGIN * np.abs(term)
            weights[score] = weights.get(score, 0.0) + weight * slope
            miss = np.nan_to_num(np.abs(weight) * miss, nan=0.0, posinf=_HUGE)
            blame[score] = blame.get(score, 0.0) + miss + gap * (1 - band)
            pull = weight / symbols["x", key[1]][0][2] if key[0] == "log" else weight
            row[columns.pulls.start + self.inputs.tabulated.index(key[1])] += pull
            effects = symbols.effects(key[1])
            whole = sum(np.abs(own).sum(axis=0) for own in effects.values()) + 1e-300
            for axis, own in effects.items():
                row[columns.theta_gaps.start + axis] += gap * band * np.abs(own).sum(axis=0) / whole
                for part, effect in zip(columns.effects, own, strict=True):
                    row[part.start + axis] += pull * effect
        of_scores = symbols.scores.lower(self._score_order, weights, blame)
        row[0] += of_scores.constant
        for part in (form, of_scores):
            for key, slope in part.slopes.items():
                index = self._index[key]
                row[(columns.a if key[0] == "u" else columns.b).start + index] += slope
                if key[0] == "u":
                    row[columns.gaps.start + index] += part.gaps[key]
                    continue
                width = symbols[key][1][0] - symbols[key][0][0]
                if key[0] == "rho" and (axes := self.inputs.shaping(key[1])):
                    for axis in axes:
                        share = symbols.share(axis) / (1 + len(axes))
                        row[columns.theta_gaps.start + axis] += np.abs(slope) * width * share
                if (axis := self.inputs.axis_of(key)) is not None:
                    row[columns.theta_gaps.start + axis] += part.gaps[key]
                    for effects_part in columns.effects:
                        row[effects_part.start + axis] += slope * width
        return unit(row.T, columns)


def unit(rows: Array, columns: Columns) -> Array:
    """The rows scaled to |a| = 1, unless a is zero. One that is no number says nothing."""
    largest = np.abs(rows[:, columns.a]).max(axis=1, keepdims=True)
    scale = np.where(largest > 0, largest, 1.0)
    rows = rows / scale / np.maximum(np.linalg.norm(rows[:, columns.a] / scale, axis=1, keepdims=True), 1)
    if not np.isfinite(rows).all():
        is_void = ~np.isfinite(rows[:, np.r_[: columns.a.stop, columns.b]]).all(axis=1)
        rows = np.nan_to_num(rows, posinf=_HUGE, neginf=-_HUGE)
        rows[is_void, : columns.b.stop] = 0
        rows[is_void, 0] = -1
    return rows


class _Symbols(dict[Any, Range]):
    """The range of each symbol on a batch, worked out when it is first asked for."""

    def __init__(self, relaxed: Relaxed, batch: Batch, trends: dict[Any, int]) -> None:
        self._trends = trends
        self._relaxed, self._inputs, self._batch = relaxed, relaxed.inputs, batch
        self._groups: dict[str, list[tuple[int, Any]]] = {}
        self._effects: dict[str, dict[int, Array]] = {}
        self.scores = Relaxation(relaxed._score_order, self, len(batch.cell))

    def __missing__(self, key: tuple[str, Any]) -> Range:
        batch, inputs = self._batch, self._inputs
        if key[0] in ("x", "log"):
            z, place = self._score(key[1]), batch.places[:, inputs.tabulated.index(key[1])]
            ends, trend = np.empty((2, 3, len(batch.cell))), self._trends.get(("x", key[1]), 0)
            for table, rows in self._tables(key):
                ends[..., rows] = table.ranges((z[0][:, rows], z[1][:, rows]), place[rows], trend)
            self[key] = ends[0], ends[1]
            return self[key]
        index = self._relaxed._index[key]
        if key[0] == "u":
            low, high, at, spread = (own[:, index] for own in (batch.low, batch.high, batch.point, batch.spread))
        else:
            low, high = np.array([cell.ends[index] for cell in batch.cells])[batch.cell].T
            if trend := self._trends.get(key):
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

    def share(self, axis: int) -> Array:
        """The width of each box's cell along an axis of θ, against the widest of all."""
        widths = np.array([cell.high[axis] - cell.low[axis] for cell in self._batch.cells])
        return (widths / (self._relaxed.widths[axis] + 1e-300))[self._batch.cell]

    def _score(self, name: str) -> Range:
        return self.scores.ranges[self._relaxed._scores[name]]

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
            self._relaxed.work += 700 * (len(self._groups[name]) - 1)
        return self._groups[name]

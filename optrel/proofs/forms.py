"""On each box of a batch, a half-space that holds the failure points of one mode."""

from typing import Any

import numpy as np

from optrel.algebra.affine import MARGIN, Form, Relaxation, normalised
from optrel.algebra.graph import Node, ordered, substitute, symbol, symbols
from optrel.arrays import Array
from optrel.proofs.cells import Cell, Inputs
from optrel.proofs.pieces import Logarithms, Piece, modes_of, not_negative, trends
from optrel.proofs.symbols import Batch, Symbols

_HUGE = 1e30


class Columns:
    """Where a row holds its form, constant + a·u + b·(free symbols), and what guides the splits.

    The gaps are by axis of u and of θ. `effects` has two samples of the form's change across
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
        self._widths = whole.high - whole.low
        graphs = modes_of(substitute(g, inputs.graphs))
        flat = normalised([piece for mode in graphs for piece in mode])
        ends = np.full((1, len(inputs.u_keys)), radius)
        places = np.zeros((1, len(inputs.tabulated) + len(inputs.free)))
        self._everywhere = Batch(-ends, ends, [whole], np.zeros(1, int), 0 * ends, ends, places)
        order = ordered(flat)
        ranges = Relaxation(order, Symbols(self.inputs, self._everywhere, {}), 1).ranges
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
            relaxation = Relaxation(piece.order, Symbols(self.inputs, self._everywhere, {}), 1)
            lows = {part: np.ravel(ends[0])[0] for part, ends in relaxation.ranges.items()}
            each = [trends(own, not_negative(piece.order, lows)) for own in piece.variants]
            for key in each[0]:
                trend = each[0][key] or each[-1].get(key, 0)
                found[key] = trend if found.get(key, trend) == trend else 0
        # These also move the scores of tabulated variables, or are tied to each other.
        others = [("theta", n) for e in self.inputs.space.ellipsoids for n in e.variables]
        return found | dict.fromkeys([*others, *symbols(*self.inputs.scores.values())], 0)

    def forms(self, m: int, batch: Batch) -> tuple[Array, Array, Array]:
        """For each piece of mode m and each box: its row, that row's variant, and its range."""
        known, count = Symbols(self.inputs, batch, self.trends[m]), len(batch.cell)
        rows, chosen, ends = [], [], []
        for piece in self.modes[m]:
            relaxation = Relaxation(piece.order, known, count)
            ends.append(
                [np.broadcast_to(end, (3, count))[0] for end in relaxation.ranges[piece.graph]]
            )
            found = np.array(
                [
                    self._row(relaxation.lower(order, {variant: 1.0}), known)
                    for variant, order in zip(piece.variants, piece.orders, strict=True)
                ]
            )
            # The better form puts its plane further from the likeliest failure point.
            heights = self.constant(found, batch) + (found[..., self.columns.a] * batch.point).sum(
                -1
            )
            is_level = ~found[..., self.columns.a].any(axis=-1)
            best = np.where(is_level, np.copysign(_HUGE, heights), heights).argmax(axis=0)
            rows.append(found[best, np.arange(count)])
            if (is_undefined := np.isnan(ends[-1][0])).any():  # only the graph shows the cause
                form = relaxation.lower(ordered([piece.graph]), {piece.graph: 0.0})
                rows[-1][is_undefined] = self._row(form, known)[is_undefined]
            chosen.append(best)
            nodes = len(piece.order) / 3 + sum(map(len, piece.orders)) + 6 * len(piece.symbols)
            self.work += nodes * (35 + 0.09 * count)
        return np.array(rows), np.array(chosen), np.array(ends)

    def constant(self, rows: Array, batch: Batch) -> Array:
        """That of each row, with the least that its free symbols can add."""
        if not self.inputs.free:
            return rows[..., 0]
        b, ends = (
            rows[..., self.columns.b],
            np.array([cell.ends for cell in batch.cells])[batch.cell],
        )
        terms = np.minimum(b * ends[..., 0], b * ends[..., 1])
        least = terms.sum(axis=-1)
        for ellipsoid in self.inputs.space.ellipsoids:
            keys = [("theta", name) for name in ellipsoid.variables]
            own = [i for i, key in enumerate(keys) if key in self.inputs.index]
            columns = [self.inputs.index[keys[i]] for i in own]
            reach = np.linalg.norm(b[..., columns] @ ellipsoid.from_unit[own], axis=-1) * (1 + 1e-9)
            on_it = b[..., columns] @ np.array(ellipsoid.center)[own] - reach
            least += np.maximum(on_it - terms[..., columns].sum(axis=-1), 0)
        return rows[..., 0] + least - MARGIN * (np.abs(b) * np.abs(ends).max(axis=-1)).sum(axis=-1)

    def _row(self, form: Form, known: Symbols) -> Array:
        """The form in u and the free symbols, scaled to |a| = 1 unless it is level."""
        columns, row = self.columns, np.zeros((self.columns.size, len(form.constant)))
        weights, blame = self._through_tables(form, known, row)
        for part in (form, known.scores.lower(known.order, weights, blame)):
            row[0] += part.constant - MARGIN * np.abs(part.constant)
            for key, slope in part.slopes.items():
                if key[0] == "u":
                    row[columns.a.start + known.index[key]] += slope
                    row[columns.gaps.start + known.index[key]] += part.gaps[key]
                elif key[0] in ("theta", "rho"):
                    row[columns.b.start + known.index[key]] += slope
                    self._blame_free(key, slope, part.gaps[key], known, row)
        return unit(row.T, columns)

    def _through_tables(
        self, form: Form, known: Symbols, row: Array
    ) -> tuple[dict[Node, Any], dict[Node, Any]]:
        """Put a line in place of each tabulated variable, and give the scores' weights and gaps."""
        columns, weights, blame = self.columns, dict[Node, Any](), dict[Node, Any]()
        for key in (key for key in form.slopes if key[0] in ("x", "log")):
            weight, gap, score = form.slopes[key], form.gaps[key], known.nodes[key[1]]
            offset, slope, miss, band = known.line(key, np.where(weight < 0, -1.0, 1.0))
            term = np.where(weight == 0, 0.0, weight * offset)
            row[0] += term - MARGIN * np.abs(term)
            weights[score] = weights.get(score, 0.0) + weight * slope
            miss = np.nan_to_num(np.abs(weight) * miss, nan=0.0, posinf=_HUGE)
            blame[score] = blame.get(score, 0.0) + miss + gap * (1 - band)
            pull = weight / known["x", key[1]][0][2] if key[0] == "log" else weight
            row[columns.pulls.start + self.inputs.tabulated.index(key[1])] += pull
            effects = known.effects(key[1])
            whole = sum(np.abs(own).sum(axis=0) for own in effects.values()) + 1e-300
            for axis, own in effects.items():
                row[columns.theta_gaps.start + axis] += gap * band * np.abs(own).sum(axis=0) / whole
                for part, effect in zip(columns.effects, own, strict=True):
                    row[part.start + axis] += pull * effect
        return weights, blame

    def _blame_free(self, key: Any, slope: Array, gap: Array, known: Symbols, row: Array) -> None:
        """Note the gap and the effect of a free symbol, on the axes of θ that would narrow it."""
        columns = self.columns
        effect = slope * (known[key][1][0] - known[key][0][0])
        for axis in (axes := self.inputs.shaping(key[1]) if key[0] == "rho" else []):
            share = known.widths(axis) / (self._widths[axis] + 1e-300) / (1 + len(axes))
            row[columns.theta_gaps.start + axis] += np.abs(effect) * share
        if (own := self.inputs.axis_of(key)) is not None:
            row[columns.theta_gaps.start + own] += gap
            for part in columns.effects:
                row[part.start + own] += effect


def unit(rows: Array, columns: Columns) -> Array:
    """The rows scaled to |a| = 1, unless a is zero. One that is no number says nothing."""
    largest = np.abs(rows[:, columns.a]).max(axis=1, keepdims=True)
    scale = np.where(largest > 0, largest, 1.0)
    rows = (
        rows
        / scale
        / np.maximum(np.linalg.norm(rows[:, columns.a] / scale, axis=1, keepdims=True), 1)
    )
    if not np.isfinite(rows).all():
        is_void = ~np.isfinite(rows[:, np.r_[: columns.a.stop, columns.b]]).all(axis=1)
        rows = np.nan_to_num(rows, posinf=_HUGE, neginf=-_HUGE)
        rows[is_void, : columns.b.stop] = 0
        rows[is_void, 0] = -1
    return rows

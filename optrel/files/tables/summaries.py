"""Rows that sum up a column, such as its mean. They would narrow a fit if they counted as values.

No list of words finds them in every language. A row is a summary if its value equals a statistic of
the others to the digits written, and its label is unlike theirs. Where no label tells the rows
apart, a match is refused only if chance hardly explains it, and otherwise the user is told.
"""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.files.tables.cells import Row, folded, number_in
from optrel.files.tables.labels import label_kind, unlike
from optrel.files.tables.table import Table
from optrel.inputs.measurements import without_sign

# These are refused even with a value that is out of date.
_WORDS = re.compile(
    r"mean|average|avg|median|sum|(sub|grand)?total|count|min(imum)?|max(imum)?|cov|sd|"
    r"st(an)?d(ard)?(d?ev(iation)?)?|stdev|mittelwert|summe"
)
_MAIN = ("mean", "standard deviation", "sum")
_MOST_ROWS = 12  # that are tried at each end of a table
_MOST_LABELS = 6  # columns, from the left
_HUGE = 1e150  # past which a variance overflows
_FAR = 4  # deviations from the mean, where hardly a measurement lies


def refuse_named_summaries(rows: Sequence[Row], index: int) -> None:
    """Refuse a row that its label, or its formula, declares to be a summary."""
    for row in rows:
        if _WORDS.fullmatch(folded(label := next(filter(None, row.cells)))):
            raise InputError(
                f"line {row.line}: '{label}' begins a summary, which is no measurement; "
                "delete the row"
            )
        if formula := row.aggregates.get(index):
            raise InputError(
                f"line {row.line}: the formula {formula[:60]} gives a mean or another summary of "
                "its own column, which is no measurement; delete the row"
            )


class Summaries:
    """Looks for them among the `values` of one column. The columns `apart` are no labels."""

    def __init__(
        self,
        table: Table,
        rows: Sequence[Row],
        index: int,
        values: Array,
        counts: Array,
        apart: Sequence[int] = (),
    ) -> None:
        known = np.abs(values) < _HUGE
        self._table, self._index, self._values = table, index, values[known]
        self._rows, self._counts = list(compress(rows, known)), counts[known]
        self._is_plain = np.array([row.cell(index)[0] not in "<>≤≥" for row in self._rows], bool)
        self._others = [i for i in table.filled if i != index and i not in apart][:_MOST_LABELS]
        self._first_half = self._rows[: (len(self._rows) + 1) // 2]
        left = [i for i in self._others if i < index and self._share_filled(i) > 0.5]
        self._labels = left or [i for i in self._others if self._share_filled(i) == 1][:1]
        self._has_left_labels = bool(left)

    def check_labelled(self) -> None:
        """Refuse a statistic under a label that is unlike the others."""
        odd = self._odd()
        regular, places = np.flatnonzero(~odd), np.flatnonzero(odd).tolist()
        if len(regular) < 2:
            return
        # Beside numbered specimens a word stands out. Beside names or remarks it hardly does.
        has_words = any(label_kind(self._label(k)) == "word" for k in regular[:_MOST_ROWS])
        is_numbered = self._has_left_labels and not has_words
        if places and not self._has_left_labels:
            # Text to the right of the values may be a remark, if it recurs or stands amid them.
            texts = list(filter(None, map(self._label, places)))
            if places[0] < regular[-1] or len(set(texts)) < len(texts):
                return
        for k in sorted({*places[:_MOST_ROWS], *places[-_MOST_ROWS:]}):
            above, is_last = regular[regular < k], k > regular[-1]
            stands_out = is_numbered and self._is_worded(k)
            # A subtotal sums up the rows since the last one.
            group = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1]
            for chosen in (regular, *(own for own in (above, group) if len(own) > 1)):
                name = self._statistic(k, chosen, every=is_last and stands_out)
                if name and (is_last or stands_out or self._is_evident(k, chosen, name)):
                    raise self._refusal(k, name)
        if is_numbered and odd[-1] and self._is_worded(-1):
            self._table.note(
                f"line {self._rows[-1].line} was read as a measurement, though its label "
                f"'{self._label(-1)[:40]}' is unlike the others. Delete the row if it is a summary"
            )

    def check_unlabelled(self) -> None:
        """Refuse or note a statistic at the end, where no label shows that it is a measurement."""
        last = len(self._rows) - 1
        for k in range(max(last - _MOST_ROWS, 3), last + 1):
            above = np.arange(k)
            if not (name := self._statistic(k, above)) or self._is_one_of_series(k):
                continue
            # Among coarse values, one often equals the mean by chance.
            is_fine = 10 * self._unit(k) < self._values[:k].std()
            rest = {j: self._statistic(j, above, every=True) for j in range(k + 1, last + 1)}
            is_block = all(rest.values()) and any(
                other in _MAIN and other != name and (is_fine or self._is_far(j, above))
                for j, other in rest.items()
            )
            if is_block or self._is_evident(k, above, name):
                raise self._refusal(k, name)
            if k == last and (is_fine or (self._has_left_labels and self._label(k))):
                self._table.note(
                    f"line {self._rows[k].line} was read as a measurement, though it equals the "
                    f"{name} of the values above it. Delete the row if it is a summary"
                )

    def _cell(self, k: int) -> str:
        return self._rows[k].cell(self._index)

    def _unit(self, k: int) -> float:
        return _unit(self._cell(k), self._values[k])

    def _share_filled(self, index: int) -> float:
        return sum(bool(row.cell(index)) for row in self._first_half) / max(
            len(self._first_half), 1
        )

    def _label(self, k: int) -> str:
        """The row's first text. Beside labels, a remark to the right of the values is none."""
        columns = [i for i in self._others if i < self._index or not self._has_left_labels]
        return next((c for c in map(self._rows[k].cell, columns) if c and not number_in(c)), "")

    def _is_worded(self, k: int) -> bool:
        """Whether the label is a word or a symbol, and no code such as B9-2 or a dash."""
        return bool(re.search(r"[^\W\d_]{2}|^[^\d-]+$", self._label(k)))

    def _odd(self) -> Array:
        """Which rows have a label unlike most."""
        if not self._labels or not self._rows:
            return np.array([bool(self._label(k)) for k in range(len(self._rows))], bool)
        key = max(self._labels, key=lambda i: len({row.cell(i) for row in self._first_half}))
        odd = np.array([not row.cell(key) for row in self._rows], bool)
        for index in self._labels:
            odd |= unlike([row.cell(index) for row in self._rows])
        return odd

    def _is_one_of_series(self, k: int) -> bool:
        """Whether the row's label is like the others, and is no word that could mean anything."""
        for index in self._labels:
            cell, above = self._rows[k].cell(index), [row.cell(index) for row in self._rows[:k]]
            if number := number_in(cell):
                # Another column of measurements is no label where it holds its own statistic.
                others = np.array([_float(n) for n in map(number_in, above) if n])
                others = others[np.abs(others) < _HUGE]
                if len(set(others)) < 3 or not _equalled(cell, _float(number), _main(others)):
                    return True
            elif cell and (cell in above or label_kind(cell) != "word"):
                return True
        return False

    def _statistic(self, k: int, chosen: Array, every: bool = False) -> str | None:
        """The name of the statistic of the chosen values that row `k` equals."""
        values, counts = self._values[chosen], self._counts[chosen]
        if not np.ptp(values) or not self._values[k] or not self._is_plain[k]:
            return None
        with np.errstate(all="ignore"):
            found = [*_main(values), ("mean", values @ counts / counts.sum())]
            # A spreadsheet leaves out text such as ">2000".
            if 1 < len(plain := values[self._is_plain[chosen]]) < len(values):
                found += _main(plain)
            if every:
                spread = values.std(ddof=1)
                found += [("median", np.median(values)), ("number", len(values))]
                found += [("least", values.min()), ("greatest", values.max())]
                found += [("variance", spread**2), ("range", np.ptp(values))]
                found += [("CoV", scale * spread / values.mean()) for scale in (1, 100)]
        return _equalled(self._cell(k), self._values[k], found)

    def _is_evident(self, k: int, chosen: Array, name: str) -> bool:
        """Whether more than its value marks the row: its digits, its size, or a blank line."""
        lines = [self._rows[j].line for j in chosen]
        is_apart = self._rows[k].line > lines[-1] + 1 and lines[-1] - lines[0] < len(lines)
        has_more_digits = 2 * self._unit(k) < min(map(self._unit, chosen))
        is_round = float(f"{self._values[k]:.0e}") == self._values[k]
        is_size = name != "mean" and self._is_far(k, chosen) and not is_round
        return bool((is_apart and k == chosen[-1] + 1) or has_more_digits or is_size)

    def _is_far(self, k: int, chosen: Array) -> bool:
        values = self._values[chosen]
        return len(values) > 3 and abs(self._values[k] - values.mean()) > _FAR * values.std(ddof=1)

    def _refusal(self, k: int, name: str) -> InputError:
        return InputError(
            f"line {self._rows[k].line}: {self._cell(k).removesuffix('e0')} is the {name} of the "
            "other values, so the row looks like a summary. Delete it; or, if it is a measurement, "
            "label it like the others or move it in among them"
        )


def _main(values: Array) -> list[tuple[str, float]]:
    spreads = [("standard deviation", values.std(ddof=ddof)) for ddof in (1, 0)]
    return [("mean", values.mean()), *spreads, ("sum", values.sum())]


def _equalled(cell: str, value: float, statistics: Sequence[tuple[str, float]]) -> str | None:
    # A spreadsheet keeps 15 digits, and its sums differ from NumPy's in the last few.
    tolerance = _unit(cell, value) / 2 + 1e-12 * abs(value)
    return next((name for name, exact in statistics if abs(value - exact) <= tolerance), None)


def _float(number: str) -> float:
    return float(number.replace(",", "."))


def _unit(cell: str, value: float) -> float:
    """What a 1 in the last digit of this cell is worth. Its value shows if 1.372 is a thousand."""
    digits = re.sub(r"[eE].*|\D", "", number_in(without_sign(cell)[0]) or "")
    return abs(value) / float(digits) if digits.strip("0") else 1.0

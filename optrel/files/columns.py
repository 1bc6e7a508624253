"""Columns of measurements, in files as laboratories save them.

No value is dropped in silence. What might be one is refused with its line, or noted if the file
has a likelier reading.
"""

import re
import statistics
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from optrel import spelling
from optrel.errors import InputError, choose, suggest
from optrel.files.cells import (
    COMMENT,
    UNIT,
    Row,
    decimal_marks,
    folded,
    is_missing,
    is_unit,
    is_units,
    number_in,
    rows_of,
    value_of,
)
from optrel.files.keys import within
from optrel.inputs.measurements import Measurements, without_sign

_TOP = 50  # rows in which a header is looked for
_VALUE_LIKE = re.compile(r"[<>≤≥~=']*\s*[-+]?[.,]?\d\S*( \S{1,5})?")  # as 31.2a, <5 or a date
_WITH_UNIT = re.compile(r"[-+]?\d+([.,]\d+ ?| )[^\W\d]\S{0,5}")
_LABELS = re.compile(
    r"(specimen|sample|test|coupon|run|batch|serial|row|probe)?(no|nr|number|id|index)?|"
    r"year|jahr|month|day|date|datum"
)
_SUMMARIES = re.compile(
    r"mean|average|avg|median|sum|(sub|grand)?total|count|min(imum)?|max(imum)?|cov|sd|"
    r"st(an)?d(ard)?(d?ev(iation)?)?|stdev|mittelwert|summe"
)
_RUN_OUTS = re.compile(r"(is)?(runouts?|censored|suspended|survived)")
_YES = ("1", "true", "yes", "y", "x", "wahr", "vrai", "ja", "runout", "censored")
_NO = ("0", "false", "no", "n", "falsch", "faux", "nein", "failed", "failure", "")


class Table:
    """The headings and the rows of one file. `decimal` settles what 1,250 and 1.250 mean."""

    def __init__(
        self,
        path: Path,
        name: str,
        wanted: Sequence[str],
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self._path, self._name = path, name
        self._decimal = None if decimal is None else choose("decimal mark", decimal, ".,")
        self._notes: list[str] = []
        self._units: Row | None = None
        with within(path):
            rows = rows_of(path, sheet=sheet)
            start, self._headings = self._header(rows, wanted)
            self._rows = [row for row in rows[start:] if not COMMENT.match(row.cells[0])]
            self._lines = [row.line for row in rows[max(start - 1, 0) :]]  # from the header on
            if not self._rows:
                raise InputError("it has no rows of numbers")
            self._check_rows()
        self._filled = sorted({i for row in self._rows for i, c in enumerate(row.cells) if c})

    def measurements(self, column: str | None, censored: str | None) -> Measurements:
        """One column, which may be left unnamed where only one holds measurements."""
        with within(self._path):
            flags = None if censored is None else self._index(censored)
            index = self._only(flags) if column is None else self._index(column)
            rows = self._down_to_last(index)
            values, run_outs = self._values(rows, index)
            if flags is not None:
                run_outs |= [self._flag(row, flags) for row in rows]
            else:
                self._note_flags(rows, run_outs)
        if self._units and not is_unit(self._units.cell(index)):
            self._note(f"line {self._units.line} was read as a row of units")
        lines = [row.line for row in rows]
        if len(self._filled) == 1:
            gaps = sorted(set(range(self._lines[0], lines[-1])) - set(self._lines))
            if gaps:
                self._note(f"line {gaps[0]}{' and others' * (len(gaps) > 1)} held no value")
        heading = self._headings[index] if self._headings else None
        high, counts = np.where(run_outs, np.inf, values), np.ones(len(values))
        return Measurements(values, high, counts, self._name, heading, lines, tuple(self._notes))

    def points(self, columns: Sequence[str]) -> list[tuple[float, ...]]:
        """The rows of several columns. Without a header, they are the file's own in their order."""
        with within(self._path):
            is_bare = not self._headings and len(self._filled) == len(columns)
            found = []
            for index in self._filled if is_bare else map(self._index, columns):
                values, run_outs = self._values(self._rows, index)
                if run_outs.any():
                    place = self._place(self._rows[run_outs.argmax()], index)
                    raise InputError(f"{place}: a point needs a value, not a lower limit")
                found.append(values.tolist())
        return list(zip(*found, strict=True))

    def _note(self, text: str) -> None:
        self._notes.append(f"In {spelling.printable(self._name)}, {text}.")

    def _header(self, rows: list[Row], wanted: Sequence[str]) -> tuple[int, list[str]]:
        """The place of the first row of values, and the headings above it."""
        top = rows[:_TOP]
        named = [k for k, row in enumerate(top) if wanted and _matches(row.cells, wanted[0])]
        named = [k for k in named if not _is_data(top[k]) or _width(top[k]) == _width(rows[-1])]
        first = _first_of_data(top)
        if first == len(top):
            raise InputError(f"it has no rows of numbers{' near its top' * (len(rows) > _TOP)}")
        if named and (above := [k for k in named if k <= first]):
            place = max(above, key=lambda k: (_width(top[k]), k))
        else:
            # A heading may be absent above row numbers, and a remark may have none.
            numbers = [sum(map(_is_value, row.cells)) for row in top[first:]]
            least = min(max(statistics.mode(numbers or [1]) - 1, 1), 2)
            plain = [k for k, row in enumerate(top[:first]) if _width(row) >= least]
            plain = [k for k in plain if not COMMENT.match(top[k].cells[0]) or _width(top[k]) > 1]
            headers = [k for k in plain if k - 1 not in plain or not _is_below(*top[k - 1 : k + 1])]
            if not headers:
                if any(not COMMENT.match(row.cells[0]) for row in top[:first]):
                    self._note(f"the values were taken to begin in line {rows[first].line}")
                return first, []
            place = max(headers, key=lambda k: (_width(top[k]), k))
            before = top[place - 1]
            if place and (before.line + 1, _width(before)) == (top[place].line, _width(top[place])):
                self._note(f"line {top[place].line} was read as the header, below a title")
        if any(map(_is_data, top[:place])):
            self._note(f"the numbers above the header in line {top[place].line} were passed over")
        if place + 1 < len(rows) and is_units(rows[place + 1].cells):
            self._units = rows[place + 1]
        return place + 1 + bool(self._units), top[place].cells

    def _check_rows(self) -> None:
        width = len(self._headings)
        for row in self._rows:
            label = next(filter(None, row.cells))
            if _SUMMARIES.fullmatch(folded(label)):
                raise InputError(
                    f"line {row.line}: '{label}' begins a summary, which is no measurement; "
                    "delete the row"
                )
            if width and any(number_in(cell) for cell in row.cells[width:]):
                raise InputError(
                    f"line {row.line}: it has more values than the header has columns; "
                    "a decimal comma needs quotes, or semicolons between the cells"
                )

    def _index(self, column: str) -> int:
        if not isinstance(column, str):
            raise InputError(f"a column is named by its heading, not by {column!r:.60}")
        found = _matches(self._headings, column)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are headed '{column[:60]}'")
        if not found:
            known = list(filter(None, self._headings))
            listing = f"The columns are: {', '.join(known[:30])}." if known else "It has no header."
            raise InputError(f"no column is '{column[:60]}'.{suggest(column, known)} {listing}")
        return found[0]

    def _only(self, flags: int | None) -> int:
        """The one column that holds numbers and does not merely label the rows."""
        if len(self._filled) == 1 and sum(map(bool, self._headings)) <= 1:
            return self._filled[0]
        found = [i for i in self._filled if i != flags and self._is_measured(i)]
        if len(found) == 1:
            return found[0]
        if not self._headings:
            raise InputError(
                "it has several columns and no header; put a line of headings above the values"
            )
        names = ", ".join(filter(None, (self._heading(i) for i in found or self._filled)))
        count = "several columns hold numbers" if found else "no column evidently holds the values"
        raise InputError(f"{count}; name one as the `column`: {names[:300]}")

    def _is_measured(self, index: int) -> bool:
        cells = [cell for row in self._rows if (cell := row.cell(index))]
        numbers = [number_in(without_sign(cell)[0]) for cell in cells]
        if not any(numbers):
            return any(map(_WITH_UNIT.fullmatch, cells))
        whole = [re.fullmatch(r"(\d+)([.,]0)?", number or "") for number in numbers]
        counts = [int(match[1]) for match in whole if match]
        if len(counts) < len(cells):
            return True
        is_counter = counts[0] <= 1 and len(counts) > 2 and set(np.diff(counts)) == {1}
        heading = self._heading(index)
        return not is_counter and not (heading and _LABELS.fullmatch(folded(heading)))

    def _down_to_last(self, index: int) -> list[Row]:
        """The rows, without those in which only a longer column of measurements goes on."""
        last = max((k for k, row in enumerate(self._rows) if row.cell(index)), default=0)
        rest = self._rows[last + 1 :]
        others = {i for row in rest for i, cell in enumerate(row.cells) if cell}
        if not rest or not all(map(self._is_measured, others)):
            return self._rows
        self._note(f"the column '{self._heading(index)}' is empty from line {rest[0].line} on")
        return self._rows[: last + 1]

    def _values(self, rows: list[Row], index: int) -> tuple[np.ndarray, np.ndarray]:
        cells, sides = zip(*(without_sign(row.cell(index)) for row in rows), strict=True)
        cells = tuple(
            r.cell(index) if s < 0 else c for r, c, s in zip(rows, cells, sides, strict=True)
        )
        run_outs = [side > 0 for side in sides]
        marks = {self._decimal} if self._decimal else decimal_marks(cells)
        marks = marks or decimal_marks(cell for row in rows for cell in row.cells)
        # Beside 418, the cell 1.849 is more likely a thousand than a number near two.
        has_hundreds = not marks and any(re.fullmatch(r"\d{3}", cell) for cell in cells)
        values = []
        for row, cell in zip(rows, cells, strict=True):
            grouping = next((m for m in ".," if spelling.may_be_thousands(cell, m)), None)
            try:
                if not cell:
                    raise InputError("the cell is empty; give its value, or delete the row")
                if grouping and self._decimal not in (None, grouping):
                    cell = cell.replace(grouping, "")
                elif grouping and not marks and (grouping == "," or has_hundreds):
                    raise InputError(
                        f"the '{grouping}' in {cell} may be a decimal mark or may group thousands; "
                        'say which the decimal mark is, with decimal = "," or decimal = "."'
                    )
                values.append(value_of(cell, marks))
            except InputError:
                with within(self._place(row, index)):
                    raise
        return np.array(values), np.array(run_outs)

    def _flag(self, row: Row, index: int) -> bool:
        word = _flag_word(row.cell(index))
        if word not in (*_YES, *_NO):
            raise InputError(
                f"{self._place(row, index)}: expected 1 or true for a run-out, and 0, false or "
                f"nothing otherwise, not {row.cell(index)[:60]!r}"
            )
        return word in _YES

    def _note_flags(self, rows: list[Row], run_outs: np.ndarray) -> None:
        """Note a column of run-outs that the user has not named."""
        for index, heading in enumerate(self._headings):
            if _RUN_OUTS.fullmatch(folded(heading)):
                marked = np.array([_flag_word(row.cell(index)) in _YES for row in rows])
                if (marked & ~run_outs).any():
                    self._note(
                        f"the column '{heading}' marks run-outs, which counted as exact values; "
                        "name it as `censored`"
                    )

    def _heading(self, index: int) -> str:
        return self._headings[index] if index < len(self._headings) else ""

    def _place(self, row: Row, index: int) -> str:
        return f"line {row.line}" + f", column '{self._heading(index)[:60]}'" * bool(self._headings)


def _flag_word(cell: str) -> str:
    number = number_in(cell)
    if number:
        return f"{float(number.replace(',', '.')):g}"
    return cell if cell.startswith("?") else folded(cell)


def _matches(headings: list[str], name: str) -> list[int]:
    """The places of a heading: as it is written, or else without case, signs and a unit."""
    exact = [i for i, heading in enumerate(headings) if heading == name]
    readings = [(folded(h), folded(UNIT.sub("", h[:200]))) for h in headings]
    return exact or [
        i for i, pair in enumerate(readings) if folded(str(name)) in filter(None, pair)
    ]


def _width(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_value(cell: str) -> bool:
    return number_in(cell) is not None or bool(_VALUE_LIKE.fullmatch(cell)) or is_missing(cell)


def _is_data(row: Row) -> bool:
    return not COMMENT.match(row.cells[0]) and any(map(_is_value, row.cells))


def _is_below(header: Row, row: Row) -> bool:
    """Whether a row of text is no header, but the units or a spoilt first row under this one."""
    ends_in_number = any(number_in(cell.rpartition(" ")[2]) for cell in row.cells)
    return _width(header) >= _width(row) and (is_units(row.cells) or ends_in_number)


def _first_of_data(rows: list[Row]) -> int:
    """The first row of values. Lines such as "Year, 2024" above a later header are none."""
    start = 0
    for k, row in enumerate(rows):
        if _is_data(row):
            if _is_value(next(filter(None, row.cells))):
                break
        elif k and any(map(_is_data, rows[k + 1 :])) and not COMMENT.match(row.cells[0]):
            is_apart = row.line > rows[k - 1].line + 1 and _width(row) >= _width(rows[-1])
            is_new = all(row.cells != earlier.cells for earlier in rows[:k])
            if is_new and (is_apart or _width(row) > max(map(_width, rows[:k]))):
                start = k
    return next((k for k in range(start, len(rows)) if _is_data(rows[k])), len(rows))

"""Measurements and points, from the columns of a table that the user names."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.files.keys import within
from optrel.files.tables.cells import (
    UNIT,
    Row,
    folded,
    heads_labels,
    is_formula,
    lines_of,
    number_in,
)
from optrel.files.tables.flags import are_states, note_unnamed, read_counts, read_flags
from optrel.files.tables.summaries import Summaries, refuse_named_summaries
from optrel.files.tables.table import Source, Table
from optrel.inputs.measurements import Measurements, flag_column, without_sign

_WITH_UNIT = re.compile(r"[-+]?\d+([.,]\d+ ?| )[^\W\d]\S{0,5}")
_NO_LIMIT = {1: ("", "-inf", "-∞"), -1: ("", "inf", "+inf", "infinity", "∞")}


def read_measurements(
    source: Source, column: Any = None, censored: Any = None, failed: Any = None, counts: Any = None
) -> Measurements:
    """One column of values, or two of limits. It may be left unnamed where only one is measured."""
    key, flags = flag_column(censored, failed)
    names = [] if column is None else column if isinstance(column, list) else [column]
    if column is not None and len(names) not in (1, 2):
        raise InputError(f"column needs one name, or two for a pair of limits, not {len(names)}")
    with within(source.path):
        wanted = [name for name in (*names, flags, counts) if name is not None]
        table = _table(source, wanted, len(wanted) + (not names))
        flagged, counted = (None if n is None else _index(table, n) for n in (flags, counts))
        indices = [_index(table, name) for name in names] or [_only(table, (flagged, counted))]
        used = [i for i in (*indices, flagged, counted) if i is not None]
        if twice := [i for i in used if used.count(i) > 1]:
            raise InputError(f"the column '{table.heading(twice[0])}' is named for two purposes")
        refuse_named_summaries(table.rows, indices[0])
        rows = _down_to_last(table, indices if counted is None else [*indices, counted])
        low, high = _limits(table, rows, indices)
        sizes = np.ones(len(rows)) if counted is None else read_counts(table, rows, counted)
        written = low if len(indices) > 1 else np.where(np.isfinite(low), low, high)
        summaries = Summaries(table, rows, indices[0], written, sizes, indices)
        summaries.check_labelled()
        if len(indices) == 1:
            summaries.check_unlabelled()
        marks = None if flagged is None else read_flags(table, rows, flagged, key)
    note_unnamed(table, rows, used, np.isposinf(high) if marks is None else None, counted is None)
    lines = [row.line for row in rows]
    gaps = set(range(table.lines[0], lines[-1])) - set(table.lines)
    if gaps and len(table.filled) == 1:
        table.note(f"{lines_of(sorted(gaps))} held no value")
    heading = " to ".join(map(table.heading, indices)) if table.headings else None
    data = Measurements(low, high, sizes, source.name, heading, lines, tuple(table.notes)).checked()
    if flagged is None or marks is None:
        return data
    # Words such as "failed" and "run-out" mean the same under any heading.
    return data.flagged(marks, key, None if are_states(rows, flagged) else table.heading(flagged))


def read_points(source: Source, columns: Sequence[str]) -> tuple[list[list[float]], list[str]]:
    """The rows of these columns, and notes. Without a header, the file's own order counts."""
    with within(source.path):
        table = _table(source, columns, len(columns))
        is_bare = not table.headings and len(table.filled) == len(columns)
        indices = table.filled if is_bare else [_index(table, name) for name in columns]
        found = []
        for index in indices:
            refuse_named_summaries(table.rows, index)
            values, sides = _values(table, table.rows, index)
            if sides.any():
                place = table.place(table.rows[int((sides != 0).argmax())], index)
                raise InputError(f"{place}: a point needs a value, not a limit")
            summaries = Summaries(table, table.rows, index, values, np.ones(len(values)))
            summaries.check_labelled()
            summaries.check_unlabelled()
            found.append(values)
    return np.transpose(found).tolist(), table.notes


def _table(source: Source, wanted: Sequence[Any], columns: int) -> Table:
    for name in wanted:
        if not isinstance(name, str):
            raise InputError(f"a column is named by its heading, not by {name!r:.60}")
    some = wanted[:5]  # enough to tell the header from a title
    table = Table(source, lambda cells: sum(bool(_matches(cells, n)) for n in some), columns)
    table.check_widths()
    return table


def _matches(headings: Sequence[str], name: str) -> list[int]:
    """The places of a heading: as it is written, or else without case, signs and a unit."""
    if exact := [i for i, heading in enumerate(headings) if heading == name]:
        return exact
    if not (word := folded(name)):
        return []
    bare = [(folded(h), folded(UNIT.sub("", h[:200]))) for h in headings]
    return [i for i, pair in enumerate(bare) if word in pair] or [
        i for i, heading in enumerate(headings) if folded(heading.rpartition(",")[0]) == word
    ]


def _index(table: Table, column: str) -> int:
    found = _matches(table.headings, column)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are headed '{column[:60]}'")
    if not found:
        known = list(filter(None, table.headings))
        listing = f"The columns are: {', '.join(known[:30])}." if known else "It has no header."
        raise InputError(f"no column is '{column[:60]}'.{suggest(column, known)} {listing}")
    return found[0]


def _only(table: Table, taken: Sequence[int | None]) -> int:
    """The one column that holds numbers and does not merely label the rows."""
    if len(table.filled) == 1 and sum(map(bool, table.headings)) <= 1:
        return table.filled[0]
    found = [i for i in table.filled if i not in taken and _is_measured(table, i)]
    if len(found) == 1:
        return found[0]
    is_one = all(number_in(row.text) for row in table.rows)
    hint = f'. If {table.rows[0].text.strip()} is one number, give decimal = ","' * is_one
    if not table.headings:
        raise InputError(
            f"it has several columns and no header; put a line of headings above the values{hint}"
        )
    names = ", ".join(filter(None, map(table.heading, found or table.filled)))
    count = "several columns hold numbers" if found else "no column evidently holds the values"
    raise InputError(f"{count}; name one as the `column`: {names[:300]}{hint}")


def _is_measured(table: Table, index: int) -> bool:
    cells = [cell for row in table.rows if (cell := row.cell(index))]
    numbers = [number_in(without_sign(cell)[0]) for cell in cells]
    if not any(numbers):
        return any(_WITH_UNIT.fullmatch(cell) or is_formula(cell) for cell in cells)
    whole = [re.fullmatch(r"(\d+)([.,]0)?", number or "") for number in numbers]
    counts = [int(match[1]) for match in whole if match]
    if len(counts) < len(cells):
        return True
    is_counter = counts[0] <= 1 and len(counts) > 2 and set(np.diff(counts)) == {1}
    return not is_counter and not heads_labels(table.heading(index))


def _down_to_last(table: Table, indices: Sequence[int]) -> list[Row]:
    """The rows, without those in which only a longer column of measurements goes on."""
    rows = table.rows
    used = (k for k, row in enumerate(rows) if any(row.cell(i) or i in row.merged for i in indices))
    end = max(used, default=0) + 1
    others = {i for row in rows[end:] for i, cell in enumerate(row.cells) if cell}
    if end == len(rows) or not all(_is_measured(table, i) for i in others):
        return rows
    table.note(f"the column '{table.heading(indices[0])}' is empty from line {rows[end].line} on")
    return rows[:end]


def _limits(table: Table, rows: list[Row], indices: Sequence[int]) -> tuple[Array, Array]:
    if len(indices) == 1:
        values, sides = _values(table, rows, indices[0])
        return np.where(sides < 0, -np.inf, values), np.where(sides > 0, np.inf, values)
    ends = []
    for index, side in zip(indices, (1, -1), strict=True):
        values, sides = _values(table, rows, index, _NO_LIMIT[side], indices)
        if (wrong := sides == -side).any():
            row, kind = rows[int(wrong.argmax())], "lower" if side > 0 else "upper"
            raise InputError(
                f"{table.place(row, index)}: {row.cell(index)} is no {kind} limit. Write the "
                "number in the other column, and leave this one empty"
            )
        ends.append(np.where(np.isnan(values), -side * np.inf, values))
    return ends[0], ends[1]


def _values(
    table: Table, rows: list[Row], index: int, absent: Sequence[str] = (), alike: Sequence[int] = ()
) -> tuple[Array, Array]:
    """The numbers, NaN where a cell is one of `absent`, and the sides that their signs give."""
    split = [without_sign(row.cell(index)) for row in rows]
    cells = [
        None
        if row.cell(index).casefold() in absent
        else text
        if number_in(text)
        else row.cell(index)
        for row, (text, _) in zip(rows, split, strict=True)
    ]
    values = table.numbers(rows, index, cells, alike=alike)
    table.note_formats(rows, index)
    table.note_units([index, *alike])
    return np.array(values), np.array([side for _, side in split])

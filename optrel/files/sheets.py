"""Tables of numbers in CSV files and workbooks, as spreadsheets save them."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from optrel.errors import InputError, suggest
from optrel.files.cells import (
    COMMENT,
    UNIT,
    Row,
    decimal_marks,
    folded,
    is_unit,
    is_units,
    number_in,
    rows_of,
    value_of,
)
from optrel.files.keys import within

_SYNONYMS = {
    "low": ("lower", "lowerbound", "lo", "min", "minimum", "left", "from"),
    "high": ("upper", "upperbound", "hi", "max", "maximum", "right", "to"),
    "mass": ("m", "weight", "probability", "bpa"),
    "alpha": ("α", "level", "membership"),
}
_SHARES = ("mass", "alpha")  # the columns in which a percentage has only one meaning


def read_sheet(path: Path, columns: Sequence[str]) -> list[list[float]]:
    """The rows of a file that has these columns: under a header in any order, else in this one."""
    with within(path):
        rows = rows_of(path, len(columns))
        header = _header(rows, columns)
        first = header.line if header else 0
        # A spreadsheet's #DIV/0! is no comment.
        rows = _trimmed(
            [r for r in rows if r.line > first and not COMMENT.match(r.cells[0])], header
        )
        order, percent = list(range(len(columns))), set[str]()
        if header:
            header, *rows = rows
            with within(f"line {header.line}"):
                order = _order(header.cells, columns, rows)
            percent = {c for c, i in zip(columns, order, strict=True) if "%" in header.cells[i]}
            if rows and is_units(rows[0].cells) and any(map(is_unit, rows[0].cells)):
                units, *rows = rows
                percent |= {c for c, i in zip(columns, order, strict=True) if "%" in units.cell(i)}
        if not rows:
            raise InputError("it has no rows of numbers")
        width = len(header.cells if header else columns)
        for row in rows:
            if not max(order) < len(row.cells) <= width:
                raise InputError(
                    f"line {row.line}: expected {len(columns)} values ({', '.join(columns)}), "
                    f"but found {len(row.cells)}"
                )
        marks = decimal_marks(row.cells[i] for row in rows for i in order)
        return [
            [_cell(row, i, c, marks, c in percent) for c, i in zip(columns, order, strict=True)]
            for row in rows
        ]


def _header(rows: list[Row], columns: Sequence[str]) -> Row | None:
    """Of the rows above the numbers, the one that names the most columns. The rest are titles."""
    above = list(takewhile(lambda row: _count_numbers(row.cells) < len(columns) - 1, rows[:100]))
    # NumPy writes its header as a comment, and a spreadsheet may head its row numbers with #.
    comments = [row for row in above if COMMENT.match(row.cells[0])]
    words = [Row(row.line, re.findall(r"[\w.]+", " ".join(row.cells))) for row in comments]
    numbered = [
        row for row in comments if row.cells[0] == "#" and len(row.cells) == len(rows[-1].cells)
    ]
    meanings = _meanings(columns)

    def named(row: Row) -> int:
        return len({_meant(cell, meanings) for cell in row.cells} - {None})

    plain = [row for row in above if row not in comments and not _count_numbers(row.cells)]
    candidates = plain + [row for row in (*numbered, *words) if named(row) == len(columns)]
    return max(candidates, key=named, default=None)


def _trimmed(rows: list[Row], header: Row | None) -> list[Row]:
    """The header and the rows, without the columns that hold nothing."""
    rows = [header, *rows] if header else rows
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell}
    return [Row(r.line, [c for i, c in enumerate(r.cells) if i in filled]) for r in rows]


def _meanings(columns: Sequence[str]) -> dict[str, str]:
    """The column that each heading stands for."""
    meanings: dict[str, str] = {}
    for column in columns:
        name, _, role = column.rpartition(".")
        meanings |= {folded(name + word): column for word in (role, *_SYNONYMS[role])}
    return meanings | {column: column for column in columns}


def _meant(heading: str, meanings: dict[str, str]) -> str | None:
    return meanings.get(heading) or meanings.get(folded(UNIT.sub("", heading[:200])))


def _order(headings: list[str], columns: Sequence[str], rows: list[Row]) -> list[int]:
    """The place of each column. Another may hold remarks, or count the rows, and nothing else."""
    meanings = _meanings(columns)
    found = [_meant(heading, meanings) for heading in headings]
    for index in (i for i, meant in enumerate(found) if meant is None):
        cells = [row.cells[index] for row in rows if index < len(row.cells)]
        counts = [[str(k + start) for k in range(len(cells))] for start in (0, 1)]
        if _count_numbers(cells) and (
            index or cells not in counts or not set(columns) <= set(found)
        ):
            raise InputError(
                f"unknown column '{headings[index][:60]}'.{suggest(headings[index], columns)} "
                f"The columns are: {', '.join(columns)}."
            )
    for column in columns:
        if found.count(column) != 1:
            raise InputError(f"the header needs the column '{column}' exactly once")
    return [found.index(column) for column in columns]


def _count_numbers(cells: list[str]) -> int:
    return sum(number_in(cell.removesuffix("%")) is not None for cell in cells)


def _cell(row: Row, index: int, column: str, marks: set[str], percent: bool) -> float:
    cell = row.cells[index]
    share = column in _SHARES and (percent or cell.endswith("%"))
    with within(f"line {row.line}, column '{column}'"):
        return value_of(cell.removesuffix("%") if share else cell, marks) / (100 if share else 1)

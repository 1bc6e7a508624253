"""Tables of numbers in CSV files, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from optrel import limits, spelling
from optrel.errors import InputError, suggest
from optrel.files.keys import within
from optrel.files.text import read_text

_SYNONYMS = {
    "low": ("lower", "lowerbound", "lo", "min", "minimum", "left", "from"),
    "high": ("upper", "upperbound", "hi", "max", "maximum", "right", "to"),
    "mass": ("m", "weight", "probability", "bpa"),
    "alpha": ("α", "level", "membership"),
}
_SHARES = ("mass", "alpha")  # the columns in which a percentage has only one meaning
_COMMENT = re.compile(r"#(\s|$)")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
# Digits in threes, where a decimal mark or a repeat shows what the separator is.
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\2[0-9]{3})*)([.,][0-9]+)?")


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


def read_sheet(path: Path, columns: Sequence[str]) -> list[list[float]]:
    """The rows of a file that has these columns: under a header in any order, else in this one."""
    with within(path):
        rows = _rows(read_text(path), len(columns))
        header = _header(rows, columns)
        first = header.line if header else 0
        # A spreadsheet's #DIV/0! is no comment.
        rows = _trimmed(
            [r for r in rows if r.line > first and not _COMMENT.match(r.cells[0])], header
        )
        order, percent = list(range(len(columns))), set[str]()
        if header:
            header, *rows = rows
            with within(f"line {header.line}"):
                order = _order(header.cells, columns, rows)
            percent = {c for c, i in zip(columns, order, strict=True) if "%" in header.cells[i]}
        if not rows:
            raise InputError("it has no rows of numbers")
        width = len(header.cells if header else columns)
        for row in rows:
            if not max(order) < len(row.cells) <= width:
                raise InputError(
                    f"line {row.line}: expected {len(columns)} values ({', '.join(columns)}), "
                    f"but found {len(row.cells)}"
                )
        marks = {_decimal_mark(row.cells[i]) for row in rows for i in order} - {None}
        return [
            [_cell(row, i, c, marks, c in percent) for c, i in zip(columns, order, strict=True)]
            for row in rows
        ]


def _rows(text: str, count: int) -> list[_Row]:
    """The rows that hold something."""
    if text.count("\n") > 2 * limits.FOCAL_SETS + 100:
        raise InputError(f"it has more rows than the limit of {limits.FOCAL_SETS:,}")
    stated = re.match(r'(?i)"?sep=([^"\n])"?[ ,;\t]*$', text.partition("\n")[0])
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else _delimiter(text, count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            cells = [cell.translate(spelling.PLAIN).strip() for cell in record]
            if any(cells):
                rows.append(_Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return rows


def _delimiter(text: str, count: int) -> str:
    """The sign that cuts the most lines into `count` cells. The comma loses a tie."""
    lines = re.sub(r'"[^"]*"|(?m:^# .*)', "x", text[:100_000]).split("\n")
    full = {sign: sum(line.count(sign) >= count - 1 for line in lines) for sign in "\t;|,"}
    best = max(full, key=full.__getitem__)
    return best if full[best] else next((s for s in full if any(s in line for line in lines)), " ")


def _header(rows: list[_Row], columns: Sequence[str]) -> _Row | None:
    """Of the rows above the numbers, the one that names the most columns. The rest are titles."""
    above = list(takewhile(lambda row: _count_numbers(row.cells) < len(columns) - 1, rows[:100]))
    # NumPy writes its header as a comment, and a spreadsheet may head its row numbers with #.
    comments = [row for row in above if _COMMENT.match(row.cells[0])]
    words = [_Row(row.line, re.findall(r"[\w.]+", " ".join(row.cells))) for row in comments]
    numbered = [
        row for row in comments if row.cells[0] == "#" and len(row.cells) == len(rows[-1].cells)
    ]
    meanings = _meanings(columns)

    def named(row: _Row) -> int:
        return len({_meant(cell, meanings) for cell in row.cells} - {None})

    plain = [row for row in above if row not in comments and not _count_numbers(row.cells)]
    candidates = plain + [row for row in (*numbered, *words) if named(row) == len(columns)]
    return max(candidates, key=named, default=None)


def _trimmed(rows: list[_Row], header: _Row | None) -> list[_Row]:
    """The header and the rows, without the columns that hold nothing."""
    rows = [header, *rows] if header else rows
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell}
    return [_Row(r.line, [c for i, c in enumerate(r.cells) if i in filled]) for r in rows]


def _folded(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _meanings(columns: Sequence[str]) -> dict[str, str]:
    """The column that each heading stands for."""
    meanings: dict[str, str] = {}
    for column in columns:
        name, _, role = column.rpartition(".")
        meanings |= {_folded(name + word): column for word in (role, *_SYNONYMS[role])}
    return meanings | {column: column for column in columns}


def _meant(heading: str, meanings: dict[str, str]) -> str | None:
    return meanings.get(heading) or meanings.get(_folded(_UNIT.sub("", heading[:200])))


def _order(headings: list[str], columns: Sequence[str], rows: list[_Row]) -> list[int]:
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
    return sum(_number(cell.removesuffix("%")) is not None for cell in cells)


def _number(cell: str) -> str | None:
    """The cell as one ASCII number with its decimal mark, and without any evident grouping."""
    grouped = _GROUPED.fullmatch(cell.strip())
    if grouped:
        whole, separator, decimals = grouped[1], grouped[2], grouped[3] or ""
        evident = separator in " '’" or decimals or whole.count(separator) > 1
        if evident and separator not in decimals:
            return whole.replace(separator, "") + decimals
    return spelling.plain_number(cell)


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves the file to use."""
    number = _number(cell.removesuffix("%")) or ""
    return next((m for m in ".," if m in number and not spelling.may_be_thousands(number, m)), None)


def _cell(row: _Row, index: int, column: str, marks: set[str | None], percent: bool) -> float:
    cell = row.cells[index]
    place = f"line {row.line}, column '{column}'"
    share = column in _SHARES and (percent or cell.endswith("%"))
    number = _number(cell.removesuffix("%") if share else cell)
    if number is None:
        raise InputError(f"{place}: expected a number, not {cell[:60]!r}")
    if spelling.may_be_thousands(number) and marks != {","}:
        raise InputError(f"{place}: {spelling.thousands_advice(number)}")
    if spelling.may_be_thousands(number, ".") and "," in marks:
        raise InputError(
            f"{place}: other cells have a decimal comma, so the point in {number} may group "
            f"thousands; write {number.replace('.', ',')} or {number.replace('.', '')}"
        )
    return float(number.replace(",", ".")) / (100 if share else 1)

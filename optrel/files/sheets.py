"""Tables of numbers in CSV files, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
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
        order, percent = list(range(len(columns))), set[str]()
        if rows and not any(_number(cell.removesuffix("%")) for cell in rows[0].cells):
            header = rows.pop(0)
            with within(f"line {header.line}"):
                order = _order(header.cells, columns)
            percent = {c for c, i in zip(columns, order, strict=True) if "%" in header.cells[i]}
        if not rows:
            raise InputError("it has no rows of numbers")
        for row in rows:
            if len(row.cells) != len(columns):
                raise InputError(
                    f"line {row.line}: expected {len(columns)} values ({', '.join(columns)}), "
                    f"but found {len(row.cells)}"
                )
        marks = {_decimal_mark(cell) for row in rows for cell in row.cells} - {None}
        return [
            [_cell(row, i, c, marks, c in percent) for c, i in zip(columns, order, strict=True)]
            for row in rows
        ]


def _rows(text: str, count: int) -> list[_Row]:
    """The rows that hold something, without the columns that hold nothing."""
    if text.count("\n") > 2 * limits.FOCAL_SETS + 100:
        raise InputError(f"it has more rows than the limit of {limits.FOCAL_SETS:,}")
    text = re.sub(r'(?m)^"?#.*$', "", text)
    stated = re.match(r'(?i)"?sep=([^"\n])"?[ ,;\t]*$', text.partition("\n")[0])
    text = text[stated.end() :] if stated else text
    unquoted = re.sub(r'"[^"]*"', "x", text)
    first = unquoted.strip().partition("\n")[0]
    signs = [sign for sign in "\t;|," if first.count(sign) >= count - 1]
    signs += [sign for sign in "\t;|," if sign in unquoted]
    delimiter = stated[1] if stated else signs[0] if signs else " "
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    rows = []
    try:
        for record in reader:
            cells = [cell.translate(spelling.PLAIN).strip() for cell in record]
            if any(cells):
                rows.append(_Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell}
    return [_Row(r.line, [c for i, c in enumerate(r.cells) if i in filled]) for r in rows]


def _folded(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _order(headings: list[str], columns: Sequence[str]) -> list[int]:
    """The place of each column in the file."""
    meanings = {}
    for column in columns:
        name, _, role = column.rpartition(".")
        meanings |= {_folded(name + word): column for word in (role, *_SYNONYMS[role])}
    found = []
    for heading in headings:
        meant = heading if heading in columns else meanings.get(_folded(_UNIT.sub("", heading)))
        if meant is None:
            raise InputError(
                f"unknown column '{heading[:60]}'.{suggest(heading, columns)} "
                f"The columns are: {', '.join(columns)}."
            )
        found.append(meant)
    for column in columns:
        if found.count(column) != 1:
            raise InputError(f"the header needs the column '{column}' exactly once")
    return [found.index(column) for column in columns]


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

"""The rows and cells of a CSV file or a workbook, and the numbers and units in them."""

import csv
import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from optrel import limits, spelling
from optrel.errors import InputError
from optrel.files.text import read_text
from optrel.files.workbooks import is_workbook, read_workbook
from optrel.inputs.measurements import without_sign

COMMENT = re.compile(r"#(\s|$)")
UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
# Digits in threes, where a decimal mark or a repeat shows what the separator is.
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\2[0-9]{3})*)([.,][0-9]+)?")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian text has them
_PLAIN = _FULL_WIDTH | spelling.PLAIN
_NO_DELIMITER = "\x1f"  # for a file of one column
_UNITS = re.compile(
    r"(?i)[gmkcdµμun]?(pa|n|nm|m|g|t|s|hz|j|w|l|rad|bar|k)|[kp]s[if]|kips?|lbf?s?|kgf|ft|in|mph|kt|"
    r"kts|knots?|h|hrs?|hours?|min|sec|d|days?|yrs?|years?|cycles|deg|°[cf]?|%|‰|ppm|µε|strain"
)
_NO_UNIT = re.compile(r"(?i)-*|#|units?:?|n[or]\.?|text|[dmy]{2,4}([-./][dmy]{2,4})*")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def rows_of(path: Path, count: int | None = None, sheet: str | None = None) -> list[Row]:
    """The rows that hold something. `count` is how many columns are expected, if that is known."""
    if is_workbook(path):
        records = enumerate(read_workbook(path, sheet), 1)
        return [Row(line, cells) for line, record in records if any(cells := _plain(record))]
    if sheet is not None:
        raise InputError("only a workbook (.xlsx) has sheets")
    return _text_rows(read_text(path), count)


def _plain(record: list[str]) -> list[str]:
    return [cell.translate(_PLAIN).strip() for cell in record]


def _text_rows(text: str, count: int | None) -> list[Row]:
    if text.count("\n") > 2 * limits.FOCAL_SETS + 100:
        raise InputError(f"it has more rows than the limit of {limits.FOCAL_SETS:,}")
    stated = re.match(r'(?i)"?sep=([^"\n])"?[ ,;\t]*$', text.partition("\n")[0])
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else _delimiter(text, count) if count else _own_delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            cells = _plain(record)
            if any(cells):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return rows


def _delimiter(text: str, count: int) -> str:
    """The sign that cuts the most lines into `count` cells. The comma loses a tie."""
    lines = re.sub(r'"[^"]*"|(?m:^# .*)', "x", text[:100_000]).split("\n")
    full = {sign: sum(line.count(sign) >= count - 1 for line in lines) for sign in "\t;|,"}
    best = max(full, key=full.__getitem__)
    return best if full[best] else next((s for s in full if any(s in line for line in lines)), " ")


def _own_delimiter(text: str) -> str:
    """The delimiter of a table of unknown width. Titles have no say, and it may have one column."""
    lines = [line.strip(" ") for line in text[:100_000].split("\n") if line.strip()]
    is_number = [number_in(without_sign(line.strip('"'))[0]) is not None for line in lines]
    body = len(lines) // 2
    if 2 * sum(is_number[body:]) >= len(lines) - body > 0:
        # A line such as 31,2 is one number only under a heading that is one cell, or in quotes.
        unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
        first = is_number.index(True)
        if not all("," in line for line in unquoted[max(first - 1, 0) :][: body + 1]) and (
            not first or "," not in unquoted[first - 1] or "," not in "".join(unquoted[first:])
        ):
            return _NO_DELIMITER
    return _delimiter("\n".join(lines[body:]), 2)


def is_units(cells: list[str]) -> bool:
    """Whether each of these cells is a unit, or stands where a column has none."""
    return all(is_unit(cell) or _NO_UNIT.fullmatch(cell) for cell in cells)


def is_unit(cell: str) -> bool:
    """Whether this is in brackets, or made of the usual symbols, as N/mm² and 10^3 cycles are."""
    if re.fullmatch(r"[(\[][^()]*[)\]]", cell):
        return number_in(cell[1:-1]) is None and not is_missing(cell)
    symbols = re.split(
        r"[/* ]+", re.sub(r"^[x*]? ?10(00|\^\d|[³⁶]) ?|(?<=[mtn])(\^?[234]|[²³⁴])", "", cell)
    )
    return all(map(_UNITS.fullmatch, symbols))


def is_missing(cell: str) -> bool:
    """Whether this is how a person or a spreadsheet says that there is no value."""
    words = ("na", "nan", "nd", "none", "null", "nil", "missing", "inf")
    return folded(cell) in words or bool(re.fullmatch(r"#[A-Z/0]{3,}[!?]?|#{3,}|\?+", cell))


def folded(heading: str) -> str:
    """A heading without case, spaces and signs."""
    return re.sub(r"[\W_]", "", heading).casefold()


def number_in(cell: str) -> str | None:
    """The cell as one ASCII number with its decimal mark, and without any evident grouping."""
    grouped = _GROUPED.fullmatch(cell.strip())
    if grouped:
        whole, separator, decimals = grouped[1], grouped[2], grouped[3] or ""
        evident = separator in " '’" or decimals or whole.count(separator) > 1
        if evident and separator not in decimals:
            return whole.replace(separator, "") + decimals
    return spelling.plain_number(cell)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove the file to use."""
    numbers = [number_in(cell.removesuffix("%")) or "" for cell in cells]
    return {m for m in ".," if any(m in n and not spelling.may_be_thousands(n, m) for n in numbers)}


def value_of(cell: str, marks: set[str]) -> float:
    """The number in a cell of a file that has these decimal marks."""
    number = number_in(cell)
    if number is None:
        raise InputError(f"expected a number, not {cell[:60]!r}")
    if spelling.may_be_thousands(number) and marks != {","}:
        raise InputError(spelling.thousands_advice(number))
    if spelling.may_be_thousands(number, ".") and "," in marks:
        raise InputError(
            f"other cells have a decimal comma, so the point in {number} may group "
            f"thousands; write {number.replace('.', ',')} or {number.replace('.', '')}"
        )
    if math.isinf(value := float(number.replace(",", "."))):
        raise InputError(f"{number} is too large a number")
    return value

"""A row of cells, and the numbers and units in them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from optrel import limits, spelling
from optrel.errors import InputError

TOP = 100  # rows in which a header is looked for
UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_COMMENT = re.compile(r"#(\s|$)")
_FORMULA = re.compile(r"=[\w($'+-]")
_VALUE_LIKE = re.compile(r"[<>≤≥~=']*\s*[-+]?[.,]?\d\S*( \S{1,5})?")  # as 31.2a, <5 or a date
_LABELS = re.compile(
    r"(specimen|sample|test|coupon|run|batch|serial|row|probe)?(no|nr|number|id|index)?|"
    r"year|jahr|month|day|date|datum"
)
_SIMPLE = re.compile(r"-?[0-9]{1,30}([.,][0-9]{1,30})?")  # most cells, which need no more work
# Digits in threes, where a decimal mark or a repeat shows what the separator is.
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\2[0-9]{3})*)([.,][0-9]+)?")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian text has them
_PLAIN = _FULL_WIDTH | spelling.PLAIN
_UNITS = re.compile(
    r"(?i)[gmkcdµμun]?(pa|n|nm|m|g|t|s|hz|j|w|l|rad|bar|k)|[kp]s[if]|kips?|lbf?s?|kgf|ft|in|mph|kt|"
    r"kts|knots?|h|hrs?|hours?|min|sec|d|days?|yrs?|years?|cycles|deg|°[cf]?|%|‰|ppm|µε|strain"
)
_NO_UNIT = re.compile(r"(?i)-*|#|units?:?|n[or]\.?|text|[dmy]{2,4}([-./][dmy]{2,4})*")


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of one line. `text` is the line itself, and the fields after it are a workbook's.

    The mappings go by a cell's index. `merged` has the cells that another one covers, each with
    that one's text if it is in the same column. `formats` has what a cell's format adds to its
    number, and `aggregates` the formulas that sum up their own column.
    """

    line: int
    cells: list[str]
    text: str = ""
    is_hidden: bool = False
    merged: Mapping[int, str] = field(default_factory=dict)
    formats: Mapping[int, str] = field(default_factory=dict)
    aggregates: Mapping[int, str] = field(default_factory=dict)

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The number of cells that hold something."""
        return sum(map(bool, self.cells))

    @property
    def is_comment(self) -> bool:
        """Whether it begins with # and a space. A spreadsheet's #DIV/0! is no comment."""
        return bool(_COMMENT.match(self.cells[0]))

    @property
    def is_data(self) -> bool:
        return not self.is_comment and any(map(is_value, self.cells))


def check_size(rows: int) -> None:
    if rows > limits.FILE_ROWS + TOP:
        raise InputError(
            f"it has more rows than the limit of {limits.FILE_ROWS:,}. "
            "Give equal measurements as one row, with a column of `counts`"
        )


def lines_of(lines: Sequence[int]) -> str:
    """The lines in words, as "line 4" or "lines 4, 7 and 9"."""
    *others, last = [*map(str, lines[:8]), *[f"{len(lines) - 8:,} more"] * (len(lines) > 8)]
    return f"lines {', '.join(others)} and {last}" if others else f"line {last}"


def plain(cell: str) -> str:
    """The cell with the plain forms of its signs and spaces."""
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip()


def is_value(cell: str) -> bool:
    """Whether this is a number, or stands where one should."""
    is_number = _VALUE_LIKE.fullmatch(cell) or number_in(cell)
    return bool(is_number) or is_missing(cell) or is_formula(cell)


def is_formula(cell: str) -> bool:
    return bool(_FORMULA.match(cell))


def heads_labels(heading: str) -> bool:
    """Whether the numbers under this heading name the rows, as years and serial numbers do."""
    return bool(heading and _LABELS.fullmatch(folded(heading)))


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
    if _SIMPLE.fullmatch(cell):
        return cell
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
    if is_formula(cell):
        raise InputError(
            f"the formula {cell[:60]} was never calculated; open the file in a spreadsheet "
            "program, recalculate it and save it"
        )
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

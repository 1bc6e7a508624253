"""The headings and rows of one file, and the numbers in a column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import mode

from optrel import spelling
from optrel.errors import InputError, choose
from optrel.files.keys import within
from optrel.files.tables.aligned import in_columns
from optrel.files.tables.cells import (
    TOP,
    Row,
    decimal_marks,
    folded,
    heads_labels,
    is_missing,
    is_unit,
    is_units,
    lines_of,
    number_in,
    plain,
    value_of,
)
from optrel.files.tables.delimited import ONE_COLUMN, text_rows
from optrel.files.tables.header import Names, find_header, hides_value, uncommented
from optrel.files.tables.number_formats import changes_number
from optrel.files.tables.workbooks import is_workbook, read_workbook
from optrel.files.text import read_text
from optrel.inputs.measurements import without_sign

_SAY_DECIMAL = 'say which the decimal mark is, with decimal = "," or decimal = "."'
_ALSO_HEADINGS = re.compile(r"(?i)hours?|hrs?|days?|years?|cycles|strain|min|.")  # beside units
_REMARKS = re.compile(r"(remark|note|comment)s?|bemerkung(en)?")


@dataclass(frozen=True)
class Source:
    """A file, its name as the user wrote it, and how to read it."""

    path: Path
    name: str
    sheet: str | None = None
    decimal: str | None = None  # settles what 1,250 and 1.250 mean


class Table:
    """The rows under the header. `notes` tell of each line whose reading the user should check.

    The table has at least so many `columns`, and `names` recognises their headings.
    """

    def __init__(self, source: Source, names: Names, columns: int) -> None:
        self._name, self._names, self._columns = source.name, names, columns
        given = source.decimal
        self._decimal = None if given is None else choose("decimal mark", given, ".,")
        self.notes: list[str] = []
        if is_workbook(source.path):
            rows, self._delimiter = read_workbook(source.path, source.sheet), ""
        elif source.sheet is not None:
            raise InputError("only a workbook (.xlsx) has sheets")
        else:
            rows, self._delimiter = self._text_rows(read_text(source.path))
        place, notes = find_header(rows, names, self._delimiter == " ")
        for note in notes:
            self.note(note)
        self.header = None if place is None else rows[place]
        start = next(k for k, row in enumerate(rows) if row.is_data) if place is None else place + 1
        self.lines = [row.line for row in rows[start if place is None else place :]]
        self.rows = [row for row in rows[start:] if not row.is_comment]
        self._note_comments(rows if place is None else rows[start:])
        if not self.rows:
            raise InputError("it has no rows of numbers")
        self.headings = self._headings()
        has_units = self.header and len(self.rows) > 1 and is_units(self.rows[0].cells)
        self.units = self.rows.pop(0) if has_units else None
        self.filled = sorted({i for row in self.rows for i, c in enumerate(row.cells) if c})
        if hidden := [row.line for row in self.rows if row.is_hidden]:
            self.note(
                f"what is hidden in {lines_of(hidden)} was read with the rest. "
                "Delete any row that should not count"
            )

    def note(self, text: str) -> None:
        if (note := spelling.printable(f"In {self._name}, {text}.")) not in self.notes:
            self.notes.append(note)

    def heading(self, index: int) -> str:
        return self.headings[index] if index < len(self.headings) else ""

    def place(self, row: Row, index: int) -> str:
        return f"line {row.line}" + f", column '{self.heading(index)[:60]}'" * bool(self.headings)

    def check_widths(self) -> None:
        """Refuse a number that stands to the right of the header, and tell of shifted text."""
        shifted = []
        for row in self.rows if self.headings else ():
            if any(map(number_in, row.cells[len(self.headings) :])):
                raise InputError(
                    f"line {row.line}: it has more values than the header has columns; "
                    "a decimal comma needs quotes, or semicolons between the cells"
                )
            if any(row.cells[len(self.headings) :]) and re.search(r"\d,\d", row.text):
                shifted.append(row.line)
        if shifted and self._delimiter == ",":
            self.note(
                f"there are more cells than headings in {lines_of(shifted)}, where each comma was "
                "taken to separate cells. A decimal comma needs quotes"
            )

    def numbers(
        self,
        rows: Sequence[Row],
        index: int,
        cells: Sequence[str | None],
        *,
        alike: Sequence[int] = (),
        are_whole: bool = False,
    ) -> list[float]:
        """The numbers in `cells`, which come from this column of the rows. None gives NaN.

        The columns `alike` are written with the same decimal mark.
        """
        self._check_decimal_comma(rows, index)
        marks = {self._decimal} if self._decimal else self._marks(index, alike)
        # Beside 418, or between semicolons, 1.849 may well be a thousand and more.
        has_hundreds = any(re.fullmatch(r"\d{3}", cell or "") for cell in cells)
        doubted = ",." if has_hundreds or are_whole or self._delimiter == ";" else ","
        values = []
        for row, cell in zip(rows, cells, strict=True):
            try:
                if index in row.merged:
                    raise InputError(
                        "the cell is merged with another, so it is unclear how often its value "
                        "counts. Unmerge them, and give each row its own"
                    )
                values.append(float("nan") if cell is None else self._number(cell, marks, doubted))
            except InputError:
                with within(self.place(row, index)):
                    raise
        return values

    def note_units(self, indices: Sequence[int]) -> None:
        """Tell of a row of units that has none in these columns, and so may be a missing value."""
        if self.units and not any(is_unit(self.units.cell(index)) for index in indices):
            self.note(f"line {self.units.line} was read as a row of units")

    def note_formats(self, rows: Sequence[Row], index: int) -> None:
        """Tell of the cells that a workbook shows as something else than their number."""
        formats = Counter(row.formats.get(index, "") for row in rows)
        usual = formats.most_common(1)[0][0]
        for shown in list(formats)[:5]:
            if changes_number(shown) or (shown and shown != usual):
                own = [row for row in rows if row.formats.get(index) == shown]
                self.note(
                    f"the format of {lines_of([row.line for row in own])} shows '{shown[:40]}' "
                    f"with the number. The cell in {self.place(own[0], index)} was read as "
                    f"{own[0].cell(index).removesuffix('e0')}"
                )

    def _text_rows(self, text: str) -> tuple[list[Row], str]:
        """Lines such as 12 372 are one number each, unless the user names a column of them."""
        rows, delimiter = text_rows(text, self._columns)
        top, data = rows[:TOP], [row for row in rows[:TOP] if number_in(row.cells[0])]
        if delimiter != ONE_COLUMN or any(self._names(row.cells) for row in top):
            return rows, delimiter
        if (
            not data
            or len(counts := {row.text.strip().count(" ") for row in data}) > 1
            or 0 in counts
        ):
            return rows, delimiter
        example = f"{data[0].cells[0]} in line {data[0].line} was read as"
        if any(self._names(row.text.split()) for row in top):
            self.note(f"{example} several cells. If it is one number, delete the spaces")
            return text_rows(text, 2)
        self.note(f"{example} one number. If it is several, name the `column`")
        return rows, delimiter

    def _note_comments(self, rows: list[Row]) -> None:
        first = self.rows[0].line if self.rows else 0
        amid = (row for row in rows if row.is_comment and row.line > first)
        passed = {row.line for row in amid if any(map(number_in, " ".join(row.cells).split()))}
        if passed := passed | {row.line for row in rows if hides_value(row)}:
            self.note(
                f"the numbers in {lines_of(sorted(passed))} were passed over, since # begins a "
                "comment. Delete the # if they should count"
            )
        signed = [r.line for r in self.rows if r.cells[0][:1] == "#" and not is_missing(r.cells[0])]
        if 0 < len(signed) < len(self.rows):
            self.note(
                f"the values in {lines_of(signed)} were read, though a # stands before them. "
                "A comment needs a space after its #"
            )

    def _headings(self) -> list[str]:
        """The heading of each column. Where spaces or decimal commas need it, cut the rows anew."""
        width = mode(len(row.cells) for row in self.rows)
        header = self.header and uncommented(self.header, width)
        if self._delimiter == " ":
            return self._spaced_headings(header, width)
        cells = (
            [c or header.merged.get(i, "") for i, c in enumerate(header.cells)] if header else []
        )
        if cells[:1] == ["#"] and self._names(cells) == len(cells) - 1 == width:
            return cells[1:]
        if self._delimiter != ",":
            return cells
        whole = [plain(header.text)] if header else []
        is_one = self._decimal == "," and not self._names(cells[1:])
        is_one = is_one or bool(self._names(whole) and not self._names(cells))
        are_numbers = (number_in(without_sign(plain(row.text))[0]) for row in self.rows)
        if is_one and self._columns < 2 and all(are_numbers):
            self.rows = [replace(row, cells=[plain(row.text)]) for row in self.rows]
            self._delimiter = ONE_COLUMN
            return whole
        # In "d, mm,fy, MPa" only the commas with no space after them separate the columns.
        joined = [plain(cell) for cell in re.split(r",(?! )", "".join(whole))]
        has_units = any(is_unit(cell.rpartition(", ")[2]) for cell in joined if ", " in cell)
        longest = max(len(row.cells) for row in self.rows)
        return joined if has_units and len(cells) > len(joined) == longest else cells

    def _spaced_headings(self, header: Row | None, width: int) -> list[str]:
        if header and header.cells[0] == "#" and len(header.cells) > width:
            if self.rows[0].cells[0] == "1" and not heads_labels(header.cells[1]):
                self.note(f"the # in line {header.line} was not read as the heading of a column")
            header = replace(header, text=header.text.replace("#", " ", 1))
        headings, self.rows = in_columns(header, self.rows)
        if header and len(headings) > (longest := max(len(row.cells) for row in self.rows)):
            is_idle = not header.is_comment or self._names(headings)
            if is_idle and not _REMARKS.fullmatch(folded(headings[-1])):
                self.note(
                    f"the header in line {header.line} has {len(headings)} words for {longest} "
                    "columns, which took them from the left. Put a heading of two words in quotes"
                )
        return headings

    def _check_decimal_comma(self, rows: Sequence[Row], index: int) -> None:
        """Under "Load, kN", the line 3,9 is either one number or two."""
        heading, following = self.heading(index), self.heading(index + 1)
        if self._delimiter != "," or self._decimal == "." or not (self.header and following):
            return
        split = [row for row in rows if row.cell(index + 1)]
        pairs = [f"{row.cell(index)},{row.cell(index + 1)}" for row in split]
        if not pairs or self._names([following]) or any("." in row.cell(index) for row in rows):
            return
        if not all(pair in row.text for pair, row in zip(pairs, split, strict=True)):
            return
        if not all(number_in(without_sign(pair)[0]) for pair in pairs):
            return
        is_spaced = f"{heading}, {following}" in plain(self.header.text)
        is_evident = is_spaced or not _ALSO_HEADINGS.fullmatch(following)
        doubt = f"{pairs[0]} may be one number with a decimal comma, or the columns "
        doubt += f"'{heading[:60]}' and '{following[:60]}'"
        if is_unit(following) and is_evident:
            advice = _SAY_DECIMAL if len(self.headings) == 2 else "separate the cells by semicolons"
            raise InputError(f"line {split[0].line}: {doubt}; {advice}")
        is_remark = _REMARKS.fullmatch(folded(following)) and 2 * len(pairs) > len(rows)
        if is_spaced or is_remark or (following in ("m", "N", "t") and len(heading) > 2):
            self.note(f"line {split[0].line}, {doubt}. It was read as two; {_SAY_DECIMAL}")

    def _marks(self, index: int, alike: Sequence[int]) -> set[str]:
        """The decimal marks that the column proves, or else the other columns of values."""
        own = (without_sign(row.cell(i))[0] for i in {index, *alike} for row in self.rows)
        return decimal_marks(own) or self._marks_of_table

    @cached_property
    def _marks_of_table(self) -> set[str]:
        marks: set[str] = set()
        for other in self.filled:
            cells = [row.cell(other) for row in self.rows]
            # A label such as 2.1 has a point in any language.
            is_label = heads_labels(self.heading(other)) or (
                other == self.filled[0] and self._delimiter == ";"
            )
            marks |= decimal_marks(cells) - ({"."} if is_label else set())
        return marks

    def _number(self, cell: str, marks: set[str], doubted: str) -> float:
        if not cell:
            raise InputError("the cell is empty; give its value, or delete the row")
        if grouping := next((m for m in ".," if spelling.may_be_thousands(cell, m)), None):
            if self._decimal not in (None, grouping):
                cell = cell.replace(grouping, "")
            elif not marks and grouping in doubted:
                raise InputError(
                    f"the '{grouping}' in {cell} may be a decimal mark or may group thousands; "
                    f"write {cell.replace(',', '.')}{'0' * (grouping == '.')} or "
                    f"{cell.replace(grouping, '')}, or {_SAY_DECIMAL}"
                )
        return value_of(cell, marks)

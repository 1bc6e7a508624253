"""The XML of one sheet of a workbook, as rows of text.

A column that is formatted to the end has a million empty rows. So the rows that hold something are
first found and counted in the raw bytes, and only those are parsed.
"""

import codecs
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from optrel import limits
from optrel.errors import InputError
from optrel.files.tables.cells import Row, check_size, plain
from optrel.files.tables.number_formats import STRUCK, shown

_BATCH = 1_000  # rows that are parsed at once
_MOST_PLACES = 20 * limits.FILE_SEPARATORS  # rows times columns, with the empty cells
_RANGE = re.compile(r"([A-Z]+)(\d+):([A-Z]+)(\d+)")
_AGGREGATE = re.compile(r"(?:_xlfn\.)?[A-Z.]+\((?:\d+,)?\$?([A-Z]+)\$?\d+:\$?\1\$?\d+(,[\d.]+)?\)")


def is_on(attribute: str | None) -> bool:
    return attribute in ("1", "true")


def text_of(item: Element) -> str:
    """A text with its runs in several fonts, and without its phonetic guide."""
    runs = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))
    return "".join(run.text or "" for run in runs).replace("_x000D_", "")


@dataclass(slots=True)
class _Line:
    """As a Row, but by the numbers of the sheet's columns."""

    is_hidden: bool
    cells: dict[int, str] = field(default_factory=dict)
    merged: dict[int, str] = field(default_factory=dict)
    formats: dict[int, str] = field(default_factory=dict)
    aggregates: dict[int, str] = field(default_factory=dict)


class Worksheet:
    """Refuses an oversize sheet as it is made, before anything is parsed."""

    def __init__(self, xml: bytes) -> None:
        if xml.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            xml = xml.decode("utf-16").encode()
        root = re.search(rb"<((?:[\w.-]+:)?)worksheet\b[^>]*>", xml)
        if root is None:
            raise ValueError("a sheet has no content")
        self._xml, self._root, self._prefix = xml, root[0], root[1]
        ends = [b"</%b%b>" % (root[1], tag) for tag in (b"v", b"is", b"f")]
        if xml.count(ends[0]) + xml.count(ends[1]) > limits.FILE_SEPARATORS:
            raise InputError(f"it has more cells than the limit of {limits.FILE_SEPARATORS:,}")
        self._spans = list(self._filled(re.compile(b"|".join(map(re.escape, ends)))))

    def rows(
        self, texts: Sequence[str], styles: Sequence[tuple[str, bool]], is_calculated: bool
    ) -> list[Row]:
        """The rows that hold something, in the columns that do."""
        lines: dict[int, _Line] = {}
        for number, element in self._elements():
            line = _Line(is_on(element.get("hidden")) or float(element.get("ht", 1)) == 0)
            column = 0
            for cell in element.iterfind("{*}c"):
                letters = cell.get("r", "").rstrip("0123456789")
                column = _column(letters) if letters else column + 1
                if len(cell):
                    style = int(cell.get("s") or 0)
                    own = styles[style] if style < len(styles) else ("0", False)
                    _read_cell(cell, line, column, texts, own, is_calculated)
            if line.cells:
                lines[number] = line
        columns = sorted({column for line in lines.values() for column in line.cells})
        if len(lines) * len(columns) > _MOST_PLACES:
            raise InputError(f"its rows and columns span more than {_MOST_PLACES:,} cells")
        self._merge(lines, columns)
        places = {column: index for index, column in enumerate(columns)}
        rows = []
        for number, line in sorted(lines.items()):
            cells = [line.cells.get(column, "") for column in columns]
            marks = (line.merged, line.formats, line.aggregates)
            by_index = ({places[column]: text for column, text in own.items()} for own in marks)
            rows.append(Row(number, cells, "", line.is_hidden, *by_index))
        return rows

    def _filled(self, content: re.Pattern[bytes]) -> Iterator[tuple[int, int]]:
        """Where each row that holds something begins and ends."""
        opening, closing = b"<%brow" % self._prefix, b"</%brow>" % self._prefix
        end = count = 0
        last = self._xml.rfind(b"</%bsheetData>" % self._prefix)
        while found := content.search(self._xml, end, max(last, 0)):
            start = self._xml.rindex(opening, end, found.start())
            end = self._xml.index(closing, found.end()) + len(closing)
            check_size(count := count + 1)
            yield start, end

    def _elements(self) -> Iterator[tuple[int, Element]]:
        """Each of those rows with its number. One that states none follows the row before it."""
        number = previous = 0
        for first in range(0, len(self._spans), _BATCH):
            spans = self._spans[first : first + _BATCH]
            parts = [self._root, *(self._xml[start:end] for start, end in spans)]
            batch = ElementTree.fromstring(b"".join([*parts, b"</%bworksheet>" % self._prefix]))
            for (start, end), row in zip(spans, batch, strict=True):
                if stated := row.get("r"):
                    number = int(float(stated))
                else:
                    number += self._xml.count(b"<%brow" % self._prefix, previous, start) + 1
                previous = end
                yield number, row

    def _merge(self, lines: dict[int, _Line], columns: list[int]) -> None:
        """Mark the cells that a merged one covers."""
        numbers = sorted(lines)
        tail = self._xml[self._xml.rfind(b"sheetData") :].decode(errors="replace")
        for merge in re.findall(r"mergeCell\s[^>]*>", tail):
            if not (corners := _RANGE.search(merge)):
                continue
            left, right = _column(corners[1]), _column(corners[3])
            top, bottom = int(corners[2]), int(corners[4])
            if top not in lines or not (text := lines[top].cells.get(left)):
                continue
            for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
                for column in columns[bisect_left(columns, left) : bisect_right(columns, right)]:
                    if (number, column) != (top, left):
                        lines[number].merged[column] = text if column == left else ""


def _read_cell(
    cell: Element,
    line: _Line,
    column: int,
    texts: Sequence[str],
    style: tuple[str, bool],
    is_calculated: bool,
) -> None:
    """Enter the cell in its line. A formula that has no value is entered as it is written."""
    parts = {child.tag.rpartition("}")[2]: child for child in cell}
    kind, added = cell.get("t", "n"), ""
    text = (parts["v"].text or "").strip() if "v" in parts else ""
    formula = (parts["f"].text or "shared") if "f" in parts else ""
    # In place of a value, openpyxl writes nothing and XlsxWriter writes 0.
    if formula and ((not text and kind != "str") or (text in ("", "0") and not is_calculated)):
        text = f"={formula.removeprefix('=')}"
    elif "is" in parts:
        text = text_of(parts["is"])
    elif text and kind == "s":
        text = texts[int(text)]
    elif text and kind == "b":
        text = str(is_on(text))
    elif text and kind == "n":
        text, added = shown(float(text), style[0])
        if (aggregate := _AGGREGATE.fullmatch(formula)) and _column(aggregate[1]) == column:
            line.aggregates[column] = f"={formula}"
    if text := plain(text):
        line.cells[column] = text
        if added := f"{added} {STRUCK * style[1]}".strip():
            line.formats[column] = added


@cache
def _column(letters: str) -> int:
    return sum((ord(c) - ord("A") + 1) * 26**k for k, c in enumerate(reversed(letters.upper())))

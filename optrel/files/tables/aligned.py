"""Columns that spaces separate. An empty cell leaves no trace there but its place in the line."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

from optrel.errors import InputError
from optrel.files.tables.cells import Row, is_value, number_in, plain

_WORD = re.compile(r'"[^" ][^"]*"|\S+')
_HEADING = re.compile(r'"[^"]*"|\S+(?: ?[(\[][^()\[\]]*[)\]](?!\S))?')  # with its unit

Span = tuple[int, int]


def in_columns(header: Row | None, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The headings, and the rows with each cell under its own."""
    text = header.text if header else ""
    headings = [plain(heading.strip('"')) for heading in _HEADING.findall(text)]
    patterns = {tuple(map(is_value, row.cells)) for row in rows if any(map(is_value, row.cells))}
    if header and [len(pattern) for pattern in patterns] != [len(headings)]:
        starts = _column_starts(text, rows)
        placed = [replace(row, cells=_cut(row.text, starts)) for row in rows]
        if _is_aligned(placed_headings := _cut(text, starts), placed):
            return placed_headings, placed
    ends = [max((i for i, c in enumerate(row.cells, 1) if is_value(c)), default=0) for row in rows]
    usual = mode(filter(None, ends)) if any(ends) else 0
    for row, end in zip(rows, ends, strict=True):
        if 0 < end < usual:
            raise InputError(
                f"line {row.line}: it has fewer values than the others, and its spaces do not "
                "show which is missing. Separate the cells by commas, semicolons or tabs"
            )
    return headings, rows


def _column_starts(header: str, rows: Sequence[Row]) -> list[int]:
    """Where text begins again after a strip that is blank in every line."""
    headings = [match.span() for match in _HEADING.finditer(header)]
    words = {match.span() for row in rows for match in _WORD.finditer(row.text)}
    blocks: list[Span] = []
    for start, end in sorted({*headings, *words}):
        if blocks and start <= blocks[-1][1]:
            blocks[-1] = (blocks[-1][0], max(end, blocks[-1][1]))
        else:
            blocks.append((start, end))
    # After a single space, a block with no heading is the second word of a cell such as "Bar 7".
    return [
        start
        for k, (start, end) in enumerate(blocks)
        if not k or header[start:end].strip() or start > blocks[k - 1][1] + 1
    ]


def _cut(text: str, starts: list[int]) -> list[str]:
    cells: list[list[str]] = [[] for _ in starts]
    for match in _WORD.finditer(text):
        cells[bisect_right(starts, match.start()) - 1].append(match[0].strip('"') or match[0])
    return [plain(" ".join(words)) for words in cells]


def _is_aligned(headings: list[str], rows: list[Row]) -> bool:
    """Whether the lines are padded, and each number stands alone under a heading.

    The first column needs no heading, as pandas writes none, and the last may hold remarks.
    """
    last = max(i for i, heading in enumerate(headings) if heading)
    for index, heading in enumerate(headings):
        cells = [row.cells[index] for row in rows if row.cells[index]]
        begin_with_number = [cell for cell in cells if number_in(cell.partition(" ")[0])]
        are_joined = sum(" " in cell for cell in begin_with_number)
        if are_joined and (index < last or 2 * len(begin_with_number) > len(rows)):
            return False
        if index and not heading and 2 * len(begin_with_number) > len(rows):
            return False
    return any("  " in row.text for row in rows)

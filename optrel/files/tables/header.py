"""Which row of a table is its header, below any titles and above the values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import mode

from optrel.errors import InputError
from optrel.files.tables.cells import (
    TOP,
    Row,
    is_units,
    is_value,
    lines_of,
    number_in,
)
from optrel.files.tables.labels import label_kind

Names = Callable[[Sequence[str]], int]  # how many of the wanted columns these headings name


def find_header(rows: list[Row], names: Names, is_spaced: bool) -> tuple[int | None, list[str]]:
    """The header's place, if there is one, and what the user has to be told of that choice."""
    top = rows[:TOP]
    first = _first_of_data(top)
    if first == len(top):
        hint = ". A line that begins with # is a comment" * any(map(hides_value, top))
        raise InputError(f"it has no rows of numbers{' near its top' * (len(rows) > TOP)}{hint}")
    width = mode(row.width for row in top[first:] if row.is_data)
    place, notes = _named(top, first, width, names), list[str]()
    if place is None:
        place, notes = _unnamed(top, first, width, is_spaced)
    if place is not None and (above := [row.line for row in top[:place] if row.is_data]):
        notes.append(
            f"the numbers in {lines_of(above)}, above the header in line {top[place].line}, "
            "were passed over"
        )
    return place, notes


def hides_value(row: Row) -> bool:
    """Whether this is a comment that would be a row of values without its #."""
    if not row.is_comment:
        return False
    first = row.cells[0].removeprefix("#").strip()
    words = first.split() if row.width == 1 else [first]
    is_short = len(words) <= 2  # a label and a value, or a value and a remark, are no sentence
    return any(map(is_value, [*(words if is_short else words[:1]), *row.cells[1:]]))


def uncommented(row: Row, width: int) -> Row:
    """A header as NumPy writes it: after a #, and often with spaces in place of the delimiter."""
    if not row.is_comment or row.cells[0] == "#":
        return row
    first = row.cells[0].removeprefix("#").strip()
    is_spaced = row.width == 1 and len(first.split()) == width
    return replace(row, cells=first.split() if is_spaced else [first, *row.cells[1:]])


def _named(top: list[Row], first: int, width: int, names: Names) -> int | None:
    """The row that names the most of the wanted columns."""
    ranks = {
        k: (count, not row.is_data, min(row.width, width), not row.is_comment, k)
        for k, row in enumerate(top)
        if (count := names(uncommented(row, width).cells))
        and (not row.is_data or row.width >= width)
    }
    best = max((k for k in ranks if k <= first), key=ranks.__getitem__, default=None)
    # A title may hold a number, or a name. A comment needs two names to count as the header.
    least = 0 if best is None else ranks[best][0]
    later = (k for k in ranks if first < k < len(top) - 1 and not top[k].is_data)
    return next((k for k in later if ranks[k][0] > max(least, top[k].is_comment)), best)


def _unnamed(
    top: list[Row], first: int, width: int, is_spaced: bool
) -> tuple[int | None, list[str]]:
    """The widest row of text above the values."""
    # A heading may be absent above row numbers, and a remark may have none.
    least = min(max(mode(sum(map(is_value, row.cells)) for row in top[first:]) - 1, 1), 2)
    wide = [
        k
        for k, row in enumerate(top[:first])
        if row.width >= least and not (row.is_comment and (row.width == 1 or hides_value(row)))
    ]
    headers = [
        k for k in wide if k - 1 not in wide or not _is_below(top[k - 1], top[k], top[first])
    ]
    if not headers:
        has_titles = any(not row.is_comment for row in top[:first])
        return None, [f"the values were taken to begin in line {top[first].line}"] * has_titles
    # Spaces cut a title into as many cells as it has words.
    place = max(headers, key=lambda k: (min(top[k].width, width) if is_spaced else top[k].width, k))
    header, before = top[place], top[place - 1]
    follows = place and before.line + 1 == header.line
    is_as_wide = before.width == header.width or (before.width >= width > 1 and not is_spaced)
    if follows and is_as_wide:
        return place, [f"line {header.line} was read as the header, below a title"]
    is_doubtful = _is_sibling(header, top[first]) or is_value(header.cells[0].removeprefix("#"))
    return place, [f"line {header.line} was read as the header"] * is_doubtful


def _labels(row: Row) -> list[str]:
    """The kinds of the cells before the first value."""
    count = next(i for i, cell in enumerate(row.cells) if is_value(cell))
    return [label_kind(cell) for cell in row.cells[:count]]


def _is_sibling(row: Row, data: Row) -> bool:
    """Whether a row of text has a numbered label like that of the values, as A4,void has."""
    labels = _labels(data)
    return "0" in "".join(labels) and labels == [label_kind(c) for c in row.cells[: len(labels)]]


def _is_below(header: Row, row: Row, data: Row) -> bool:
    """Whether a row of text is no header, but the units or a spoilt first row under this one."""
    if header.width >= min(row.width, data.width) and _is_sibling(row, data):
        return True
    ends_in_number = any(number_in(cell.rpartition(" ")[2]) for cell in row.cells)
    return header.width >= row.width and (is_units(row.cells) or ends_in_number)


def _first_of_data(rows: list[Row]) -> int:
    """The first row of values. Lines such as "Year, 2024" above a later header are none."""
    start, data = 0, [k for k, row in enumerate(rows) if row.is_data]
    for k, row in enumerate(rows[: max(data, default=0)]):
        if k in data:
            if is_value(next(filter(None, row.cells))):
                break
        elif k and not row.is_comment and all(row.cells != other.cells for other in rows[:k]):
            is_apart = row.line > rows[k - 1].line + 1 and row.width >= rows[-1].width
            is_widest = row.width > max(other.width for other in rows[:k])
            if (is_apart or is_widest) and not _interrupts(rows, k, data, is_apart):
                start = k
    return next((k for k in data if k >= start), len(rows))


def _interrupts(rows: list[Row], place: int, data: list[int], is_apart: bool) -> bool:
    """Whether this row of text is a remark amid one series of values, and so no header."""
    above = [k for k in data if k < place]
    if not above:
        return False
    labels = _labels(rows[next(k for k in data if k > place)])
    if labels != _labels(rows[above[-1]]):
        return False
    # Under a word, a number may also be a fact about the tests, as in "Year, 2024".
    has_header = any(row.width > 1 for row in rows[: above[0]])
    return set(labels) - {""} != {"word"} or (has_header and not is_apart)

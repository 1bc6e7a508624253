"""Focal sets and fuzzy cuts, from a table whose columns are known."""

from collections.abc import Sequence

from optrel.errors import InputError, suggest
from optrel.files.keys import within
from optrel.files.tables.cells import UNIT, folded, is_formula, number_in
from optrel.files.tables.number_formats import PER_CENT
from optrel.files.tables.table import Source, Table

_SYNONYMS = {
    "low": ("lower", "lowerbound", "lo", "min", "minimum", "left", "from"),
    "high": ("upper", "upperbound", "hi", "max", "maximum", "right", "to"),
    "mass": ("m", "weight", "probability", "bpa"),
    "alpha": ("α", "level", "membership"),
}
_SHARES = ("mass", "alpha")  # the columns in which a percentage has only one meaning


def read_rows(source: Source, columns: Sequence[str]) -> tuple[list[list[float]], list[str]]:
    """The rows, and notes. The columns come in any order under a header, and else in this one."""
    meanings = _meanings(columns)

    def named(headings: Sequence[str]) -> int:
        return len({_meant(heading, meanings) for heading in headings} - {None})

    with within(source.path):
        table = Table(source, named, len(columns))
        if table.header and table.header.is_comment and named(table.headings) < len(columns):
            table.headings = []
        if table.header and table.headings:
            with within(f"line {table.header.line}"):
                order = _order(table, columns)
        else:
            order = table.filled[: len(columns)]
        for row in table.rows:
            beyond = row.cells[len(table.headings) or max(order) + 1 :]
            if any(beyond) or len(row.cells) <= max(order) or len(order) < len(columns):
                raise InputError(
                    f"line {row.line}: expected {len(columns)} values ({', '.join(columns)}), "
                    f"but found {row.width}"
                )
        table.note_units(order)
        if not table.headings:
            names = dict(zip(order, columns, strict=True))
            table.headings = [names.get(index, "") for index in range(max(order) + 1)]
        found = [_column(table, i, c, order) for i, c in zip(order, columns, strict=True)]
    return [list(row) for row in zip(*found, strict=True)], table.notes


def _meanings(columns: Sequence[str]) -> dict[str, str]:
    """The column that each heading stands for."""
    meanings: dict[str, str] = {}
    for column in columns:
        name, _, role = column.rpartition(".")
        meanings |= {folded(name + word): column for word in (role, *_SYNONYMS[role])}
    return meanings | {column: column for column in columns}


def _meant(heading: str, meanings: dict[str, str]) -> str | None:
    return meanings.get(heading) or meanings.get(folded(UNIT.sub("", heading[:200])))


def _order(table: Table, columns: Sequence[str]) -> list[int]:
    """The place of each column. Another may hold remarks, or count the rows, and nothing else."""
    meanings = _meanings(columns)
    found = [_meant(heading, meanings) for heading in table.headings]
    counts = [[str(k + start) for k in range(len(table.rows))] for start in (0, 1)]
    for index in (i for i in table.filled if i < len(found) and found[i] is None):
        cells = [row.cell(index) for row in table.rows]
        is_counter = index == table.filled[0] and cells in counts and set(columns) <= set(found)
        if not is_counter and any(number_in(c.removesuffix("%")) or is_formula(c) for c in cells):
            heading = table.headings[index]
            raise InputError(
                f"unknown column '{heading[:60]}'.{suggest(heading, columns)} "
                f"The columns are: {', '.join(columns)}."
            )
    for column in columns:
        if found.count(column) != 1:
            raise InputError(f"the header needs the column '{column}' exactly once")
    return [found.index(column) for column in columns]


def _column(table: Table, index: int, column: str, order: Sequence[int]) -> list[float]:
    rows = table.rows
    if column not in _SHARES:
        table.note_formats(rows, index)
        return table.numbers(rows, index, [row.cell(index) for row in rows], alike=order)
    cells = [row.cell(index).removesuffix("%").strip() for row in rows]
    values = table.numbers(rows, index, cells, alike=order)
    in_percent = "%" in table.heading(index) + (table.units.cell(index) if table.units else "")
    # A workbook stores the share itself in a cell that it shows as a percentage.
    scaled = [
        row.cell(index).endswith("%") or (in_percent and row.formats.get(index) != PER_CENT)
        for row in rows
    ]
    return [value / (100 if own else 1) for value, own in zip(values, scaled, strict=True)]

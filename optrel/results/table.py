"""The blocks that every answer is made of, as text for a terminal and as HTML for a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from optrel.results.templates import render
from optrel.spelling import printable


@dataclass(frozen=True)
class Grid:
    """Cells of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, str]]) -> Grid:
        """From rows of cells by column. A cell that a row lacks is a dash."""
        header = list({column: None for row in rows for column in row})
        return cls(header, [[row.get(column, "-") for column in header] for row in rows])

    def abridged(self, most: int) -> Grid:
        """The first rows, and one that counts the rest."""
        if len(self.rows) <= most:
            return self
        rest = [f"and {len(self.rows) - most:,} more", *[""] * (len(self.header) - 1)]
        return Grid(self.header, [*self.rows[:most], rest])


# A grid, or a paragraph as its lines.
Block: TypeAlias = Grid | list[str]


def figure(value: float | None) -> str:
    """A number in six significant digits."""
    return "-" if value is None else f"{value + 0.0:.6g}"


def as_text(blocks: Sequence[Block]) -> str:
    parts = [_aligned(b) if isinstance(b, Grid) else list(map(printable, b)) for b in blocks]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _aligned(grid: Grid) -> list[str]:
    rows = [list(map(printable, row)) for row in (grid.header, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def as_html(blocks: Sequence[Block]) -> str:
    return render("notebook.html", blocks=blocks)

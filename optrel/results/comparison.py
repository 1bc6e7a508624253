"""The four notions of independence side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.results import records, table
from optrel.results.result import Result
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1


@dataclass(frozen=True, repr=False)
class Comparison:
    """A Result for each notion that applies to the problem, and why the others were `skipped`."""

    results: Mapping[str, Result]
    skipped: Mapping[str, str]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON, with `Result.to_dict()` for each notion."""
        results = {notion: result.to_dict() for notion, result in self.results.items()}
        return {"format": FORMAT, "results": results, "skipped": dict(self.skipped)}

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each notion and level."""
        rows = []
        for notion, result in self.results.items():
            header, *own = records.to_rows(result)
            rows += [{"independence": notion, **dict(zip(header, row, strict=True))} for row in own]
        columns = list({column: None for row in rows for column in row})
        write_csv(path, [columns, *([row.get(column) for column in columns] for row in rows)])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the membership functions together."""
        for notion, result in self.results.items():
            ax = result.plot(ax, label=notion)
        assert ax is not None
        return ax

    def _report(self) -> list[table.Block]:
        first = next(iter(self.results.values()))
        calls = sum(result.calls for result in self.results.values())
        how = f"pf under each notion of independence; {calls:,} calls; seed {first.seed}"
        rows, notes = [], [f"No bounds under {n}: {reason}" for n, reason in self.skipped.items()]
        for notion, result in self.results.items():
            _, grid, *_, own = table.report(result)
            assert isinstance(grid, table.Grid) and isinstance(own, list)
            for row in grid.rows:
                cells = dict(zip(grid.header, row, strict=True))
                rows.append({"independence": notion, **cells, "method": result.method})
            notes += [f"{notion}: {note}" for note in own if note not in result.reasons]
        rows.sort(key=lambda row: float(row["alpha"]))
        header = list({column: None for row in rows for column in row})
        grid = table.Grid(header, [[row.get(column, "-") for column in header] for row in rows])
        return [[first.title] * bool(first.title) + [how], grid, notes]

    def __repr__(self) -> str:
        return table.as_text(self._report())

    def _repr_html_(self) -> str:
        return table.as_html(self._report())

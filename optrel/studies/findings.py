"""What a study returns."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.errors import choose
from optrel.results import table
from optrel.results.bound import SIDES
from optrel.results.writing import replacing, write_csv
from optrel.studies import rows, tables
from optrel.studies.profiles import COSTS
from optrel.studies.scoring import Scored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Findings:
    """The runs of a study, each held against its reference. `Study.run` makes it.

    It shows as a summary table in a terminal and a notebook.
    """

    def __init__(self, title: str, scored: Sequence[Scored], planned: int) -> None:
        self.title, self._scored, self._planned = title, scored, planned

    @property
    def is_complete(self) -> bool:
        """Whether every run was made, however it ended."""
        return len(self._scored) == self._planned

    @property
    def runs(self) -> list[dict[str, Any]]:
        """The rows of runs.csv, which `pandas.DataFrame` takes as they are."""
        return [rows.run_row(run) for run in self._scored]

    @property
    def bounds(self) -> list[dict[str, Any]]:
        """The rows of bounds.csv: one for each side and level of each run."""
        return [rows.bound_row(run, mark) for run in self._scored for mark in run.marks]

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write `runs`."""
        _write_rows(path, rows.RUN_COLUMNS, self.runs)

    def bounds_to_csv(self, path: str | PathLike[str]) -> None:
        """Write `bounds`."""
        _write_rows(path, rows.BOUND_COLUMNS, self.bounds)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the report, as one file that needs no other."""
        from optrel.studies.report import page

        with replacing(path) as draft:
            draft.write_text(page(self.title, self._scored, self._planned), encoding="utf-8")

    def plot_performance(self, cost: str = "calls", ax: Axes | None = None) -> Axes:
        """The performance profile (Dolan and Moré, 2002) in `calls`, `cpu_seconds` or `seconds`."""
        from optrel.studies import plots

        chosen = choose("cost", cost, COSTS)
        plots.performance(ax := _axes(ax), self._scored, chosen)
        return _with_legend(ax)

    def plot_data(self, ax: Axes | None = None) -> Axes:
        """The data profile (Moré and Wild, 2009)."""
        from optrel.studies import plots

        plots.data(ax := _axes(ax), self._scored)
        return _with_legend(ax)

    def plot_convergence(self, case: str, side: str = "upper", ax: Axes | None = None) -> Axes:
        """The error against calls at the lowest level, with a band over the seeds.

        `case` is a problem's name or, where it has several quantities, a label such as `notch: pf`.
        """
        from optrel.studies import plots

        groups = tables.by_case(self._scored)
        names = [runs[0].trial.case.name for runs in groups.values()]
        groups |= {n: g for n, g in zip(names, groups.values(), strict=True) if names.count(n) == 1}
        runs, chosen = groups[choose("case", case, groups)], choose("side", side, SIDES)
        plots.convergence(ax := _axes(ax), runs, chosen, plots.styles_of(self._scored))
        return _with_legend(ax)

    def __repr__(self) -> str:
        return table.as_text(self._blocks())

    def _repr_html_(self) -> str:
        return table.as_html(self._blocks())

    def _blocks(self) -> list[table.Block]:
        notes = list(tables.notes(self._scored, self._planned))
        return [[self.title], tables.summary(self._scored), notes]


def _write_rows(path: Any, columns: Sequence[str], records: list[dict[str, Any]]) -> None:
    def cell(value: Any) -> Any:
        return str(value).lower() if isinstance(value, bool) else value

    write_csv(path, [columns, *([cell(record[key]) for key in columns] for record in records)])


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.5, 3.5), layout="constrained")[1]


def _with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", frameon=False)
    return ax

"""The four notions of independence side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.results import records, summary
from optrel.results.answer import Answer, Summary
from optrel.results.reports import sections
from optrel.results.result import Result
from optrel.results.table import Block, Grid
from optrel.results.templates import Section, drawn
from optrel.results.verdict import common_verdict
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Comparison(Answer):
    """A Result for each notion that applies to the problem, and why the others were `skipped`."""

    results: Mapping[str, Result]
    skipped: Mapping[str, str]
    command: str = ""

    @property
    def is_complete(self) -> bool:
        """Whether no bound stopped early or failed."""
        return all(result.is_complete for result in self.results.values())

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON, with `Result.to_dict()` for each notion."""
        return {
            "format": records.format_of(self.results.values()),
            "results": {notion: result.to_dict() for notion, result in self.results.items()},
            "skipped": dict(self.skipped),
            "command": self.command,
        }

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Comparison:
        """The comparison whose `to_dict` this is."""
        with records.reading(record):
            return cls(
                {n: Result.from_dict(own) for n, own in records.some(record["results"]).items()},
                records.shaped(record["skipped"], {str: str}),
                records.shaped(record.get("command", ""), str),
            )

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each notion and level."""
        write_csv(path, records.to_rows(({"independence": n}, r) for n, r in self.results.items()))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the membership functions together."""
        for notion, result in self.results.items():
            ax = result.plot(ax, label=notion)
        assert ax is not None
        return ax

    @property
    def _calls(self) -> int:
        return sum(result.calls for result in self.results.values())

    def _labelled(self, sentences: Callable[[Result], Sequence[str]]) -> list[str]:
        return summary.merged({n: sentences(result) for n, result in self.results.items()})

    def _summary(self) -> Summary:
        first = next(iter(self.results.values()))
        return Summary(
            first.title,
            self._labelled(lambda r: [". ".join([summary.headline(r), *summary.verdict_lines(r)])]),
            self._labelled(summary.warnings),
            [*self._tables(), summary.data_lines(first.problem)],
            f"pf under each notion of independence; {summary.cost_text(self._calls, first.seed)}",
            self._labelled(lambda result: result.reasons),
            common_verdict(self.results.values()),
        )

    def _tables(self) -> list[Block]:
        notation = summary.notation_of(*self.results.values())
        rows = [
            {"independence": notion, **summary.cut_cells("pf", cut, notation), "method": r.method}
            for notion, r in self.results.items()
            for cut in r.cuts
        ]
        rows.sort(key=lambda row: float(row["alpha"]))
        notes = [f"No bounds under {notion}: {why}" for notion, why in self.skipped.items()]
        return [Grid.of(rows), notes + self._labelled(summary.notes)]

    def _sections(self) -> list[Section]:
        results = list(self.results.values())
        picture = drawn(self.plot, "The membership function under each notion")
        return [
            *sections.problem(results[0].problem),
            Section("Bounds", [picture, *self._tables()]),
            *(sections.worst_case(r, f"Worst case under {n}") for n, r in self.results.items()),
            *sections.closing(results, self.command, self._calls),
        ]

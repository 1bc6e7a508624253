"""What a formulation returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.results import records
from optrel.results.answer import Answer, Summary
from optrel.results.cuts import Cuts
from optrel.results.reports import sections
from optrel.results.summary import summary_of
from optrel.results.templates import Section
from optrel.results.verdict import Word, verdict_of
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Result(Cuts, Answer):
    """The cuts of one quantity, rising in alpha, and how they were found.

    `method` and `solver` name what really ran, and `reasons` says why `auto` chose them. `calls`
    counts the points at which the limit state was evaluated. `details` holds what only some
    methods report, and `problem` the statement of the problem, both as plain data. `command`
    repeats a run of the command line.
    """

    @property
    def verdict(self) -> Word | None:
        """Whether the problem's target is "met", "not met" or "not shown". None without one."""
        verdict = verdict_of(self)
        return verdict.word if verdict else None

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON. An infinite number is the text "inf" or "-inf"."""
        return records.to_record(self) | {"verdict": self.verdict}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Result:
        """The result whose `to_dict` this is."""
        return cls(**records.fields_of(record))

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each level. An earlier file is replaced only by a complete new one."""
        write_csv(path, records.to_rows([({}, self)]))

    def plot(self, ax: Axes | None = None, label: str | None = None) -> Axes:
        """Draw the membership function. Several results can share `ax`, each with its `label`."""
        from optrel.results.plot import plot_membership

        return plot_membership(self, ax, label)

    def _summary(self) -> Summary:
        return summary_of(self)

    def _sections(self) -> list[Section]:
        return [
            *sections.problem(self.problem),
            sections.bounds(self, self.plot),
            sections.worst_case(self),
            *sections.closing([self], self.command, self.calls),
        ]

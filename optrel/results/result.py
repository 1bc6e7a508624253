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
from optrel.results.verdict import Word, verdict_is_proved, verdict_of
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Result(Cuts, Answer):
    """The cuts of one quantity, and how they were found.

    Attributes
    ----------
    cuts : tuple of Cut
        They rise in alpha, and are nested.
    quantity, method, solver, seed, title
        What really ran.
    calls : int
        The points at which g was evaluated, with finite differences and without cache hits.
    warnings, reasons : tuple of str
        What to beware of, and why `auto` chose as it did.
    problem, details, versions : mapping
        The statement of the problem, what only some methods report, and the packages that ran.
    command : str
        It repeats a run of the command line.

    Examples
    --------
    >>> from optrel import FailureProbability, Interval, Normal, Problem, Target
    >>> load = Normal(Interval(1, 2), 1)
    >>> problem = Problem("6 - load", {"load": load}, target=Target(beta=3.8))
    >>> result = FailureProbability(problem, "form").solve()
    >>> round(result.cut(0).upper.beta, 6), result.verdict
    (4.0, 'met')
    """

    @property
    def verdict(self) -> Word | None:
        """Whether the problem's target is "met", "not met" or "not shown". None without one."""
        verdict = verdict_of(self)
        return verdict.word if verdict else None

    @property
    def verdict_is_proved(self) -> bool:
        """Whether the verdict is "met", and a proved limit on the true p_F meets the target too."""
        return verdict_is_proved(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON. An infinite number is the text "inf" or "-inf"."""
        return records.to_record(self) | {
            "verdict": self.verdict,
            "verdict_is_proved": self.verdict_is_proved,
        }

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

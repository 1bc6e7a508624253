"""What every kind of answer offers: its text, its view in a notebook, and its report."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

from optrel.results.table import Block, Grid, as_html, as_text
from optrel.results.templates import Section, render
from optrel.results.writing import write_text

_MOST_LINES = 12  # of warnings or notes, unless all are asked for


@dataclass(frozen=True)
class Summary:
    """An answer in the order in which it is read.

    `lines` are the answer itself, and `verdict` the word among them that colours a report. `how`
    names the method, the cost and the seed. `reasons` show only when asked for.
    """

    title: str
    lines: Sequence[str]
    warnings: Sequence[str]
    tables: Sequence[Block]
    how: str
    reasons: Sequence[str] = ()
    verdict: str = ""

    def blocks(self, verbose: bool = False) -> list[Block]:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        # A surrogate's silent errors come from kinks, so that warning stands with the answer.
        first = [warning for warning in warnings if "kink" in warning]
        heading = [self.title] * bool(self.title) + [*self.lines, *first]
        body = [[warning for warning in warnings if warning not in first], *self.tables]
        if verbose:
            return [heading, *body, [self.how, *self.reasons]]
        return [heading, *map(_abridged, body), [self.how]]


def _abridged(block: Block) -> Block:
    if isinstance(block, Grid) or (rest := len(block) - _MOST_LINES) <= 1:
        return block
    return [*block[:_MOST_LINES], f"And {rest:,} more, which --verbose and the report show."]


class Answer(ABC):
    """A new kind gives its `_summary`, and the `_sections` of its report after the warnings."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _sections(self) -> Sequence[Section]: ...

    def to_text(self, verbose: bool = False) -> str:
        """What `print` shows. `verbose` adds how the method and the solver were chosen."""
        return as_text(self._summary().blocks(verbose))

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the report for a checker: one file that needs no other and holds no script."""
        summary = self._summary()
        title = summary.title or "Reliability bounds"
        write_text(
            path, render("report.html", title=title, summary=summary, sections=self._sections())
        )

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return as_html(self._summary().blocks())

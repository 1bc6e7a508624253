"""What a formulation returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.errors import InputError
from optrel.results import records, table
from optrel.results.bound import SIDES, Cut
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Result:
    """The cuts of one quantity, rising in alpha, and how they were found.

    `method` and `solver` name what really ran, and `reasons` says why `auto` chose them. `calls`
    counts the points at which the limit state was evaluated. `details` holds what only some
    methods report, as plain data.
    """

    quantity: str
    method: str
    solver: str
    seed: int
    calls: int
    cuts: tuple[Cut, ...]
    title: str = ""
    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)

    def cut(self, alpha: float) -> Cut:
        """The cut at this level. Without a fuzzy number, one cut serves every level."""
        for cut in self.cuts:
            if abs(cut.alpha - alpha) < 1e-9:
                return cut
        if self.details.get("same_at_every_level") and 0 <= alpha <= 1:
            return Cut(float(alpha), self.cuts[0].lower, self.cuts[0].upper)
        levels = ", ".join(f"{cut.alpha:g}" for cut in self.cuts)
        raise InputError(f"no cut was solved at alpha {alpha:g}; the levels are {levels}")

    @property
    def is_complete(self) -> bool:
        """Whether no bound stopped early or failed."""
        statuses = {getattr(cut, side).status for cut in self.cuts for side in SIDES}
        return statuses <= {"proved", "converged"}

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON. An infinite number is the text "inf" or "-inf"."""
        return records.to_record(self)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Result:
        """The result whose `to_dict` this is."""
        return cls(**records.fields_of(record))

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each level. An earlier file is replaced only by a complete new one."""
        write_csv(path, records.to_rows(self))

    def plot(self, ax: Axes | None = None, label: str | None = None) -> Axes:
        """Draw the membership function. Several results can share `ax`, each with its `label`."""
        from optrel.results.plot import plot_membership

        return plot_membership(self, ax, label)

    def __repr__(self) -> str:
        return table.as_text(table.report(self))

    def _repr_html_(self) -> str:
        return table.as_html(table.report(self))

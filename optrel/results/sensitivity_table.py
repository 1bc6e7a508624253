"""All the sensitivities of a problem, ranked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.results import records
from optrel.results.answer import Answer, Summary
from optrel.results.bound import SIDES, Cut
from optrel.results.digits import Notation
from optrel.results.reports import sections
from optrel.results.result import Result
from optrel.results.summary import cost_text, status_text, with_cure
from optrel.results.table import Block, Grid, figure
from optrel.results.templates import Section, drawn
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Narrowing:
    """FORM's `bounds` of p_F, were the imprecise quantity `name` known to be `value`.

    `share` is the part of the interval of β that would go, and None where β is not finite.
    A variable that was fitted to data counts as a whole, and its `value` is its fitted median.
    `share_if_doubled` is then what twice as many tests would remove, if they scattered alike.
    """

    name: str
    value: float
    bounds: Cut
    share: float | None
    share_if_doubled: float | None = None


@dataclass(frozen=True, repr=False)
class SensitivityTable(Answer):
    """`results` holds the sensitivities, then the importance factors, each the greatest first.

    Sensitivities have different units, so each is ranked after multiplying it by its entry in
    `steps`: the change of the parameter that moves its variable by about one standard deviation.
    `bounds` are FORM's of p_F at the lowest level, and `narrowing` says what would narrow them.
    """

    results: Mapping[str, Result]
    steps: Mapping[str, float]
    bounds: Cut | None
    narrowing: tuple[Narrowing, ...]
    seed: int
    calls: int
    title: str = ""
    warnings: tuple[str, ...] = ()
    command: str = ""

    @property
    def is_complete(self) -> bool:
        """Whether no bound stopped early or failed."""
        return self.bounds is not None and not any(self._troubles())

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON.

        Each of `results` is a `Result.to_dict()`, but for the `problem`, which stands once.
        """
        results = {name: replace(r, problem={}).to_dict() for name, r in self.results.items()}
        shared = {"results": results, "problem": next(iter(self.results.values())).problem}
        form = records.format_of(self.results.values())
        record = {"format": form, **records.plain(vars(self) | shared)}
        for row in record["narrowing"]:
            if row["share_if_doubled"] is None:
                del row["share_if_doubled"]
        return record

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> SensitivityTable:
        """The table whose `to_dict` this is."""
        with records.reading(record):
            problem, stored = records.statement_of(record), records.some(record["results"])
            shape = {"name": str, "value": float}
            return cls(
                {n: replace(Result.from_dict(own), problem=problem) for n, own in stored.items()},
                records.shaped(record["steps"], {str: float}),
                None if record["bounds"] is None else records.cut_of(record["bounds"]),
                tuple(
                    Narrowing(
                        n["name"],
                        n["value"],
                        records.cut_of(n["bounds"]),
                        records.number_of(n["share"]),
                        records.number_of(n.get("share_if_doubled")),
                    )
                    for n in records.shaped(record["narrowing"], [shape])
                ),
                records.shaped(record["seed"], int),
                records.shaped(record["calls"], int),
                records.shaped(record["title"], str),
                tuple(records.shaped(record["warnings"], [str])),
                records.shaped(record.get("command", ""), str),
            )

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each quantity and level, then one for each narrowing."""
        header = ["quantity", "alpha", "lower", "upper", "lower_status", "upper_status"]
        rows: list[list[Any]] = [[*header, "step", "known", "known_value", "share"]]
        for name, result in self.results.items():
            rows += [[name, *_cells(c), self.steps.get(name), *[None] * 3] for c in result.cuts]
        rows += [["pf", *_cells(self.bounds), *[None] * 4]] if self.bounds else []
        rows += [["pf", *_cells(n.bounds), None, n.name, n.value, n.share] for n in self.narrowing]
        write_csv(path, rows)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the sensitivities, the importance factors and the narrowing, within `ax`."""
        from optrel.results.sensitivity_plot import plot_table

        shares = {row.name: row.share for row in self.narrowing if row.share is not None}
        return plot_table(self.title, self.results, self.steps, shares, ax)

    def _summary(self) -> Summary:
        first = next(iter(self.results.values()))
        warnings = list(dict.fromkeys(self._troubles()))
        warnings += ["The run was interrupted, and the table is not whole."] * (self.bounds is None)
        how = f"sensitivities by {first.method}; {cost_text(self.calls, self.seed)}"
        warnings += self.warnings
        return Summary(self.title, self._lines(), warnings, self._tables(), how, first.reasons)

    def _lines(self) -> list[str]:
        """The parameter that moves p_F most, and the one that it pays most to measure."""
        if not self.is_complete:
            return ["The table is not complete, so its ranking may be wrong."]
        lines = [f"pf is most sensitive to {next(iter(self.results)).removeprefix('dpf/d')}."]
        if self.narrowing and (best := self.narrowing[0]).share:
            gain = f"would narrow the interval of beta most, by {best.share:.0%}"
            lines.append(f"Knowing {best.name} {gain}.")
        return lines

    def _tables(self) -> list[Block]:
        note = "Sensitivities are ranked by size times step, which is about one deviation."
        return [self._grid(), [note], *self._narrowing()]

    def _grid(self) -> Grid:
        rows = []
        for name, result in self.results.items():
            notation = Notation(is_scientific=name in self.steps, is_probability=False)
            ends = {
                f"{side} at {cut.alpha:g}": notation.with_error(bound)
                for cut in (result.cuts[0], result.cuts[-1])
                for side, bound in cut.bounds.items()
            }
            step = f"{self.steps[name]:.3g}" if name in self.steps else ""
            rows.append(
                {"quantity": name, **ends, "step": step, "status": status_text(*result.cuts)}
            )
        return Grid.of(rows)

    def _narrowing(self) -> Iterator[Block]:
        if self.bounds is None:
            return
        rows = []
        known = f"if known (alpha {self.bounds.alpha:g}, FORM)"
        cases = [("nothing", "", self.bounds, "")] + [
            (n.name, figure(n.value), n.bounds, "-" if n.share is None else f"{n.share:.1%}")
            for n in self.narrowing
        ]
        for name, value, cut, share in cases:
            ends = {f"{side} pf": Notation().value(bound) for side, bound in cut.bounds.items()}
            rest = {"beta narrows": share, "status": status_text(cut)}
            rows.append({known: name, "to be": value, **ends, **rest})
        yield Grid.of(rows)
        if doubled := [n for n in self.narrowing if n.share_if_doubled is not None]:
            yield [
                f"Twice as many tests of {n.name} would narrow beta by {n.share_if_doubled:.0%}, "
                "if they scattered alike."
                for n in doubled
            ]

    def _sections(self) -> list[Section]:
        results = list(self.results.values())
        picture = drawn(self.plot, "The ranked sensitivities")
        return [
            *sections.problem(results[0].problem),
            Section("Sensitivities", [picture, *self._tables()]),
            *sections.closing(results, self.command, self.calls),
        ]

    def _troubles(self) -> Iterator[str]:
        named = [(name, cut) for name, result in self.results.items() for cut in result.cuts]
        named += [("pf", self.bounds)] if self.bounds else []
        named += [(f"pf given {row.name}", row.bounds) for row in self.narrowing]
        for name, cut in named:
            for bound in cut.bounds.values():
                if not bound.is_complete:
                    yield f"{name}: {with_cure(bound.message)}"


def _cells(cut: Cut) -> list[Any]:
    sides = [records.cells_of(cut.bounds.get(side)) for side in SIDES]
    return [cut.alpha, *(cells.get(key) for key in ("value", "status") for cells in sides)]

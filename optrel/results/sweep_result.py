"""Bounds against the values of a constant or a parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.results import records, summary
from optrel.results.answer import Answer, Summary
from optrel.results.cuts import cautious_bound, cautious_side
from optrel.results.digits import beta_of
from optrel.results.reports import sections
from optrel.results.result import Result
from optrel.results.table import Block, Grid
from optrel.results.templates import Section, drawn
from optrel.results.verdict import (
    common_verdict,
    is_for_each_mode,
    target_text,
    threshold,
    verdict_of,
)
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class SweepResult(Answer):
    """A Result for each of the `values` of `name`. An interrupted sweep leaves some `unsolved`."""

    name: str
    values: tuple[float, ...]
    results: tuple[Result, ...]
    unsolved: tuple[float, ...] = ()
    command: str = ""

    @property
    def is_complete(self) -> bool:
        """Whether every value was solved, and no bound stopped early or failed."""
        return not self.unsolved and all(result.is_complete for result in self.results)

    @property
    def calls(self) -> int:
        """The calls of the limit state, for all values."""
        return sum(result.calls for result in self.results)

    @property
    def crossings(self) -> tuple[float, ...]:
        """Where the cautious bound crosses the target, by interpolation between two values.

        It is linear in β for a probability. Only bounds that are complete and finite count.
        """
        return tuple(place for _, place, _ in self._crossings())

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON, with a `Result.to_dict()` for each value.

        Only the first result keeps the curves of its inputs, which the others mostly repeat.
        """
        results = [self.results[0], *map(_without_curves, self.results[1:])]
        own = {"crossings": self.crossings, "results": [result.to_dict() for result in results]}
        return {"format": records.format_of(self.results), **records.plain(vars(self) | own)}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> SweepResult:
        """The sweep whose `to_dict` this is."""
        with records.reading(record):
            values = tuple(records.shaped(record["values"], [float]))
            results = tuple(map(Result.from_dict, records.some(record["results"])))
            if len(values) != len(results):
                raise ValueError(f"it has {len(values)} values and {len(results)} results")
            unsolved = tuple(records.shaped(record.get("unsolved", []), [float]))
            command = records.shaped(record.get("command", ""), str)
            return cls(records.shaped(record["name"], str), values, results, unsolved, command)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each value and level: `name`, `value`, then the columns of a Result."""
        named = ({"name": self.name, "value": value} for value in self.values)
        write_csv(path, records.to_rows(zip(named, self.results, strict=True)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the bands of the lowest and the highest level, and the target."""
        from optrel.results.sweep_plot import plot_sweep

        return plot_sweep(self.name, self._rising(), self.crossings, ax)

    def _rising(self) -> list[tuple[float, Result]]:
        return sorted(zip(self.values, self.results, strict=True), key=lambda pair: pair[0])

    def _crossings(self) -> Iterator[tuple[float, float, float]]:
        """Each crossing, between the values on either side of it."""
        margins = [(value, _margin(result)) for value, result in self._rising()]
        for (a, at_a), (b, at_b) in pairwise(margins):
            if math.isfinite(at_a - at_b) and (at_a < 0) != (at_b < 0):
                yield a, a + (b - a) * at_a / (at_a - at_b), b

    def _labelled(self, sentences: Callable[[Result], Sequence[str]]) -> list[str]:
        pairs = zip(self.values, self.results, strict=True)
        return summary.merged({f"{self.name} = {_text(v)}": sentences(r) for v, r in pairs})

    def _summary(self) -> Summary:
        first, warnings = self.results[0], self._labelled(summary.warnings)
        if self.unsolved:
            rest = summary.abridged([_text(value) for value in self.unsolved])
            warnings.insert(0, f"The sweep was interrupted before {self.name} = {rest}.")
        methods = ", ".join(dict.fromkeys(result.method for result in self.results))
        how = f"{first.quantity} by {methods}; {summary.cost_text(self.calls, first.seed)}"
        lines = [*self._lines(), *[summary.FIRST_ORDER] * (first.quantity == "beta")]
        verdict = "" if self.unsolved else common_verdict(self.results)
        reasons = self._labelled(lambda result: result.reasons)
        tables = [*self._tables(), summary.data_lines(first.problem)]
        return Summary(first.title, lines, warnings, tables, how, reasons, verdict)

    def _lines(self) -> Iterator[str]:
        rising, first = self._rising(), self.results[0]
        if first.verdict is None:
            for value, result in dict([rising[0], rising[-1]]).items():
                yield f"{self.name} = {_text(value)}. {summary.headline(result)}"
            return
        level, verdicts = summary.level_text(first), self._verdicts() + summary.unsolved_text(first)
        rests = any(verdict and verdict.surrogate for verdict in map(verdict_of, self.results))
        yield (
            f"Target {target_text(first)}{level}: {verdicts}." + " It rests on a surrogate." * rests
        )
        whose = "The system's bound" if is_for_each_mode(first) else "The cautious bound"
        for a, place, b in self._crossings():
            near = round(place, 2 - round(math.log10(b - a)))  # to a hundredth of the step
            yield (
                f"{whose} crosses it near {self.name} = {_text(near)}, by interpolation "
                f"between {_text(a)} and {_text(b)}."
            )

    def _verdicts(self) -> str:
        """Each verdict, with the values that have it."""
        values: dict[str, list[str]] = {}
        for value, result in self._rising():
            values.setdefault(str(result.verdict), []).append(_text(value))
        return "; ".join(f"{w} at {self.name} = {summary.abridged(v)}" for w, v in values.items())

    def _tables(self) -> list[Block]:
        notation, rows = summary.notation_of(*self.results), []
        # A variable may be called like one of the other columns.
        column = f"value of {self.name}"
        for value, result in zip(self.values, self.results, strict=True):
            for cut in result.cuts:
                row = {column: _text(value), **summary.cut_cells(result.quantity, cut, notation)}
                if result.verdict:
                    row["target"] = result.verdict if cut is result.cuts[0] else ""
                rows.append(row)
        rows.sort(key=lambda row: float(row["alpha"]))
        reasons = self._labelled(summary.doubts)
        return [Grid.of(rows), [*reasons, *self._labelled(summary.notes)]]

    def _sections(self) -> list[Section]:
        at = f"{self.name} = {_text(self.values[0])}"
        picture = drawn(self.plot, f"The bounds against {self.name}")
        return [
            *sections.problem(self.results[0].problem, f", at {at}"),
            Section(f"Bounds against {self.name}", [picture, *self._tables()]),
            *self._worst_case(),
            *sections.closing(self.results, self.command, self.calls),
        ]

    def _worst_case(self) -> Iterator[Section]:
        """That of the value at which the cautious bound is least safe."""
        sense = 1 if cautious_side(self.results[0]) == "upper" else -1
        known = [
            (sense * bound.value, value, result)
            for value, result in self._rising()
            if (bound := cautious_bound(result)) and bound.value is not None
        ]
        if known:
            _, value, result = max(known, key=lambda entry: entry[0])
            yield sections.worst_case(result, f"Worst case, at {self.name} = {_text(value)}")


def _without_curves(result: Result) -> Result:
    kept = (key for key in result.problem if key not in ("plots", "papers"))
    return replace(result, problem={key: result.problem[key] for key in kept})


def _margin(result: Result) -> float:
    """The cautious index less the target's, and NaN where either is not known."""
    bound, limit = cautious_bound(result), threshold(result)
    if bound is None or bound.value is None or not bound.is_complete or limit is None:
        return math.nan
    return beta_of(bound.value) - beta_of(limit) if result.quantity == "pf" else bound.value - limit


def _text(value: float) -> str:
    return f"{value + 0.0:.8g}"

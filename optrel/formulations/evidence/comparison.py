"""The four notions of independence side by side."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.errors import InputError
from optrel.formulations.failure_probability import NOTIONS, FailureProbability
from optrel.programs.run import budget_of, seed_of
from optrel.results import records, table
from optrel.results.bound import SIDES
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


def solve_all(formulation: FailureProbability, options: dict[str, Any]) -> Comparison:
    twins, refusals = {}, {}
    for notion in NOTIONS:
        try:
            twins[notion] = _under(formulation, notion)
        except InputError as error:
            refusals[notion] = error
    seed = seed_of(options.get("rng"))
    if seed is None and options.get("cache") is None:  # a cache keeps a seed of its own
        seed = secrets.randbits(31)
    limits = budget_of(options.get("max_calls"), options.get("time_limit"))
    if limits.calls_left < len(twins):
        raise InputError(f"max_calls must leave a call for each of the {len(twins)} notions")
    results: dict[str, Result] = {}
    for done, (notion, twin) in enumerate(twins.items()):
        left = len(twins) - done
        share: dict[str, Any] = {
            "rng": seed,
            "max_calls": limits.max_calls and int(limits.calls_left) // left,
            "time_limit": limits.time_limit and max(limits.seconds_left / left, 1e-3),
        }
        try:
            results[notion] = result = twin.solve(**options | share)
        except InputError as error:
            refusals[notion] = error
            continue
        limits.calls += result.calls
        if any(getattr(c, side).message == "interrupted" for c in result.cuts for side in SIDES):
            break
    if not results:
        raise refusals[formulation.independence]
    skipped = {n: str(refusals.get(n, "interrupted")) for n in NOTIONS if n not in results}
    return Comparison(results, skipped)


def _under(formulation: FailureProbability, notion: str) -> FailureProbability:
    given = formulation._options
    options = {f.name: getattr(given, f.name) for f in fields(given)}
    options = {k: v for k, v in options.items() if v != getattr(type(given), k, None)}
    settings = formulation.method, notion, formulation.cov, formulation.samples
    return FailureProbability(
        formulation.problem, *settings, on_undefined=formulation.on_undefined, **options
    )

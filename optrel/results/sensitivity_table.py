"""All the sensitivities of a problem, ranked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.results.bound import Bound, Cut
from optrel.results.records import plain
from optrel.results.result import Result
from optrel.results.table import Block, Grid, as_html, as_text, figure
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1


@dataclass(frozen=True)
class Narrowing:
    """FORM's `bounds` of p_F, were the imprecise quantity `name` known to be `value`.

    `share` is the part of the interval of β that would go, and None where β is not finite.
    """

    name: str
    value: float
    bounds: Cut
    share: float | None


@dataclass(frozen=True, repr=False)
class SensitivityTable:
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

    @property
    def is_complete(self) -> bool:
        """Whether no bound stopped early or failed."""
        return self.bounds is not None and not any(self._troubles())

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON. Each of `results` is a `Result.to_dict()`."""
        results = {name: result.to_dict() for name, result in self.results.items()}
        return {"format": FORMAT, **plain(vars(self) | {"results": results})}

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

    def __repr__(self) -> str:
        return as_text(self._report())

    def _repr_html_(self) -> str:
        return as_html(self._report())

    def _report(self) -> list[Block]:
        first = next(iter(self.results.values()))
        how = f"sensitivities by {first.method}; {self.calls:,} calls; seed {self.seed}"
        notes = ["Sensitivities are ranked by size times step, which is about one deviation."]
        troubles = list(dict.fromkeys(self._troubles()))
        notes += troubles[:8] + [f"And {len(troubles) - 8} more; see the JSON."] * (
            len(troubles) > 8
        )
        notes += ["The run was interrupted, and the table is not whole."] * (self.bounds is None)
        notes += [f"Warning: {warning}" for warning in self.warnings]
        return [
            [self.title] * bool(self.title) + [how],
            self._grid(first),
            *self._narrowing(),
            notes,
        ]

    def _grid(self, first: Result) -> Grid:
        places = sorted({0, len(first.cuts) - 1})
        header = [
            f"{side} at {first.cuts[i].alpha:g}" for i in places for side in ("lower", "upper")
        ]
        rows = []
        for name, result in self.results.items():
            bounds = [b for i in places for b in (result.cuts[i].lower, result.cuts[i].upper)]
            step = f"{self.steps[name]:.3g}" if name in self.steps else ""
            rows.append([name, *map(_shown, bounds), step, _status(*result.cuts)])
        return Grid(["quantity", *header, "step", "status"], rows)

    def _narrowing(self) -> Iterator[Block]:
        if self.bounds is None:
            return
        rows = [["nothing", "", *_ends(self.bounds), "", _status(self.bounds)]]
        for row in self.narrowing:
            share = "-" if row.share is None else f"{row.share:.1%}"
            rows.append(
                [row.name, figure(row.value), *_ends(row.bounds), share, _status(row.bounds)]
            )
        level = f"(alpha {self.bounds.alpha:g}, FORM)"
        yield Grid(
            [f"if known {level}", "to be", "lower pf", "upper pf", "beta narrows", "status"], rows
        )

    def _troubles(self) -> Iterator[str]:
        named = [(name, cut) for name, result in self.results.items() for cut in result.cuts]
        named += [("pf", self.bounds)] if self.bounds else []
        for name, cut in [
            *named,
            *((f"pf given {row.name}", row.bounds) for row in self.narrowing),
        ]:
            for bound in (cut.lower, cut.upper):
                if bound.status in ("stopped", "failed"):
                    yield f"{name}: {bound.message}"


def _shown(bound: Bound) -> str:
    if bound.ci is None:
        return figure(bound.value)
    return f"{bound.value:.4g} ± {(bound.ci[1] - bound.ci[0]) / 2:.2g}"


def _ends(cut: Cut) -> list[str]:
    return [figure(cut.lower.value), figure(cut.upper.value)]


def _status(*cuts: Cut) -> str:
    return " / ".join(dict.fromkeys(b.status for cut in cuts for b in (cut.lower, cut.upper)))


def _cells(cut: Cut) -> list[Any]:
    return [cut.alpha, cut.lower.value, cut.upper.value, cut.lower.status, cut.upper.status]

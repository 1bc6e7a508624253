"""What a design returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from optrel.errors import InputError
from optrel.results import records, summary
from optrel.results.answer import Answer, Summary
from optrel.results.bound import Bound, Cut, Status
from optrel.results.design_cut import DesignCut, index_of
from optrel.results.digits import Notation, beta_of, index_text, rounded_up
from optrel.results.reports import sections
from optrel.results.result import Result
from optrel.results.table import Block, Grid, figure
from optrel.results.templates import Code, Section, drawn
from optrel.results.verdict import PROOF, Word, only_mode, verdict_is_proved, verdict_of
from optrel.results.writing import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1
_MOST_ROWS = 30
_LOWEST = ("design", "cost", "status", "limit", "checks", "active")
_ASKED = {
    "minimize": str,
    "constraints": [str],
    "ranges": {str: [float]},
    "choices": {str: [float]},
    "present": {str: float},
}
_METHOD = (
    "The design minimises the cost, while g ≥ 0 on the whole set of the target's radius, for every "
    "θ in the cut: inverse FORM (Tu, Choi and Park, 1999) by exchange (Blankenship and Falk, "
    "1976). It is then checked by the method below, and corrected until the check is met. "
    "Unless its status is proved, a cheaper design may exist."
)


@dataclass(frozen=True, repr=False)
class DesignResult(Answer):
    """The best design at each level, rising in alpha.

    `design`, `cost`, `status`, `limit`, `checks` and `active` are those of the lowest level, which
    decides safety. `method` names what really ran, and `checked_by` the method of the checks.
    `asked` holds the cost, the ranges and the present design as plain data.
    """

    method: str
    solver: str
    seed: int
    calls: int
    cuts: tuple[DesignCut, ...]
    asked: Mapping[str, Any]
    problem: Mapping[str, Any]
    present_cost: float | None = None
    checked_by: str = ""
    title: str = ""
    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    command: str = ""

    @property
    def design(self) -> Mapping[str, float]:
        """The value of each design variable. It is empty where the search could not be made."""
        return self.cuts[0].design or {}

    @property
    def cost(self) -> float | None:
        return self.cuts[0].cost

    @property
    def status(self) -> Status:
        return self.cuts[0].status

    @property
    def limit(self) -> float | None:
        return self.cuts[0].limit

    @property
    def checks(self) -> Mapping[str, Bound]:
        return self.cuts[0].checks

    @property
    def active(self) -> tuple[str, ...]:
        return self.cuts[0].active

    @property
    def is_complete(self) -> bool:
        """Whether each level has a design that meets the target, and its search ended."""
        return all(cut.is_complete for cut in self.cuts)

    @property
    def verdict(self) -> Word:
        """Whether the checks show that the design meets the target."""
        verdict = verdict_of(*self._solves())
        return verdict.word if verdict else "not shown"

    @property
    def verdict_is_proved(self) -> bool:
        """Whether it is met, and the proved limit of each check meets the target too."""
        return verdict_is_proved(*self._solves())

    def cut(self, alpha: float) -> DesignCut:
        """The design at this level."""
        for cut in self.cuts:
            if abs(cut.alpha - alpha) < 1e-9:
                return cut
        levels = ", ".join(f"{cut.alpha:g}" for cut in self.cuts)
        raise InputError(f"no design was sought at alpha {alpha:g}; the levels are {levels}")

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON."""
        lowest = {key: getattr(self.cuts[0], key) for key in _LOWEST} | {"verdict": self.verdict}
        lowest["verdict_is_proved"] = self.verdict_is_proved
        return {"format": FORMAT, **records.plain(lowest), **records.plain(self)}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> DesignResult:
        """The result whose `to_dict` this is."""
        with records.reading(record, FORMAT):
            # The fields that every result has are read as those of a Result with no bound.
            blank = {"alpha": 0, "lower": None, "upper": {"value": None, "status": "failed"}}
            shared = records.fields_of({**record, "quantity": "", "cuts": [blank]})
            del shared["quantity"]
            shared["cuts"] = tuple(map(_cut_of, records.some(record["cuts"])))
            return cls(
                **shared,
                asked=records.shaped(record["asked"], _ASKED),
                present_cost=records.number_of(record.get("present_cost")),
                checked_by=records.shaped(record.get("checked_by", ""), str),
            )

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each level: the cost, the design, and the index of each check."""
        rows = [
            {"alpha": cut.alpha, "cost": cut.cost, "status": cut.status, "limit": cut.limit}
            | {f"design:{name}": value for name, value in (cut.design or {}).items()}
            | {f"{self._letter}:{name}": index_of(check) for name, check in cut.checks.items()}
            | {
                f"limit:{n}": check.limit
                for n, check in cut.checks.items()
                if PROOF in check.details
            }
            for cut in self.cuts
        ]
        if any(PROOF in check.details for check in self.checks.values()):
            rows[0]["verdict_is_proved"] = self.verdict_is_proved
        columns = list({column: None for row in rows for column in row})
        write_csv(path, [columns, *([row.get(column) for column in columns] for row in rows)])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the least cost against α, beside the cost of the present design."""
        from optrel.results.plot import axes_or_new, finish, literal

        ax = axes_or_new(ax)
        found = [cut for cut in self.cuts if cut.is_complete]
        others = [cut for cut in self.cuts if not cut.is_complete and cut.cost is not None]
        for cuts, style, label in ((found, "o-", "least cost"), (others, "x", "stopped or failed")):
            if cuts:
                points = [(cut.alpha, cut.cost or 0.0) for cut in cuts]
                ax.plot(*zip(*points, strict=True), style, color="C0", label=label)
        if self.present_cost is not None:
            ax.axhline(self.present_cost, color="C7", linestyle="--", label="present design")
        ax.set_xlim(-0.03, 1.03)
        ax.set_xlabel("α")
        ax.set_ylabel(literal(f"cost: {self.asked['minimize']}", 60))
        finish(ax, self.title)
        return ax

    @property
    def _letter(self) -> str:
        return "eta" if self.problem["target"]["quantity"] == "eta" else "beta"

    @property
    def _index(self) -> float:
        target = self.problem["target"]
        return float(beta_of(target["value"]) if target["quantity"] == "pf" else target["value"])

    def _solves(self) -> list[Result]:
        """The checks as results. A design that has none gets one without a value."""
        unchecked = Bound(None, self.status)
        return [*map(self._as_result, self.checks.values() or [unchecked])]

    def _as_result(self, check: Bound) -> Result:
        """A check as the solve that it is, for the verdict and the tables of every result."""
        is_eta, alpha, problem = self._letter == "eta", self.cuts[0].alpha, self.problem
        if problem["target"]["each_mode"] and not only_mode(problem):
            problem = {"target": problem["target"]}  # a check then bounds one mode, and no system
        cut = Cut(alpha, check, None) if is_eta else Cut(alpha, None, check)
        how = self.checked_by or self.method, self.solver, self.seed, self.calls
        keys = "reasons", "warnings", "details", "versions"
        shared: Any = {key: getattr(self, key) for key in keys}
        return Result("eta" if is_eta else "pf", *how, (cut,), problem=problem, **shared)

    def _summary(self) -> Summary:
        ended = {
            f"At alpha {cut.alpha:g}": [summary.with_cure(cut.message[0].upper() + cut.message[1:])]
            if cut.message
            else []
            for cut in self.cuts
        }
        warnings = [*summary.merged(ended), *self.warnings]
        tables = [*self._tables(), summary.data_lines(self.problem), *self._worst_case()]
        how = f"design by {self.method}; solver {self.solver}; "
        how += summary.cost_text(self.calls, self.seed)
        lines = list(self._lines())
        return Summary(self.title, lines, warnings, tables, how, self.reasons, self.verdict)

    def _lines(self) -> Iterator[str]:
        cut = self.cuts[0]
        level = "" if self.details.get("same_at_every_level") else f" at alpha {cut.alpha:g}"
        if not cut.design:
            yield f"No design{level} ({cut.status})."
            return
        kind = {"failed": "Closest design", "stopped": "Design so far"}.get(
            cut.status, "Best design"
        )
        sizes = summary.abridged([f"{name} = {figure(v)}" for name, v in cut.design.items()])
        proof = f", at least {figure(cut.limit)}" if cut.limit is not None else ""
        yield f"{kind}{level}: {sizes}; cost {figure(cut.cost)} ({cut.status}{proof})"
        modes = [name for name in cut.active if name != "system"]
        active = f"; active: {summary.abridged(modes)}" if modes else ""
        is_form = self.method == "form"
        yield from summary.verdict_lines(*self._solves(), is_first_order=is_form, suffix=active)

    def _tables(self) -> list[Block]:
        cut, asked = self.cuts[0], self.asked
        rows = [
            [name, figure(asked["present"][name]), figure(self.design.get(name)), self._range(name)]
            for name in asked["ranges"]
        ]
        rows.append(["cost", figure(self.present_cost), figure(cut.cost), ""])
        tables: list[Block] = [Grid(["variable", "present", "design", "allowed"], rows)]
        if cut.checks:
            tables.append(Grid.of([self._check(*entry) for entry in cut.checks.items()]))
        if len(self.cuts) > 1:
            levels = [
                [f"{own.alpha:g}", figure(own.cost), own.status]
                + [figure((own.design or {}).get(name)) for name in asked["ranges"]]
                for own in self.cuts
            ]
            tables += [Grid(["alpha", "cost", "status", *asked["ranges"]], levels), self._saving()]
        return tables

    def _range(self, name: str) -> str:
        if sizes := self.asked["choices"].get(name):
            return summary.abridged([figure(size) for size in sizes])
        return " to ".join(map(figure, self.asked["ranges"][name]))

    def _check(self, name: str, check: Bound) -> dict[str, str]:
        row = {"check": only_mode(self.problem) or name}
        if check.beta is not None:
            row["worst pf"] = Notation().with_error(check)
        if PROOF in check.details and check.limit is not None:
            row["proved below"] = rounded_up(check.limit, 3)
        row[self._letter] = index_text(index_of(check), self._index)
        return row | {"target": str(self._as_result(check).verdict)}

    def _saving(self) -> list[str]:
        first, last = self.cuts[0], self.cuts[-1]
        if not (first.is_complete and last.is_complete and first.cost and last.cost):
            return []
        extra = first.cost - last.cost
        return [
            f"The missing knowledge costs {extra:.3g}, or {extra / abs(last.cost):.1%}: the cost "
            f"at alpha {first.alpha:g} over that at alpha {last.alpha:g}."
        ]

    def _worst_case(self) -> list[Block]:
        """That of the check with the least index."""
        if not self.checks:
            return []
        name = min(self.checks, key=lambda name: index_of(self.checks[name]))
        check = self.checks[name]
        own = self._as_result(check if name == "system" else replace(check, modes=None))
        heading = [f"The worst case of the mode {name}:"] * (name != "system")
        return [heading, *summary.worst_case(own, _MOST_ROWS)]

    def _sections(self) -> list[Section]:
        asked = self.asked
        program = [f"minimise {asked['minimize']}", *(f"with {c}" for c in asked["constraints"])]
        parts: list[Any] = [Code(program), *self._tables()]
        if len(self.cuts) > 1:
            parts.append(drawn(self.plot, "The least cost against the level"))
        return [
            Section("Design", [*parts, [_METHOD]]),
            *sections.problem(self.problem, ", with the present design"),
            Section("Worst case of the design", self._worst_case()),
            *sections.closing(self._solves(), self.command, self.calls),
        ]


def _cut_of(record: Mapping[str, Any]) -> DesignCut:
    def bound(stored: Any) -> Bound:
        return records.cut_of({"alpha": 0, "lower": stored, "upper": None}).lower

    own = bound(
        {"value": record["cost"]} | {key: record[key] for key in ("status", "limit", "message")}
    )
    design = record["design"] and records.shaped(record["design"], {str: float})
    checks = {name: bound(stored) for name, stored in record["checks"].items()}
    active = tuple(records.shaped(record["active"], [str]))
    calls = records.shaped(record["calls"], int)
    alpha = float(record["alpha"])
    return DesignCut(
        alpha, design, own.value, own.status, own.limit, checks, active, calls, own.message
    )

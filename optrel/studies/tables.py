"""The tables of a report."""

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

from optrel.results.table import Grid, figure
from optrel.studies.profiles import by_contender, grouped, spent
from optrel.studies.scoring import Scored

_VERDICTS = ("right", "too narrow", "too wide", "no value", "refused")


def verdict(run: Scored) -> str:
    if run.record.status == "refused":
        return "refused"
    if run.is_right or run.is_unsafe:
        return "right" if run.is_right else "too narrow"
    return "no value" if run.worst is None or run.worst.error is None else "too wide"


def summary(runs: Sequence[Scored]) -> Grid:
    rows = []
    for name, own in by_contender(runs).items():
        verdicts = [verdict(run) for run in own]
        errors = [run.worst.error for run in own if run.worst and run.worst.error is not None]
        shown = [f"{x:.1e}" for x in (statistics.median(errors), max(errors))] if errors else "--"
        counts = [str(verdicts.count(kind)) for kind in _VERDICTS]
        rows.append([name, str(len(own)), *counts, *shown, *typical(own)])
    return Grid(["", "runs", *_VERDICTS, "median error", "worst", "calls", "CPU s"], rows)


def typical(runs: Sequence[Scored]) -> list[str]:
    """The geometric means of calls and of CPU seconds, over the runs that ended with a result."""
    ended = [run for run in runs if run.marks]
    if not ended:
        return ["-", "-"]
    calls, seconds = (
        statistics.geometric_mean(spent(run, cost) for run in ended)
        for cost in ("calls", "cpu_seconds")
    )
    return [f"{calls:,.0f}", f"{seconds:.3f}" if seconds < 10 else f"{seconds:,.0f}"]


def by_kind(runs: Sequence[Scored]) -> dict[str, list[Scored]]:
    """The runs of each quantity and of each tag, where that sets some cases apart."""
    kinds = grouped(runs, lambda run: f"quantity {run.trial.case.quantity}")
    for run in runs:
        for tag in run.trial.case.tags:
            kinds.setdefault(f"tag {tag}", []).append(run)
    cases = {kind: {run.trial.case.label for run in own} for kind, own in kinds.items()}
    return {k: own for k, own in kinds.items() if len(cases[k]) > 1 and len(own) < len(runs)}


def by_case(runs: Sequence[Scored]) -> dict[str, list[Scored]]:
    return grouped(runs, lambda run: run.trial.case.label)


def references(runs: Sequence[Scored]) -> Grid:
    rows = []
    for label, own in by_case(runs).items():
        trial = own[0].trial
        marks = [mark for run in own for mark in run.marks]
        source = [trial.case.source or "Given."] if any(not m.stands_in for m in marks) else []
        if levels := sorted({m.trace.alpha for m in marks if m.stands_in}):
            where = f" at alpha {', '.join(f'{a:g}' for a in levels)}" if source else ""
            source.append(f"No reference{where}: the best checked value stands in.")
        outer = [m for m in marks if m.trace.alpha == trial.alphas[0]]
        ends = [{m.reference for m in outer if m.trace.side == s} for s in ("lower", "upper")]
        shown = ["by method" if len(end) > 1 else figure(next(iter(end), None)) for end in ends]
        problem = trial.case.problem
        size = str(len(problem.imprecise))
        rows.append([label, problem.title, size, *shown, " ".join(source) or "No run has a value."])
    return Grid(["case", "title", "size of θ", "lower", "upper", "source"], rows)


def troubles(runs: Sequence[Scored]) -> Grid:
    """The runs that did not end well, with each message once."""
    unwell = [run for run in runs if run.record.status not in ("proved", "converged")]
    groups = grouped(unwell, lambda r: (r.trial.contender, r.record.status, r.record.message))
    rows = [
        [*key[:2], str(len(own)), ", ".join(by_case(own)), key[2]] for key, own in groups.items()
    ]
    return Grid(["", "status", "runs", "cases", "message"], rows)


def notes(runs: Sequence[Scored], planned: int) -> Iterator[str]:
    if len(runs) < planned:
        yield f"The study was interrupted: {len(runs):,} of its {planned:,} runs are done."
    lacking = by_case([run for run in runs if any(mark.stands_in for mark in run.marks)])
    if lacking:
        yield (
            f"Some bounds of {len(lacking)} of the {len(by_case(runs))} cases have no reference. "
            "There the best checked value stands in, and the true bound may lie further out."
        )
    counts = Counter(run.record.status for run in runs)
    unwell = [
        f"{counts[s]:,} {s}" for s in ("stopped", "failed", "crashed", "timed-out") if counts[s]
    ]
    if unwell:
        yield f"Runs that did not end well: {', '.join(unwell)}."

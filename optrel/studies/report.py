"""The report of a study: what goes into the template `study.html`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optrel.results.bound import SIDES
from optrel.results.templates import Gallery, picture, render
from optrel.studies import plots, tables
from optrel.studies.profiles import by_contender
from optrel.studies.scoring import Scored

_COLOURS = {"too narrow": "narrow", "too wide": "wide", "no value": "wide", "right": "right"}
_WORDS = {
    "Summary": "A run is one solve. It is right if each of its bounds is within the tolerance of "
    "the reference. Too narrow is the unsafe side. A run's error is that of its worst bound. Calls "
    "and CPU seconds are geometric means over the runs that ended with a result, right or not.",
    "Performance profiles": "After Dolan and Moré (2002): the share of runs that are right at no "
    "more than so many times the cost of the cheapest right run on the same case and seed. High on "
    "the left is quick, and high on the right is reliable. A proof's own work counts in CPU time, "
    "but not in calls.",
    "Data profile": "After Moré and Wild (2009): the share of runs whose bounds were all right, "
    "and stayed so, after so many calls.",
    "By kind of problem": "Each cell has the runs that are right, then typical calls and CPU "
    "seconds. Red: some run is too narrow. Yellow: too wide, or without a value. Grey: refused.",
    "By case": "Each cell has the runs that are right, the worst error where one is not, then "
    "typical calls and CPU seconds. Red: too narrow. Yellow: too wide, or without a value.",
    "Convergence": "The error of the best value so far, at the lowest level of alpha. Lines are "
    "medians over seeds, bands run from the best seed to the worst, and a dot marks the end. The "
    "grey line is the tolerance. Calls that serve all bounds count for each.",
    "Runs that did not end well": "runs.csv has the message of each.",
    "References": "The bounds are those at the lowest level of alpha.",
}


def page(title: str, runs: Sequence[Scored], planned: int) -> str:
    styles = plots.styles_of(runs)
    return render(
        "study.html",
        title=title,
        setting=_setting(runs),
        notes=list(tables.notes(runs, planned)),
        styles=styles,
        sections=[(name, _WORDS[name], part) for name, part in _sections(runs, styles)],
    )


def _sections(runs: Sequence[Scored], styles: plots.Styles) -> Iterator[tuple[str, Any]]:
    def performance(figure: Figure) -> None:
        for ax, cost in zip(_panels(figure, 2), ("calls", "cpu_seconds"), strict=True):
            plots.performance(ax, runs, cost)

    def data(figure: Figure) -> None:
        plots.data(_panels(figure, 1)[0], runs)

    def convergence(own: Sequence[Scored], figure: Figure) -> None:
        for ax, side in zip(_panels(figure, 2), SIDES, strict=True):
            plots.convergence(ax, own, side, styles)
        figure.axes[1].set_ylabel("")

    yield "Summary", tables.summary(runs)
    yield "Performance profiles", picture(performance, "Performance profiles", (10.5, 3.4))
    yield "Data profile", picture(data, "Data profile", (6, 3.4))
    if kinds := tables.by_kind(runs):
        yield "By kind of problem", _matrix(kinds, list(styles), errors=False)
    yield "By case", _matrix(tables.by_case(runs), list(styles), errors=True)
    pictures = [
        picture(partial(convergence, own), f"Convergence on {label}", (6.1, 2.2), label)
        for label, own in tables.by_case(runs).items()
    ]
    yield "Convergence", Gallery(pictures)
    if (troubles := tables.troubles(runs)).rows:
        yield "Runs that did not end well", troubles
    yield "References", tables.references(runs)


def _setting(runs: Sequence[Scored]) -> str:
    trials = [run.trial for run in runs]
    tolerances = {run.trial.case.quantity: m.tolerance for run in runs for m in run.marks}
    facts: dict[str, Sequence[object]] = {
        "Runs": [f"{len(runs):,}"],
        "Cases": [len(tables.by_case(runs))],
        "Methods": [trial.method.label for trial in trials],
        "Seeds": [len({trial.seed for trial in trials})],
        "Levels of alpha": [f"{a:g}" for a in sorted({a for t in trials for a in t.alphas})],
        "Limit states": ["black boxes" for trial in trials if trial.black_box],
        "Calls allowed": [f"{trial.max_calls:,}" for trial in trials if trial.max_calls],
        "Seconds allowed": [f"{trial.time_limit:g}" for trial in trials],
        "Tolerance": [f"{value:g} for {quantity}" for quantity, value in tolerances.items()],
        "Versions": [" ".join(pair) for run in runs for pair in run.record.versions.items()],
    }
    shown = {name: ", ".join(map(str, dict.fromkeys(values))) for name, values in facts.items()}
    return " ".join(f"{name}: {values}." for name, values in shown.items() if values)


def _matrix(
    groups: Mapping[str, Sequence[Scored]], contenders: list[str], errors: bool
) -> dict[str, Any]:
    owns = {label: by_contender(runs) for label, runs in groups.items()}
    cells = {
        k: [_cell(own.get(name, []), errors) for name in contenders] for k, own in owns.items()
    }
    return {"matrix": cells}


def _cell(runs: Sequence[Scored], errors: bool) -> tuple[str, str, str]:
    """Its colour, its words, and the typical cost."""
    verdicts = [tables.verdict(run) for run in runs]
    worst = next((verdict for verdict in _COLOURS if verdict in verdicts), None)
    if worst is None:
        return "none", "refused" if runs else "not run", ""
    colour = "none" if worst == "right" and "refused" in verdicts else _COLOURS[worst]
    words = f"{verdicts.count('right')}/{len(runs)}"
    if errors and worst != "right":
        error = max((run.worst.error or 0 for run in runs if run.worst), default=0)
        words += f" {worst}" if worst == "no value" else f" {colour} {error:.2g}"
    calls, seconds = tables.typical(runs)
    return colour, words, f"{calls}; {seconds} s"


def _panels(figure: Figure, count: int) -> list[Axes]:
    """With fixed margins, since working them out would double the time."""
    width, height = figure.get_size_inches()
    margins = {"left": 0.65 / width, "right": 0.985, "bottom": 0.45 / height, "top": 0.97}
    figure.subplots(1, count, gridspec_kw={"wspace": 0.2, **margins})
    return figure.axes

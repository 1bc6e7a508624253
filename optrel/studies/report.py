"""The report: one HTML file that needs nothing else, and holds no script."""

import html
import io
from collections.abc import Iterator, Mapping, Sequence
from urllib.parse import quote

import matplotlib
from matplotlib.figure import Figure

from optrel.results.bound import SIDES
from optrel.results.table import as_html
from optrel.spelling import printable
from optrel.studies import plots, tables
from optrel.studies.profiles import by_contender
from optrel.studies.scoring import Scored

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin: 2.2rem 0 .3rem } p { max-width: 52rem } section > div { overflow-x: auto }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #ddd; text-align: left;
  vertical-align: top }
thead th { border-bottom: 2px solid #888; vertical-align: bottom }
#summary td + td, #summary th + th { text-align: right }
.matrix td { white-space: nowrap; border: 2px solid #fff } .matrix tbody th { font-weight: 400 }
small { display: block; color: #555 } .right { background: #dcefe2 } .wide { background: #fdf0cf }
.narrow { background: #f8d4cf } .none { background: #eee } .note { background: #fdf0cf;
  padding: .4rem .7rem }
.key { position: sticky; top: 0; background: #fff; padding: .4rem 0; z-index: 1 }
.key span { display: inline-block; margin-right: 1.1rem }
section > .figures { display: flex; flex-wrap: wrap; gap: 0 1rem }
figure { margin: .5rem 0 } figcaption { font-weight: 600 } img { max-width: 100% }
"""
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
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "optrel", "font.size": 9}):
        sections = "".join(
            f'<section id="{name.lower().replace(" ", "-")}"><h2>{name}</h2>'
            f"<p>{_WORDS[name]}</p>{body}</section>\n"
            for name, body in _sections(runs)
        )
    notes = "".join(f'<p class="note">{_text(note)}</p>' for note in tables.notes(runs, planned))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{_text(title)}</title><style>{_STYLE}</style></head>\n<body>"
        f"<h1>{_text(title)}</h1><p>{_text(_setting(runs))}</p>{notes}\n{sections}</body></html>\n"
    )


def _sections(runs: Sequence[Scored]) -> Iterator[tuple[str, str]]:
    styles = plots.styles_of(runs)
    key = f'<div class="key">{"".join(_key(name, style) for name, style in styles.items())}</div>'
    yield "Summary", as_html([tables.summary(runs)])
    figure = _figure(10.5, 3.4, 2)
    for ax, cost in zip(figure.axes, ("calls", "cpu_seconds"), strict=True):
        plots.performance(ax, runs, cost)
    yield "Performance profiles", key + _image(figure, "Performance profiles")
    figure = _figure(6, 3.4, 1)
    plots.data(figure.axes[0], runs)
    yield "Data profile", key + _image(figure, "Data profile")
    if kinds := tables.by_kind(runs):
        yield "By kind of problem", _matrix(kinds, list(styles), errors=False)
    yield "By case", _matrix(tables.by_case(runs), list(styles), errors=True)
    pictures = []
    for label, own in tables.by_case(runs).items():
        figure = _figure(6.1, 2.2, 2)
        for ax, side in zip(figure.axes, SIDES, strict=True):
            plots.convergence(ax, own, side, styles)
        figure.axes[1].set_ylabel("")
        caption = f"<figcaption>{_text(label)}</figcaption>"
        pictures.append(f"<figure>{caption}{_image(figure, f'Convergence on {label}')}</figure>")
    yield "Convergence", f'{key}<div class="figures">{"".join(pictures)}</div>'
    if (troubles := tables.troubles(runs)).rows:
        yield "Runs that did not end well", as_html([troubles])
    yield "References", as_html([tables.references(runs)])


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


def _matrix(groups: Mapping[str, Sequence[Scored]], contenders: list[str], errors: bool) -> str:
    head = "".join(f"<th>{_text(name)}</th>" for name in ["", *contenders])
    rows = []
    for label, runs in groups.items():
        own = by_contender(runs)
        cells = "".join(_cell(own.get(name, []), errors) for name in contenders)
        rows.append(f"<tr><th>{_text(label)}</th>{cells}</tr>")
    table = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<div><table class="matrix">{table}</table></div>'


def _cell(runs: Sequence[Scored], errors: bool) -> str:
    verdicts = [tables.verdict(run) for run in runs]
    worst = next((verdict for verdict in _COLOURS if verdict in verdicts), None)
    if worst is None:
        return f'<td class="none">{"refused" if runs else "not run"}</td>'
    colour = "none" if worst == "right" and "refused" in verdicts else _COLOURS[worst]
    words = f"{verdicts.count('right')}/{len(runs)}"
    if errors and worst != "right":
        error = max((run.worst.error or 0 for run in runs if run.worst), default=0)
        words += f" {worst}" if worst == "no value" else f" {colour} {error:.2g}"
    calls, seconds = tables.typical(runs)
    return f'<td class="{colour}">{words}<small>{calls}; {seconds} s</small></td>'


def _key(name: str, style: Mapping) -> str:
    dashes = " ".join(str(2 * length) for length in style["dashes"]) or "none"
    stroke = f'stroke="{style["color"]}" stroke-width="2" stroke-dasharray="{dashes}"'
    line = f'<path d="M0 5h34" {stroke}/>'
    return f'<span><svg width="34" height="10">{line}</svg> {_text(name)}</span>'


def _figure(width: float, height: float, panels: int) -> Figure:
    """With fixed margins, since working them out would double the time."""
    figure = Figure(figsize=(width, height))
    margins = {"left": 0.65 / width, "right": 0.985, "bottom": 0.45 / height, "top": 0.97}
    figure.subplots(1, panels, gridspec_kw={"wspace": 0.2, **margins})
    return figure


def _image(figure: Figure, description: str) -> str:
    svg = io.StringIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    drawing = " ".join(svg.getvalue().split())
    source = quote(drawing[drawing.index("<svg") :], safe=" =/:;,()")
    return f'<img alt="{_text(description)}" src="data:image/svg+xml,{source}">'


def _text(words: str) -> str:
    return html.escape(printable(words))

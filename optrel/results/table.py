"""A result as a report, for a terminal or a notebook."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from optrel.results.bound import SIDES, Bound, Cut
from optrel.results.cuts import Cuts
from optrel.spelling import printable

_PLACES = 30  # quantities listed with the outermost bounds
_MESSAGES = 8


@dataclass(frozen=True)
class Grid:
    """Cells of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


# A part of a report: a grid, or a paragraph as its lines.
Block: TypeAlias = Grid | list[str]


def figure(value: float | None) -> str:
    """A number in six significant digits."""
    return "-" if value is None else f"{value + 0.0:.6g}"


def report(result: Cuts) -> list[Block]:
    how = f"{result.quantity} by {result.method}; solver {result.solver}"
    cost = f"{result.calls:,} call{'s' * (result.calls != 1)}; seed {result.seed}"
    heading = [result.title] * bool(result.title) + [f"{how}; {cost}"]
    notes = [*_remarks(result), *_messages(result.cuts), *result.reasons]
    notes += [f"Warning: {warning}" for warning in result.warnings]
    return [heading, _bounds(result.cuts), *_places(result.cuts[:1]), notes]


def _bounds(cuts: Sequence[Cut]) -> Grid:
    columns = {"alpha": [f"{cut.alpha:g}" for cut in cuts]}
    sides: dict[str, list[Bound]] = {side: [getattr(c, side) for c in cuts] for side in SIDES}
    for side, bounds in sides.items():
        columns[side] = [figure(bound.value) for bound in bounds]
    columns["status"] = [" / ".join(dict.fromkeys((c.lower.status, c.upper.status))) for c in cuts]
    for side, bounds in sides.items():
        if any(bound.ci for bound in bounds):
            shown = [f"[{b.ci[0]:.4g}, {b.ci[1]:.4g}]" if b.ci else "-" for b in bounds]
            columns[f"{side} 95% ci"] = shown
    for side, bounds in sides.items():
        if any(bound.limit is not None for bound in bounds):
            columns[f"{side} limit"] = [figure(bound.limit) for bound in bounds]
    return Grid(list(columns), list(zip(*columns.values(), strict=True)))


def _places(cuts: Sequence[Cut]) -> Iterator[Block]:
    for cut in cuts:
        lower, upper = cut.lower.at, cut.upper.at
        if names := list({**lower, **upper}):
            rows = [[n, figure(lower.get(n)), figure(upper.get(n))] for n in names[:_PLACES]]
            if len(names) > _PLACES:
                rows.append([f"and {len(names) - _PLACES:,} more", "", ""])
            yield Grid([f"reached at (alpha {cut.alpha:g})", *SIDES], rows)


def _remarks(result: Cuts) -> Iterator[str]:
    details = result.details
    if "alpha_below_one" in details:
        level = details["alpha_below_one"]
        if level is None:
            yield "The lower bound of eta is not below 1 at any level."
        else:
            yield f"The lower bound of eta is below 1 up to alpha = {level:.4g}."
    bounds = [getattr(cut, side) for cut in result.cuts for side in SIDES]
    is_said = any(bound.message and "searched_to" in bound.details for bound in bounds)
    if "searched_to" in details and not is_said:
        yield f"Where the index is infinite, the search went out to {details['searched_to']:g}."


def _messages(cuts: Sequence[Cut]) -> Iterator[str]:
    """Each message once, with the bounds that carry it."""
    carriers: dict[str, dict[str, list[str]]] = {}
    for cut in cuts:
        for side in SIDES:
            if message := getattr(cut, side).message:
                carriers.setdefault(message, {}).setdefault(side, []).append(f"{cut.alpha:g}")
    for message, sides in list(carriers.items())[:_MESSAGES]:
        if sum(map(len, sides.values())) == 2 * len(cuts):
            yield f"Every bound: {message}"
        else:
            which = (f"{side} at alpha {_abridged(levels)}" for side, levels in sides.items())
            yield f"{' and '.join(which).capitalize()}: {message}"
    if len(carriers) > _MESSAGES:
        yield f"The bounds carry {len(carriers) - _MESSAGES} more messages; the JSON has them all."


def _abridged(levels: list[str]) -> str:
    return ", ".join(levels if len(levels) <= 6 else [*levels[:3], "...", levels[-1]])


def as_text(blocks: Sequence[Block]) -> str:
    parts = [_aligned(b) if isinstance(b, Grid) else list(map(printable, b)) for b in blocks]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _aligned(grid: Grid) -> list[str]:
    rows = [list(map(printable, row)) for row in (grid.header, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def as_html(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Grid):
            body = "".join(_html_row("td", row) for row in block.rows)
            head = _html_row("th", block.header)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        elif block:
            parts.append(f"<p>{'<br>'.join(map(_escaped, block))}</p>")
    # The classes keep a notebook from typesetting what stands between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_escaped(cell)}</{tag}>' for cell in cells)}</tr>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))

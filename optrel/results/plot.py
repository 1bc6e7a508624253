"""The membership function of a result."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes

from optrel.results.bound import Bound, Cut
from optrel.results.cuts import Cuts
from optrel.spelling import printable

_NAMES = {
    "pf": "failure probability",
    "beta": "reliability index β",
    "eta": "non-probabilistic index η",
    "g": "limit state g",
}
_INK = "0.35"
_KEY = "key"


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is: no mathematics, and not hidden from a legend."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


@dataclass(frozen=True)
class _Point:
    """A bound on the outline. `edge` is 0 or 1 where its value lies off that side of any axis."""

    alpha: float
    bound: Bound
    x: float
    edge: int | None


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def set_title(ax: Axes, title: str) -> None:
    """Give the axes the user's title, unless they have one."""
    if not ax.get_title():
        lines = textwrap.wrap(printable(title), 64, max_lines=3)
        ax.set_title("\n".join(map(literal, lines)), fontsize="medium")


def plot_membership(result: Cuts, ax: Axes | None, label: str | None) -> Axes:
    ax = axes_or_new(ax)
    if result.quantity == "pf":
        ax.set_xscale("log")
    points = _outline(result, ax.get_xscale() == "log")
    style: dict[str, Any] = {"marker": "o", "markersize": 3.5 if len(points) < 90 else 0}
    if label is not None:
        style["label"] = literal(str(label))
    if result.quantity == "pf" and not ax.lines and all(math.isnan(p.x) for p in points):
        ax.set_xlim(1e-6, 1, auto=None)  # a log axis has no range of its own to fall back on
    (line,) = ax.plot([p.x for p in points], [p.alpha for p in points], **style)
    _mark_edges(ax, points, line.get_color())
    _mark_bounds(ax, points, line.get_color())
    if result.quantity == "eta" and _lacks(ax, "η = 1"):
        ax.axvline(1, color=_INK, linestyle="--", linewidth=1, label="η = 1")
    _dress(ax, result)
    return ax


def _outline(result: Cuts, log: bool) -> list[_Point]:
    """Up the lower bounds, and down the upper ones."""
    cuts = list(result.cuts)
    if result.details.get("same_at_every_level") and len(cuts) == 1:
        cuts = [Cut(alpha, cuts[0].lower, cuts[0].upper) for alpha in (0.0, 1.0)]
    points = []
    for alpha, bound in [(c.alpha, c.lower) for c in cuts] + [
        (c.alpha, c.upper) for c in cuts[::-1]
    ]:
        x = math.nan if bound.value is None else bound.value
        edge = 1 if x == math.inf else 0 if x == -math.inf or (log and x <= 0) else None
        points.append(_Point(alpha, bound, x if edge is None else math.nan, edge))
    return points


def _mark_edges(ax: Axes, points: list[_Point], color: Any) -> None:
    """Draw zeros and infinities on the frame, where they stay when the axis is rescaled."""
    frame = ax.get_yaxis_transform()
    for point in points:
        if point.edge is not None:
            marker = "<>"[point.edge]
            ax.set_xmargin(0.15)
            ax.plot(point.edge, point.alpha, marker, color=color, transform=frame, clip_on=False)
            _legend_entry(ax, f"{point.bound.value:g}, off the axis".replace("inf", "∞"), marker)
    for pair in pairwise(points):
        if any(p.edge is not None for p in pair) and all(p.bound.value is not None for p in pair):
            a, b = ((p.x if p.edge is None else p.edge, p.alpha) for p in pair)
            in_a, in_b = (ax.transData if p.edge is None else frame for p in pair)
            dotted = {"arrowstyle": "-", "linestyle": ":", "color": color}
            ax.annotate("", a, b, xycoords=in_a, textcoords=in_b, arrowprops=dotted)


def _mark_bounds(ax: Axes, points: list[_Point], color: Any) -> None:
    frame = ax.get_yaxis_transform()
    for index, point in enumerate(points):
        bound = point.bound
        if bound.value is None:
            side = 0.02 if index < len(points) / 2 else 0.98
            ax.plot(side, point.alpha, "x", color=color, transform=frame)
            _legend_entry(ax, "failed: no value", "x")
            continue
        if bound.status == "stopped":
            x, system = (point.x, ax.transData) if point.edge is None else (point.edge, frame)
            ring = {"markersize": 9, "fillstyle": "none", "clip_on": False}
            ax.plot(x, point.alpha, "o", color=color, transform=system, **ring)  # type: ignore[arg-type]
            _legend_entry(ax, "stopped early", "o", fillstyle="none", markersize=9)
        if bound.ci and bound.ci[0] < bound.ci[1]:
            ax.plot(bound.ci, [point.alpha] * 2, "|-", color=color, linewidth=1, markersize=6)
            _legend_entry(ax, "95% interval", "|-", linewidth=1)


def _lacks(ax: Axes, label: str) -> bool:
    """Whether the legend still lacks this label."""
    return all(line.get_label() != label for line in ax.lines)


def _legend_entry(ax: Axes, label: str, form: str, **style: Any) -> None:
    if _lacks(ax, label):
        ax.plot([], [], form, color=_INK, label=label, gid=_KEY, **style)


def _dress(ax: Axes, result: Cuts) -> None:
    ax.set_xlabel(literal(_NAMES.get(result.quantity, result.quantity)))
    ax.set_ylabel("membership α")
    ax.set_ylim(-0.04, 1.04)
    ax.grid(color="0.9")
    ax.set_axisbelow(True)
    set_title(ax, result.title)
    if handles := ax.get_legend_handles_labels()[0]:
        handles.sort(key=lambda handle: handle.get_gid() == _KEY)  # the results come first
        ax.legend(handles=handles, fontsize="small")

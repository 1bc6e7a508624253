"""The membership function of a result."""

import math
import textwrap
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from optrel.results.bound import SIDES, Bound, Cut, Side
from optrel.results.cuts import Cuts
from optrel.results.digits import beta_of, probability_of
from optrel.results.verdict import PROOF, target_text, threshold
from optrel.spelling import printable

_NAMES = {
    "pf": "failure probability",
    "beta": "first-order reliability index β",
    "eta": "non-probabilistic index η",
    "g": "limit state g",
}
_INK = "0.35"
_KEY = "key"
_SIGNS = {"beta": "β", "eta": "η", ">=": "≥", "<=": "≤"}
_LEAST, _GREATEST = 1e-300, 0.85  # p_F with ticks in β; past β = −1 they would run together


def literal(text: str, most: int | None = None) -> str:
    """Text that Matplotlib shows as it is: no mathematics, and not hidden from a legend."""
    if most and len(text) > most:
        text = text[: most - 1] + "…"
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


@dataclass(frozen=True)
class _Point:
    """A bound on the outline. `edge` is 0 or 1 where its value lies off that side of any axis."""

    alpha: float
    side: Side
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
    mark_quantity(ax, result, "x")
    _dress(ax, result)
    return ax


def mark_quantity(ax: Axes, result: Cuts, axis: Literal["x", "y"]) -> None:
    """Name the axis of the result's quantity, draw the target across it, and give p_F its β."""
    is_x = axis == "x"
    ax.set(**{f"{axis}label": literal(_NAMES.get(result.quantity, result.quantity))})
    label = f"target {target_text(result)}"
    for word, sign in _SIGNS.items():
        label = label.replace(word, sign)
    if (limit := threshold(result)) is not None and _lacks(ax, label):
        line = ax.axvline if is_x else ax.axhline
        line(limit, color="C3", linestyle="-.", linewidth=1.2, label=label, gid=_KEY)
    if result.quantity == "pf" and all(child.get_gid() != "beta" for child in ax.child_axes):
        # Both axes hold p_F, since β has no value where a log axis runs past 1.
        second = ax.secondary_xaxis("top") if is_x else ax.secondary_yaxis("right")
        second.set_gid("beta")
        scale = second.xaxis if is_x else second.yaxis
        scale.set_major_locator(_RoundIndices(nbins=7, steps=[1, 2, 5, 10]))
        scale.set_major_formatter(lambda p, _: f"{round(beta_of(p), 6) + 0.0:g}".replace("-", "−"))
        scale.set_minor_locator(NullLocator())
        scale.set_label_text("β = −Φ⁻¹(failure probability)")


class _RoundIndices(MaxNLocator):
    """Ticks on an axis of p_F, where β is a round number."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ends = sorted(beta_of(min(max(p, _LEAST), _GREATEST)) for p in (vmin, vmax))
        ticks = map(probability_of, super().tick_values(*ends))
        return [p for p in ticks if _LEAST <= p <= _GREATEST]


def _outline(result: Cuts, log: bool) -> list[_Point]:
    """Up the lower bounds, and down the upper ones."""
    cuts = list(result.cuts)
    if result.details.get("same_at_every_level") and len(cuts) == 1:
        cuts = [Cut(alpha, cuts[0].lower, cuts[0].upper) for alpha in (0.0, 1.0)]
    points = []
    for side, order in zip(SIDES, (cuts, cuts[::-1]), strict=True):
        for alpha, bound in ((cut.alpha, cut.bounds[side]) for cut in order if side in cut.bounds):
            x = math.nan if bound.value is None else bound.value
            edge = 1 if x == math.inf else 0 if x == -math.inf or (log and x <= 0) else None
            points.append(_Point(alpha, side, bound, x if edge is None else math.nan, edge))
    return points


def _mark_edges(ax: Axes, points: list[_Point], color: Any) -> None:
    """Draw zeros and infinities on the frame, where they stay when the axis is rescaled."""
    frame = ax.get_yaxis_transform()
    for point in points:
        if point.edge is not None:
            marker = "<>"[point.edge]
            ax.set_xmargin(0.15)
            ax.plot(point.edge, point.alpha, marker, color=color, transform=frame, clip_on=False)
            legend_entry(ax, f"{point.bound.value:g}, off the axis".replace("inf", "∞"), marker)
    for pair in pairwise(points):
        if any(p.edge is not None for p in pair) and all(p.bound.value is not None for p in pair):
            a, b = ((p.x if p.edge is None else p.edge, p.alpha) for p in pair)
            in_a, in_b = (ax.transData if p.edge is None else frame for p in pair)
            dotted = {"arrowstyle": "-", "linestyle": ":", "color": color}
            ax.annotate("", a, b, xycoords=in_a, textcoords=in_b, arrowprops=dotted)


def _mark_bounds(ax: Axes, points: list[_Point], color: Any) -> None:
    frame = ax.get_yaxis_transform()
    for point in points:
        bound = point.bound
        if bound.value is None:
            side = 0.02 if point.side == "lower" else 0.98
            ax.plot(side, point.alpha, "x", color=color, transform=frame)
            legend_entry(ax, "failed: no value", "x")
            continue
        if bound.status == "stopped":
            x, system = (point.x, ax.transData) if point.edge is None else (point.edge, frame)
            ring = {"markersize": 9, "fillstyle": "none", "clip_on": False}
            ax.plot(x, point.alpha, "o", color=color, transform=system, **ring)  # type: ignore[arg-type]
            legend_entry(ax, "stopped early", "o", fillstyle="none", markersize=9)
        if PROOF in bound.details and (bound.limit or 0) < 100 * bound.value:
            ax.plot(bound.limit or 0.0, point.alpha, "<", color=color, clip_on=False)
            legend_entry(ax, "proved limit", "<")
        if bound.ci and bound.ci[0] < bound.ci[1]:
            ax.plot(bound.ci, [point.alpha] * 2, "|-", color=color, linewidth=1, markersize=6)
            legend_entry(ax, "95% interval", "|-", linewidth=1)


def _lacks(ax: Axes, label: str) -> bool:
    """Whether the legend still lacks this label."""
    return all(line.get_label() != label for line in ax.lines)


def legend_entry(ax: Axes, label: str, form: str, **style: Any) -> None:
    if _lacks(ax, label):
        ax.plot([], [], form, color=_INK, label=label, gid=_KEY, **style)


def _dress(ax: Axes, result: Cuts) -> None:
    ax.set_ylabel("membership α")
    ax.set_ylim(-0.04, 1.04)
    finish(ax, result.title)


def finish(ax: Axes, title: str) -> None:
    """Add the grid, the title and the legend."""
    ax.grid(color="0.9")
    ax.set_axisbelow(True)
    set_title(ax, title)
    if handles := ax.get_legend_handles_labels()[0]:
        handles.sort(key=lambda handle: handle.get_gid() == _KEY)  # the results come first
        ax.legend(handles=handles, fontsize="small")

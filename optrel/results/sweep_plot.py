"""The band of a quantity against the values of a constant or a parameter."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from optrel.results.bound import Bound
from optrel.results.cuts import Cuts
from optrel.results.plot import axes_or_new, finish, legend_entry, literal, mark_quantity
from optrel.results.verdict import threshold

_COLOUR = "C0"


def plot_sweep(
    name: str, rising: Sequence[tuple[float, Cuts]], crossings: Sequence[float], ax: Axes | None
) -> Axes:
    ax, first = axes_or_new(ax), rising[0][1]
    values = [value for value, _ in rising]
    if first.quantity == "pf":
        ax.set_yscale("log")
        ax.set_ylim(1e-6, 1, auto=None)  # a log axis has no range of its own to fall back on
    is_one = len(first.cuts) == 1 or first.details.get("same_at_every_level")
    for place, style in ((0, "o-"), (-1, "--"))[: 1 if is_one else 2]:
        cuts = [result.cuts[place] for _, result in rising]
        label = "bounds" if len(cuts[0].bounds) == 2 else f"{next(iter(cuts[0].bounds))} bound"
        label += "" if is_one else f" at α = {cuts[0].alpha:g}"
        curves = []
        for side in cuts[0].bounds:
            bounds = [cut.bounds[side] for cut in cuts]
            curves.append([_marked(ax, *pair) for pair in zip(values, bounds, strict=True)])
            ax.plot(values, curves[-1], style, color=_COLOUR, markersize=3.5, label=label)
            label = ""
        ax.fill_between(values, curves[0], curves[-1], color=_COLOUR, alpha=0.15, linewidth=0)
    mark_quantity(ax, first, "y")
    if crossings and (limit := threshold(first)) is not None:
        ax.plot(crossings, [limit] * len(crossings), "D", color="C3", label="crossing")
    ax.set_xlabel(literal(name))
    finish(ax, first.title)
    return ax


def _marked(ax: Axes, x: float, bound: Bound) -> float:
    """Mark what sets a bound apart, and give its height, which is NaN where it has none."""
    y, frame = bound.value, ax.get_xaxis_transform()
    if y is None:
        ax.plot(x, 0.5, "x", color=_COLOUR, transform=frame)
        legend_entry(ax, "no value", "x")
        return math.nan
    if math.isinf(y) or (y <= 0 and ax.get_yscale() == "log"):
        marker = "^" if y > 0 else "v"
        ax.plot(x, float(y > 0), marker, color=_COLOUR, transform=frame, clip_on=False)
        legend_entry(ax, f"{y:g}, off the axis".replace("inf", "∞"), marker)
        return math.nan
    if not bound.is_complete:
        ax.plot(x, y, "o", color=_COLOUR, markersize=9, fillstyle="none")
        legend_entry(ax, "stopped early", "o", fillstyle="none", markersize=9)
    if bound.ci and bound.ci[0] < bound.ci[1]:
        ax.plot([x, x], bound.ci, "_-", color=_COLOUR, linewidth=1, markersize=6)
    return y

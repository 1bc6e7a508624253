"""Surrogates of p_F set against a reference."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from optrel.arrays import Array
from optrel.results.bound import Cut
from optrel.results.plot import axes_or_new, set_title
from optrel.results.result import Result


def plot_memberships(
    surrogates: Mapping[str, Result], reference: Result | None, ax: Axes | None
) -> Axes:
    """The membership functions side by side. Intervals would hide how they differ."""
    ax = axes_or_new(ax)
    for label, result in surrogates.items():
        _bare(result).plot(ax, label)
    if reference is not None:
        first = len(ax.lines)
        _bare(reference).plot(ax, "reference")
        ax.lines[first].set(color="black", linestyle="--", linewidth=1, marker="")
        ax.legend(fontsize="small")
    return ax


def _bare(result: Result) -> Result:
    cuts = (
        Cut(c.alpha, *(b and replace(b, ci=None) for b in (c.lower, c.upper))) for c in result.cuts
    )
    return replace(result, cuts=tuple(cuts))


def plot_parity(truth: Array, values: Mapping[str, Array], title: str, ax: Axes | None) -> Axes:
    """Each surrogate's values over the true ones, with the line on which they would agree."""
    ax = axes_or_new(ax)
    for (label, own), marker in zip(values.items(), "ox", strict=False):
        ax.plot(truth, own, marker, markersize=4, fillstyle="none", label=label)
    shown = np.concatenate([truth, *values.values()])
    ends = (shown[shown > 0].min(initial=1.0), shown.max())
    ax.plot(ends, ends, "--", color="black", linewidth=1, label="agreement")
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel="reference failure probability", ylabel="surrogate's failure probability")
    ax.grid(color="0.9")
    set_title(ax, title)
    ax.legend(fontsize="small")
    return ax

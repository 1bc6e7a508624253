"""Profiles and convergence, drawn."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullLocator, PercentFormatter

from optrel.arrays import Array
from optrel.results.plot import literal
from optrel.studies import profiles
from optrel.studies.scoring import Scored

# The first seven are those of Okabe and Ito, which colour-blind readers can tell apart.
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#000000",
    "#8c6d31",
    "#7b3fc4",
)
_DASHES = ((), (5, 2), (1, 1.5), (6, 2, 1, 2))
_FLOOR, _CEILING = 1e-8, 10.0
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Styles = Mapping[str, Mapping[str, Any]]


def styles_of(runs: Sequence[Scored]) -> Styles:
    """Each contender's line, which is the same in every figure."""
    return {
        name: {"color": _COLOURS[i % len(_COLOURS)], "dashes": _DASHES[i % len(_DASHES)]}
        for i, name in enumerate(profiles.by_contender(runs))
    }


def performance(ax: Axes, runs: Sequence[Scored], cost: str) -> None:
    _shares(ax, profiles.performance_ratios(runs, cost), styles_of(runs), start=1)
    ax.set_xlabel(f"{profiles.COSTS[cost]}, as a multiple of the cheapest right run")


def data(ax: Axes, runs: Sequence[Scored]) -> None:
    _shares(ax, profiles.data_budgets(runs), styles_of(runs))
    ax.set_xlabel("calls / (imprecise quantities + 1)")


def convergence(ax: Axes, runs: Sequence[Scored], side: str, styles: Styles) -> None:
    """One side of one case, at its lowest level."""
    most = 10.0
    for name, own in profiles.by_contender(runs).items():
        marks = [
            mark
            for run in own
            for mark in run.marks
            if (mark.trace.alpha, mark.trace.side) == (run.trial.alphas[0], side)
            and mark.error is not None
        ]
        if not marks:
            continue
        calls, errors = profiles.convergence(marks)
        least, median, worst = np.clip(errors, _FLOOR, _CEILING)
        median[np.isinf(errors[1])] = np.nan
        style, most = styles[name], max(most, calls[-1])
        ax.fill_between(calls, least, worst, step="post", color=style["color"], alpha=0.15, lw=0)
        end: dict[str, Any] = {"marker": "o", "markersize": 4, "markevery": [-1]}
        ax.plot(calls, median, drawstyle="steps-post", label=literal(name), **end, **style)
        tolerance = marks[0].tolerance
    if ax.lines:
        ax.axhline(tolerance, color="0.6", lw=0.8, zorder=0)
    else:
        ax.text(0.5, 0.5, "no run has a value", ha="center", transform=ax.transAxes)
    ax.set(xscale="log", yscale="log", xlim=(0.8, 1.5 * most), ylim=(_FLOOR / 3, _CEILING))
    ax.set(xlabel=f"calls on the {side} bound", ylabel="error")
    for axis in (ax.xaxis, ax.yaxis):
        _decades(axis)
    ax.spines[["top", "right"]].set_visible(False)


def _shares(ax: Axes, costs: Mapping[str, Array], styles: Styles, start: float = 0) -> None:
    """For each contender, the share of its runs whose cost is at most x."""
    finite = np.concatenate([np.zeros(0), *(c[np.isfinite(c)] for c in costs.values())])
    left = start or (finite.min() / 1.5 if finite.size else 1.0)
    right = max(10 * left, 2 * finite.max(initial=0))
    for name, own in costs.items():
        solved = own[np.isfinite(own)]
        shares = np.append(np.arange(len(solved) + 1), len(solved)) / len(own)
        ax.plot(
            [left, *solved, right],
            shares,
            drawstyle="steps-post",
            label=literal(name),
            **styles[name],
        )
    ax.set(xscale="log", xlim=(left, right), ylim=(-0.02, 1.02), ylabel="runs that are right")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    _decades(ax.xaxis)
    ax.grid(color="0.92")
    ax.spines[["top", "right"]].set_visible(False)


def _decades(axis: Axis) -> None:
    """Plain labels and no minor ticks: a report has many small panels, and both are slow."""

    def label(x: float, _: Any) -> str:
        is_plain = is_short or 0.1 <= x <= 1000
        return f"{x:g}" if is_plain else "10" + f"{math.log10(x):.0f}".translate(_RAISED)

    low, high = axis.get_view_interval()
    is_short = high < 300 * low and high < 1e5
    axis.set_major_locator(LogLocator(subs=(1, 3) if is_short else (1,), numticks=7))
    axis.set_major_formatter(label)
    axis.set_minor_locator(NullLocator())

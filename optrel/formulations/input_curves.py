"""The curves from which a report draws the inputs of a problem."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from scipy import special

from optrel.errors import InputError
from optrel.inputs.family import Distribution
from optrel.inputs.sets.fuzzy import Fuzzy
from optrel.inputs.sets.random_sets import RandomSet
from optrel.limit_states.vectors import flattened
from optrel.problem import Problem, resolved

_MOST_PLOTS = 15  # a page of them
_MOST_PAPERS = 6  # likewise
_MOST_STEPS = 40  # of a random set's curves; finer ones would not show
_HEIGHTS = special.ndtr(np.linspace(-3, 3, 25))  # of a CDF, denser where it bends
_STEP_HEIGHTS = np.linspace(0.002, 0.998, 250)  # of a discrete one, whose steps lie anywhere
_DIGITS = 4  # of a curve's own width: finer than a printer draws


def curves_of(problem: Problem) -> list[dict[str, Any]]:
    """A plot for each of the first inputs with a shape: bands from `low` to `high` at each `y`."""
    named: dict[str, Any] = {**flattened(problem.variables)[0], **problem.parameters}
    for name in _on_paper(problem):
        if "maximum_of" not in named[name].options:  # its paper shows the same band
            del named[name]
    plots = ({"name": n} | plot for n, value in named.items() if (plot := _plot(problem, value)))
    return list(islice(plots, _MOST_PLOTS))


def papers_of(problem: Problem) -> list[dict[str, Any]]:
    """The first fits to data on their probability paper: the lines and the axes of `plot_fit`."""
    transform, papers = resolved(problem).transform, []
    for name in _on_paper(problem):
        from matplotlib.figure import Figure

        ax = transform.stated[name].plot_fit(Figure().subplots())
        labels = (label.get_text() for label in ax.get_yticklabels())
        rulings = dict(zip(labels, ax.get_yticks().tolist(), strict=True))
        axes = {"axis": ax.get_ylabel(), "is_log": ax.get_xscale() == "log", "rulings": rulings}
        papers.append({"name": name, **axes, "lines": [_line(line) for line in ax.lines]})
    return papers


def _on_paper(problem: Problem) -> list[str]:
    return list(resolved(problem).transform.space.regions)[:_MOST_PAPERS]


def _line(line: Any) -> dict[str, Any]:
    points, (left, right) = line.get_xydata(), line.axes.get_xlim()
    points = points[(left <= points[:, 0]) & (points[:, 0] <= right)]
    x, y = ([float(f"{v:.6g}") for v in own] for own in points[np.isfinite(points).all(axis=1)].T)
    return {"label": line.get_label(), "marker": line.get_marker(), "x": x, "y": y}


def _plot(problem: Problem, value: Any) -> dict[str, Any] | None:
    if isinstance(value, Distribution):
        bands = _envelopes(problem, value)
        return {"axis": "CDF", "bands": bands} if bands else None
    if isinstance(value, Fuzzy):
        return {"axis": "membership α", "bands": [_band(*zip(*value.cuts, strict=True))]}
    if isinstance(value, RandomSet):
        return {"axis": "CDF", "bands": [_belief_and_plausibility(value)]}
    return None


def _envelopes(problem: Problem, family: Distribution) -> list[dict[str, Any]]:
    """The bands of the CDF at α = 0 and 1, or one where they are the same."""
    numerics = resolved(problem)
    shared = {**numerics.constants, **numerics.transform.space.quantities}
    sources = [shared[p] if isinstance(p, str) else p for p in family.parameters.values()]
    levels = (0.0, 1.0) if any(isinstance(source, Fuzzy) for source in sources) else (0.0,)
    heights = _STEP_HEIGHTS if family.is_discrete else _HEIGHTS
    try:
        return [_band(heights, *family.quantile_bounds(heights, a, shared)) for a in levels]
    except InputError:  # the box around an ellipsoid of parameters may hold invalid ones
        return []


def _belief_and_plausibility(evidence: RandomSet) -> dict[str, Any]:
    """The quantiles of the lower and of the upper ends, as steps."""
    *sides, masses = np.transpose(evidence.focal_sets)
    orders = [np.argsort(ends) for ends in sides]
    totals = [np.cumsum(masses[order]) for order in orders]
    edges = np.unique(np.concatenate([[0.0], *totals]).round(9))
    if len(edges) > _MOST_STEPS:
        edges = np.linspace(0, 1, _MOST_STEPS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    low, high = (
        np.repeat(ends[order][np.searchsorted(total, middles)], 2)
        for ends, order, total in zip(sides, orders, totals, strict=True)
    )
    return _band(np.repeat(edges, 2)[1:-1], low, high)


def _band(y: Any, low: Any, high: Any) -> dict[str, Any]:
    """Rounded, to keep the record small. A point that is not finite cannot be drawn."""
    points = np.array([y, low, high], float)
    points = points[:, np.isfinite(points).all(axis=0)]
    moves = np.abs(np.diff(points[1:], prepend=np.inf, append=np.inf)).max(axis=0) > 0
    y, low, high = points[:, moves[:-1] | moves[1:]]  # a straight rise needs only its ends
    width = float(np.ptp([*low, *high]))
    if low.min() > 0:  # it may be drawn on a log axis
        width = min(width, low.min())
    return {"y": _rounded(y, 1.0), "low": _rounded(low, width), "high": _rounded(high, width)}


def _rounded(values: Iterable[float], width: float) -> list[float]:
    if not 0 < width < np.inf:
        return [float(value) for value in values]
    decimals = _DIGITS - int(np.floor(np.log10(width)))
    return [round(float(value), decimals) + 0.0 for value in values]

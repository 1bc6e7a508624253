"""The curves from which a report draws the inputs of a problem."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from optrel.inputs.random_sets import RandomSet
from optrel.inputs.sets import Fuzzy
from optrel.problem import Problem

_MOST_PLOTS = 15  # a page of them
_MOST_STEPS = 40  # of a random set's curves; finer ones would not show
_DIGITS = 4  # of a curve's own width: finer than a printer draws


def curves_of(problem: Problem) -> list[dict[str, Any]]:
    """A plot for each of the first inputs with a shape: bands from `low` to `high` at each `y`."""
    named = {**problem.variables, **problem.parameters}
    plots = ({"name": name} | plot for name, value in named.items() if (plot := _plot(value)))
    return list(islice(plots, _MOST_PLOTS))


def _plot(value: Any) -> dict[str, Any] | None:
    if isinstance(value, Fuzzy):
        return {"axis": "membership α", "bands": [_band(*zip(*value.cuts, strict=True))]}
    if isinstance(value, RandomSet):
        return {"axis": "CDF", "bands": [_belief_and_plausibility(value)]}
    return None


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
    y, low, high = points[:, np.isfinite(points).all(axis=0)]
    width = float(np.ptp([*low, *high])) if len(y) else 0.0
    return {"y": _rounded(y, 1.0), "low": _rounded(low, width), "high": _rounded(high, width)}


def _rounded(values: Iterable[float], width: float) -> list[float]:
    if not 0 < width < np.inf:
        return [float(value) for value in values]
    decimals = _DIGITS - int(np.floor(np.log10(width)))
    return [round(float(value), decimals) + 0.0 for value in values]

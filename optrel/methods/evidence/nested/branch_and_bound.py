"""Whether g can fail in each of many boxes, or be safe, by branch and bound on intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optrel.algebra.graph import ZERO, node, symbol
from optrel.algebra.intervals import Range, enclosures
from optrel.arrays import Array
from optrel.methods.evidence.nested.layer import batches
from optrel.methods.evidence.nested.margin import Margin

_BOXES = 200_000  # that may be examined, besides eight for each that was given


@dataclass(frozen=True)
class Verdicts:
    """For each box: whether a point was found, which one, and whether none can exist.

    `is_defined` marks the boxes in which g surely has a value everywhere.
    """

    found: Array
    points: Array
    excluded: Array
    is_defined: Array


def verdicts(margin: Margin, low: Array, high: Array, sense: float) -> Verdicts:
    """Look in boxes of θ for a point where g ≤ 0 if `sense` is −1, or where g > 0 if it is 1."""
    count = len(low)
    found, points, owner = np.zeros(count, bool), low.copy(), np.arange(count)
    open_, spans = np.zeros(count, bool), np.where(high > low, high - low, 1.0)
    left = (_BOXES + 8 * count) / max(1, margin.cost_of_graph / 20)
    is_defined = np.ones(count, bool)
    for part in batches(count, 4 * margin.cost_of_graph):
        ends = enclosures([margin.g], ranges_of(margin, low[part], high[part]))[0]
        is_defined[part] = ~np.isnan(ends[0])
    space = margin.space(np.arange(margin.size))
    for _ in range(150):
        if not len(owner):
            break
        if len(owner) > left / 4:  # give up on the boxes that have split most
            sizes = np.bincount(owner, minlength=count)
            order = np.argsort(sizes, kind="stable")
            open_[order[(np.cumsum(sizes[order]) > left / 4) & (sizes[order] > 0)]] = True
            owner, low, high = (a[~open_[owner]] for a in (owner, low, high))
        left -= len(owner)
        children = []
        for part in batches(len(owner), 16 * margin.size * margin.cost_of_graph):
            own, a, b = owner[part], low[part].copy(), high[part].copy()
            alive, smear = _prune(margin, a, b, sense)
            own, a, b, smear = own[alive], a[alive], b[alive], smear[alive]
            states, middle = margin.blank(len(own)), a + (b - a) / 2
            states[: margin.size] = space.inside(middle, margin.alpha).T
            hit = (margin(states) <= 0) == (sense < 0)
            found[own[hit]], points[own[hit]] = True, states[: margin.size, hit].T
            smear = np.where(
                np.isfinite(smear).all(axis=1, keepdims=True), smear, (b - a) / spans[own]
            )
            upper, lower = b.copy(), a.copy()
            at = np.arange(len(own)), (smear + 1e-300 * (b > a)).argmax(axis=1)
            upper[at] = lower[at] = middle[at]
            split = ~found[own] & (a < b).any(axis=1)
            children += [(own[split], a[split], upper[split]), (own[split], lower[split], b[split])]
        if children:
            owner, low, high = map(np.concatenate, zip(*children, strict=True))
    open_[owner] = True
    return Verdicts(found, points, ~found & ~open_, is_defined)


def ranges_of(margin: Margin, low: Array, high: Array) -> dict[Any, Range]:
    """Boxes of θ, a row each, as the ranges of g's symbols."""
    return dict(zip(margin.keys, zip(low.T, high.T, strict=True), strict=False))


def _prune(margin: Margin, low: Array, high: Array, sense: float) -> tuple[Array, Array]:
    """Shrink the boxes to their best faces, in place. Gives those in doubt, and their slack."""
    keys, slopes, count = margin.keys[: margin.size], margin.slopes, len(low)
    ellipsoids = margin.transform.space.ellipsoids
    norms = [
        node(e.squared_norm({n: symbol(("theta", n)) for n in e.variables})) for e in ellipsoids
    ]
    rising = [slopes.get(key, ZERO) for key in keys] if slopes is not None else []
    ranges = ranges_of(margin, low, high)
    ends = [
        [np.broadcast_to(e, count) for e in r]
        for r in enclosures([margin.g, *rising, *norms], ranges)
    ]
    least, most = np.array(ends).transpose(1, 2, 0)
    extreme, smear = (most if sense > 0 else least)[:, 0], np.full(low.shape, np.nan)
    if rising:
        least_slope, most_slope = least[:, 1 : 1 + len(keys)], most[:, 1 : 1 + len(keys)]
        trend = np.where(least_slope >= 0, sense, np.where(most_slope <= 0, -sense, 0))
        trend[np.isnan(extreme)] = 0
        trend[:, margin.rows_in(*norms)] = 0
        low[...], high[...] = np.where(trend > 0, high, low), np.where(trend < 0, low, high)
        with np.errstate(invalid="ignore"):
            smear = np.where(high > low, np.maximum(-least_slope, most_slope) * (high - low), 0)
            middle = ranges_of(margin, *[low + (high - low) / 2] * 2)
            mean_value = enclosures([margin.g], middle)[0][0] + sense * smear.sum(axis=1) / 2
        tighter = (np.fmin if sense > 0 else np.fmax)(extreme, mean_value)
        extreme = np.where(np.isnan(extreme), np.nan, tighter)
        if norms:  # an ellipsoid's edge needs all its variables split, whatever their slopes
            smear = np.full(low.shape, np.nan)
    outside = (least[:, 1 + len(rising) :] > 1).any(axis=1)
    return ~outside & ~(extreme <= 0 if sense > 0 else extreme > 0), smear

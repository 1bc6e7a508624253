"""Starts for local searches, from quick values at many points of the cut.

The points lie along each axis through the best θ so far, at the vertices, and all over the cut.
Each scattered point has a twin that shares half its coordinates with the best θ, so that a peak
in a few coordinates is not masked by the trend in all the others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.inputs.space import scatter, widths
from optrel.programs.admissible import admissible
from optrel.programs.estimand import Screening
from optrel.programs.program import Box
from optrel.programs.subproblem import Subproblem
from optrel.solvers.coordinate_search import all_gains, along_axes

NEAR = 0.1  # θ count as neighbours within this share of each range
_APART = 0.25
_WORSE = 1.25
_DOUBT = 40  # tolerances, by which quick values may misjudge a valley
_CELLS = 1_000_000  # coordinates that are screened at once
_MOST_STEPS = 33  # along one axis


@dataclass(frozen=True)
class Screened:
    """Points of the cut, the best first, and their loss against the point that they surround.

    Those marked `is_promising` beat it, or lie in another valley along an axis. Along an axis that
    `is_level` the loss stays the same. Along one that `is_open` there may be another optimum.
    """

    thetas: Array
    losses: Array
    is_promising: Array
    is_level: Array
    is_open: Array

    def starts(self, count: int, least: int, tried: list[Array], box: Box) -> list[Array]:
        """At most `count` promising points that were not tried, and others up to `least`."""
        chosen, unit = list[Array](), widths(*box)
        # Along a level axis the loss is the same, so a move along it alone is no other start.
        unit[self.is_level] = np.inf
        for rows, most, gap in (
            (self.is_promising, count, NEAR),
            (self.losses < np.inf, least, _APART),
        ):
            free = rows.copy()
            for theta in (*tried, *chosen):
                free &= np.abs((self.thetas - theta) / unit).max(axis=1) > gap
            # A point that beats the best is worth a search, however near it is.
            free[0] |= rows[0] and not chosen and self.losses[0] < 0
            while len(chosen) < most and free.any():
                chosen.append(theta := self.thetas[np.argmax(free)])
                free &= np.abs((self.thetas - theta) / unit).max(axis=1) > _APART
        return chosen

    def promises(self, gain: float, count: int, tried: list[Array], box: Box) -> list[Array]:
        """Points that promise this much, far from those that were tried and from each other."""
        thetas, chosen = self.thetas[self.losses < -gain], list[Array]()
        for theta in thetas:
            if len(chosen) < count and all(
                distance(theta, other, box) > 2 * _APART for other in (*tried, *chosen)
            ):
                chosen.append(theta)
        return chosen


def screened(
    cut: Subproblem,
    loss: Callable[[Array], Array],
    theta: Array,
    plan: Screening,
    tolerance: float,
    known: list[Array],
    axes: Array,
) -> Screened:
    """Screen around θ along the marked `axes`, and at the `known` points. A low `loss` is good."""
    compiler = cut.compiler
    (low, high), rng = np.where(axes, compiler.box(), theta), cut.run.rng
    free = np.flatnonzero(low < high)
    scattered = plan.scattered * (len(free) > 1)  # a single axis takes these points as steps
    on_axes = plan.along_axes + plan.scattered - scattered
    steps = int(np.clip(on_axes // len(free), 2, _MOST_STEPS))
    lines = along_axes(theta, low, high, steps=steps)
    points = scatter(low, high, scattered // 2, rng)
    twins = np.where(rng.random(points.shape) < 0.5, theta, points)
    others = [np.reshape(known, (-1, len(theta))), _vertices(low, high, free, plan.scattered)]
    for k in free[cut.enters_g[free]] if plan.along_inputs else ():
        places = low[k] + (np.arange(plan.along_inputs) + 0.5) / plan.along_inputs * (high - low)[k]
        others.append(np.where(np.arange(len(theta)) == k, places[:, None], theta))
    thetas = np.vstack([theta, *lines, points, twins, *others])
    is_box = not compiler.side_variables()
    thetas = thetas if is_box else np.vstack([theta, admissible(compiler, thetas[1:])])
    parts = np.array_split(thetas, 1 + thetas.size // _CELLS)
    values = np.nan_to_num(
        np.concatenate([loss(part) for part in parts]), nan=np.inf, posinf=np.inf, neginf=-1e300
    )
    losses = values - (values[0] if np.isfinite(values[0]) else min(values.min(), 1e300))
    is_promising, is_level, is_open = losses < -tolerance, low == high, low < high
    if is_box:
        on_lines, of_points, of_twins, _ = np.split(
            losses[1:], np.cumsum([steps * len(free), len(points), len(points)])
        )
        on_lines = np.minimum(on_lines.reshape(len(free), steps), 1e300)
        is_level[free] = np.ptp(on_lines, axis=1) <= tolerance
        # A ridge parts two valleys. So does a twin that is much worse than its scattered point.
        before = np.minimum.accumulate(on_lines, axis=1)
        after = np.minimum.accumulate(on_lines[:, ::-1], axis=1)[:, ::-1]
        has_ridge = (on_lines > np.maximum(before, after) + tolerance).any(axis=1)
        is_open[free] = has_ridge | (of_twins > _WORSE * np.abs(of_points) + tolerance).any()
        edged = np.pad(on_lines, ((0, 0), (1, 1)), constant_values=np.inf)
        is_valley = on_lines < np.minimum(edged[:, :-2], edged[:, 2:]) - tolerance
        if not cut.is_widest:  # the widest has been searched from the valleys that lie far behind
            sides = np.pad(on_lines, ((0, 0), (1, 1)), mode="edge")
            depth = np.maximum(sides[:, :-2], sides[:, 2:]) - on_lines
            depth[:, [0, -1]] = 0
            is_valley &= on_lines < depth + _DOUBT * tolerance
        is_promising[1 : 1 + is_valley.size] |= is_valley.ravel()
        together = all_gains(theta, lines, on_lines)
        if (together != theta).sum() > 1:
            there = np.nan_to_num(loss(together[None]), nan=np.inf) - values[0]
            thetas, losses = np.vstack([thetas, together]), np.append(losses, there)
            is_promising = np.append(is_promising, there < -tolerance)
    order = 1 + np.argsort(losses[1:], kind="stable")[: max(_CELLS // len(theta), 200)]
    return Screened(thetas[order], losses[order], is_promising[order], is_level, is_open)


def distance(a: Array, b: Array, box: Box) -> float:
    """The greatest difference, as a share of its range."""
    return float(np.abs((a - b) / widths(*box)).max(initial=0.0))


def _vertices(low: Array, high: Array, free: Array, most: int) -> Array:
    """All of them, where they are few."""
    count = 2 ** len(free) if 2 ** len(free) <= most // 2 else 0
    vertices = np.tile(low, (count, 1))
    bits = np.arange(count)[:, None] >> np.arange(len(free) if count else 0) & 1
    if count:
        vertices[:, free] = np.where(bits, high[free], low[free])
    return vertices

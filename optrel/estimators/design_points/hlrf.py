"""The HL-RF search for a design point (Rackwitz and Fiessler, 1978), from many starts at once.

The step is widened to a product of balls, and damped by a line search (Zhang and Der Kiureghian,
1995). In one ball it is a quasi-Newton step, which stops the plain step's zigzag.
"""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.surface import Surface

_CURVED = 40  # coordinates up to which a matrix of curvatures pays
_HALVINGS = 6  # of one step
_STEPS, _STEPS_IN_BALLS = 30, 12


@dataclass(frozen=True)
class Iterates:
    """Where each search ended, with h and its gradient there."""

    q: Array
    h: Array
    slopes: Array
    curvature: Array | None
    converged: Array

    def distances(self, geometry: Balls) -> Array:
        """The signed index as far as each search has come: its radius, and the rest of the way."""
        with np.errstate(all="ignore"):
            side = np.sign(self.h - (self.slopes * self.q).sum(axis=1))
            return side * geometry.norm(self.q) + self.h / geometry.dual(self.slopes)


def hlrf(
    surface: Surface,
    start: Array,
    theta: Array,
    known: Array | None = None,
    *,
    steps: int | None = None,
    tolerance: float | None = None,
) -> Iterates:
    """Search from each row of `start`. `known` is the curvature that a search nearby found.

    A number of `steps` makes it a rough search, which keeps no curvature.
    """
    geometry, q = surface.geometry, np.array(start, float)
    count, size = q.shape
    curvature = None
    if steps is None and geometry.is_one_ball and 1 < size <= _CURVED:
        curvature = np.zeros((count, size, size)) + (0.0 if known is None else known)
    converged, live = np.zeros(count, bool), np.arange(count)
    halvings_left = np.full(count, surface.halvings)
    most = (_STEPS if geometry.is_one_ball else _STEPS_IN_BALLS) if steps is None else steps
    with np.errstate(all="ignore"):
        h, slopes = surface.values(q, theta), surface.slopes(q, theta)
        for left in range(most, -1, -1):
            here, height, slope = q[live], h[live], slopes[live]
            radius, steepness = geometry.norm(here), geometry.dual(slope)
            usable = np.isfinite(height) & np.isfinite(steepness) & (steepness > 0)
            outward = -(slope * here).sum(axis=1) / steepness
            jitter = 3 * surface.noise / steepness + 1e-13
            slack = (tolerance or surface.tolerance) * radius + jitter
            settled = (np.abs(height) / steepness <= slack) & (radius - outward <= 0.05 * slack)
            converged[live] = settled & usable
            going = usable & ~settled & (halvings_left[live] > 0)
            if not left or not going.any():
                break
            if not going.all():
                live, here, height, slope = live[going], here[going], height[going], slope[going]
                radius, steepness, outward = radius[going], steepness[going], outward[going]
            target = outward + height / steepness  # the radius at which the tangent plane is met
            if curvature is None:
                step = _plain_step(geometry, here, slope, target)
            else:
                bend = curvature[live] * (radius / steepness)[:, None, None]
                step = _curved_step(here, height / steepness, slope / steepness[:, None], bend)
            step *= np.minimum(1, (4 * radius + 10) / geometry.norm(step))[:, None]
            there, lower, halvings = _line_search(
                surface, here, theta[live], step, height, steepness, target
            )
            halvings_left[live] -= halvings  # at a kink, every step falls short
            if not (moved := ~np.isnan(lower)).all():
                # Within its noise, a model cannot show any further gain.
                near = np.maximum(np.abs(height) / steepness, radius - outward) <= slack[going]
                converged[live] = near & ~moved
                live, there, lower = live[moved], there[moved], lower[moved]
                if not live.size:
                    break
            turned = surface.slopes(there, theta[live])
            if curvature is not None:
                curvature[live] += _rank_one(
                    curvature[live], there - q[live], turned - slopes[live]
                )
            q[live], h[live], slopes[live] = there, lower, turned
    return Iterates(q, h, slopes, curvature, converged)


def _plain_step(geometry: Balls, q: Array, slopes: Array, target: Array) -> Array:
    return -target[:, None] * geometry.outermost(slopes) - q


def _curved_step(q: Array, distance: Array, normal: Array, bend: Array) -> Array:
    """Newton's step, in which a direction of negative curvature leads away from the saddle."""
    unit = np.eye(q.shape[1])
    across = normal[:, :, None] * normal[:, None, :]
    along = unit - across
    onto = -distance[:, None] * normal
    rates, axes = np.linalg.eigh(unit + along @ bend @ along)
    pull = along @ q[:, :, None]
    shares = (axes.transpose(0, 2, 1) @ pull) / np.maximum(np.abs(rates), 0.1)[:, :, None]
    return onto - (axes @ shares)[:, :, 0]


def _line_search(
    surface: Surface, q: Array, theta: Array, step: Array, h: Array, steepness: Array, target: Array
) -> tuple[Array, Array, Array]:
    """Shorten each step until an augmented Lagrangian falls. h is NaN where none does."""
    norm = surface.geometry.norm

    def merit(points: Array, heights: Array, rows: Array | slice) -> Array:
        distance = heights / steepness[rows]
        return 0.5 * norm(points) ** 2 + (target[rows] + 2 * distance) * distance

    every = slice(None)
    bar = merit(q, h, every) + 1e-14 * target**2
    there = q + step
    heights = surface.values(there, theta)
    rows = np.flatnonzero(~(merit(there, heights, every) <= bar))
    halvings = np.zeros(len(q), int)
    for halving in range(1, _HALVINGS + 1):
        if not rows.size:
            break
        halvings[rows] = halving
        there[rows] = q[rows] + 0.4**halving * step[rows]
        heights[rows] = surface.values(there[rows], theta[rows])
        rows = rows[~(merit(there[rows], heights[rows], rows) <= bar[rows])]
    heights[rows] = np.nan
    return there, heights, halvings


def _rank_one(curvature: Array, step: Array, change: Array) -> Array:
    """The symmetric rank-one update. Steps so short that noise would rule them are left out."""
    miss = change - (curvature @ step[:, :, None])[:, :, 0]
    overlap, length = (miss * step).sum(axis=1), (step * step).sum(axis=1)
    sound = (overlap**2 > 1e-6 * length * (miss * miss).sum(axis=1)) & (length > 1e-10)
    update = miss[:, :, None] * miss[:, None, :] / overlap[:, None, None]
    return np.where(sound[:, None, None] & np.isfinite(update), update, 0.0)

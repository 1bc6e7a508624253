"""Rays from the centre, which show failure regions that no local search would come near."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.geometry import Geometry
from optrel.estimators.surface import Surface

REACH = 1e6  # the radius out to which a failure point is looked for


@dataclass(frozen=True)
class Rays:
    """For each ray: the radii between which it first crosses over, and a start for a search.

    `outside` is infinite for a ray that never crosses. Its start is its lowest point.
    """

    directions: Array
    inside: Array
    outside: Array
    starts: Array
    order: Array  # the most promising first
    dips: Array  # where h has a low point along a ray before it crosses, the lowest first
    undefined: Array  # whether g had no value somewhere along the ray


def directions(geometry: Geometry, random: int, axes: int, rng: np.random.Generator) -> Array:
    """Points on the boundary of the unit set: along at most `axes` axes, both ways, and random."""
    size = geometry.size
    chosen = np.arange(size) if size <= axes else rng.choice(size, axes, replace=False)
    along = (chosen[:, None] == np.arange(size)).astype(float)
    if size == 1 and axes:
        return np.vstack([along, -along])
    scattered = rng.normal(size=(random, size))
    scattered[::2] = geometry.outermost(scattered[::2])
    return np.vstack([along, -along, scattered / geometry.norm(scattered)[:, None]])


def ladder(first: float, last: float, ratio: float) -> Array:
    return np.geomspace(first, last, 1 + round(np.log(last / first) / np.log(ratio)))


def shoot(surface: Surface, ways: Array, radii: Array, theta: Array) -> Rays:
    """Evaluate each ray at the rising radii. θ is one point, or one row for each ray."""
    count, steps = len(ways), len(radii)
    points = ways[:, None, :] * radii[:, None]
    thetas = np.repeat(np.broadcast_to(theta, (count, theta.shape[-1])), steps, axis=0)
    h = surface.values(points.reshape(count * steps, -1), thetas).reshape(count, steps)
    rows, crosses = np.arange(count), (h <= 0).sum(axis=1) > 0
    known = np.where(np.isnan(h), np.inf, h)
    first = np.where(crosses, np.argmax(h <= 0, axis=1), np.argmin(known, axis=1))
    inside, at = np.append(0.0, radii)[first], radii[first]
    with np.errstate(all="ignore"):
        before = np.where(first > 0, h[rows, first - 1], np.nan)
        guess = inside + (at - inside) * before / (before - h[rows, first])
    reached = np.where(crosses & np.isfinite(guess), guess, at)
    order = np.lexsort((known[rows, first], np.where(crosses, reached, np.inf)))
    middle = known[:, 1:-1]
    is_dip = (middle < known[:, :-2]) & (middle < known[:, 2:])
    is_dip &= ~crosses[:, None] | (np.arange(1, steps - 1) < first[:, None])
    dips = points[:, 1:-1][is_dip][np.argsort(middle[is_dip])]
    outside, undefined = np.where(crosses, at, np.inf), np.isnan(h).sum(axis=1) > 0
    return Rays(ways, inside, outside, ways * reached[:, None], order, dips, undefined)


def bisect(surface: Surface, way: Array, inside: float, outside: float, theta: Array) -> Array:
    """The point just past the place where one ray crosses over."""
    while outside - inside > 1e-7 * outside + 1e-12:
        middle = (inside + outside) / 2
        if surface.values(middle * way[None], theta[None])[0] <= 0:
            outside = middle
        else:
            inside = middle
    return outside * way

"""Rays from the centre, which show failure regions that no local search would come near."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.surface import Surface
from optrel.estimators.roots import roots
from optrel.inputs.space import apart

REACH = 1e6  # the radius out to which a failure point is looked for
_APART = 0.45  # the least distance between the directions of two starts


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


def random_directions(geometry: Balls, random: int, axes: int, rng: np.random.Generator) -> Array:
    """Points on the boundary of the unit set: along at most `axes` axes, both ways, and random."""
    size = geometry.size
    chosen = np.arange(size) if size <= axes else rng.choice(size, axes, replace=False)
    along = (chosen[:, None] == np.arange(size)).astype(float)
    if size == 1 and axes:
        return np.vstack([along, -along])
    scattered = rng.normal(size=(random, size))
    scattered[::2] = geometry.outermost(scattered[::2])
    return np.vstack([along, -along, scattered / geometry.norm(scattered)[:, None]])


def geometric_radii(first: float, last: float, ratio: float) -> Array:
    return np.geomspace(first, last, 1 + round(np.log(last / first) / np.log(ratio)))


def scan_rays(surface: Surface, directions: Array, radii: Array, theta: Array) -> Rays:
    """Evaluate each ray at the rising radii. θ is one point, or one row for each ray."""
    count, steps = len(directions), len(radii)
    points = directions[:, None, :] * radii[:, None]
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
    return Rays(directions, inside, outside, directions * reached[:, None], order, dips, undefined)


def crossing(
    surface: Surface, direction: Array, inside: float, outside: float, theta: Array
) -> Array:
    """The point just past the place where one ray crosses over."""

    def heights(_: Array, radii: Array) -> Array:
        h = surface.values(radii.reshape(-1, 1) * direction, np.tile(theta, (radii.size, 1)))
        return np.nan_to_num(h, nan=np.inf).reshape(radii.shape)

    ends, tolerance = np.array([[inside, outside]]), 1e-7 * outside + 1e-12
    found = roots(heights, np.zeros(1, int), ends, heights(ends, ends), tolerance)
    return min(float(found.places[0]) + tolerance, outside) * direction


def first_crossings(
    surface: Surface, directions: Array, radii: Array, theta: Array, count: int
) -> Array:
    """Starts for `count` design-point searches, where rays that lie well apart cross soonest."""
    scanned = scan_rays(surface, directions, radii, theta)
    ranked = scanned.starts[scanned.order]
    return ranked[apart(ranked / surface.geometry.norm(ranked)[:, None], count, _APART)]

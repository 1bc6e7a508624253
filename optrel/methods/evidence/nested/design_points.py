"""The design points of many margins at once, one margin for each focal set or state."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.ray_scan import random_directions, scan_rays
from optrel.estimators.design_points.surface import Differenced, Surface
from optrel.methods.evidence.nested.boxes import Function

_RADII = np.array([1.5, 3.0, 5.0, 8.0])
_NEAR = 0.3  # standard deviations from the limit state


@dataclass(frozen=True)
class Modes:
    """For each margin, planes `directions` · u = `indices` that bound failure, the likeliest first.

    The first `counts` of each are distinct and matter. The others repeat the first.
    """

    directions: Array
    indices: Array
    counts: Array
    converged: Array  # whether the first is a true design point


def evaluations(size: int, starts: int) -> int:
    return len(_rays(size)) * len(_RADII) + 6 * (starts + 1) * (2 * size + 2)


def _rays(size: int) -> Array:
    return random_directions(Balls([size]), 8 * min(size, 8), size, np.random.default_rng(0))


def modes(function: Function, count: int, size: int, starts: int, step: float) -> Modes:
    """HL-RF from the origin, and from the `starts` rays, well apart, that fail soonest."""
    rows = np.arange(count)
    signs = np.where(function(rows, np.zeros((count, 1, size))) > 0, 1.0, -1.0)

    def height(points: Array, numbers: Array) -> Array:  # in place of θ, the margin's number
        return (signs[numbers[:, 0]] * function(numbers[:, 0], points[:, None]))[:, 0]

    # Central differences, since an extreme over a symmetric range has a ridge at the origin.
    surface = Differenced(
        height, Balls([size]), accuracy=3e-4 + 3 * step, step=step, central=True, halvings=10
    )
    seeds, crossed = _seeds(surface, count, starts)
    ended = hlrf(surface, seeds, np.repeat(rows, starts + 1)[:, None])
    converged, lengths = ended.converged, np.hypot.reduce(abs(ended.slopes), axis=1)
    # At a corner the iteration stalls. Where it did so, or else its start, still shows the way.
    is_near = converged | (abs(ended.h) < _NEAR * lengths)
    u = np.where((crossed & ~is_near)[:, None], seeds, ended.q)
    ways = np.where(converged[:, None], -ended.slopes, u + 1e-9).reshape(count, -1, size)
    normals = signs[..., None] * ways / np.hypot.reduce(abs(ways), axis=2, keepdims=True)
    radii = np.where(converged, ended.distances(surface.geometry), np.linalg.norm(u, axis=1))
    indices, kept = signs * radii.reshape(count, -1), (is_near | crossed).reshape(count, -1)
    converged = converged.reshape(count, -1)
    at = rows[:, None], np.lexsort((abs(indices) + _NEAR * ~converged, ~kept))
    normals, indices, kept = normals[at], indices[at], kept[at]
    alike = np.tril(normals @ normals.transpose(0, 2, 1) > 0.95, -1).any(axis=2)
    kept &= ~alike & (indices**2 <= indices[:, :1] ** 2 + 16)
    kept[:, 0] = True
    order = np.argsort(~kept, axis=1, kind="stable")
    chosen = rows[:, None], np.where(np.take_along_axis(kept, order, axis=1), order, 0)
    return Modes(normals[chosen], indices[chosen], kept.sum(axis=1), converged[at][:, 0])


def _seeds(surface: Surface, count: int, starts: int) -> tuple[Array, Array]:
    """Each margin's starts, the origin first, and which of them lie where a ray crosses."""
    rays, rows = _rays(surface.geometry.size), np.arange(count)
    numbers = np.repeat(rows, len(rays))[:, None]
    scanned = scan_rays(surface, np.tile(rays, (count, 1)), _RADII, numbers)
    ranks, picks = np.argsort(scanned.order).reshape(count, -1), np.zeros((count, starts), int)
    for k in range(starts):
        best = ranks.argmin(axis=1)
        picks[:, k] = rows * len(rays) + best
        ranks += ranks.size * (rays[best] @ rays.T > 0.6)  # its neighbours go to the back
    seeds = np.insert(scanned.starts[picks], 0, 0.0, axis=1).reshape(-1, rays.shape[1])
    return seeds, np.insert(scanned.outside[picks] < np.inf, 0, False, axis=1).ravel()

"""The design points of many margins at once, one margin for each focal set or state."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.surface import Differenced
from optrel.methods.evidence.nested.boxes import Function

_RADII = np.array([1.5, 3.0, 5.0, 8.0])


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
    rays = np.random.default_rng(0).normal(size=(4 * min(size, 8), size))
    rays = np.vstack([np.eye(size), rays / np.linalg.norm(rays, axis=1, keepdims=True)])
    return np.vstack([rays, -rays])


def modes(function: Function, count: int, size: int, starts: int, step: float) -> Modes:
    """Search from the origin, and from the `starts` rays, well apart, that fail soonest."""
    rows = np.arange(count)
    centre = function(rows, np.zeros((count, 1, size)))[:, 0]
    seeds, failed = _seeds(function, centre, size, starts)
    u: Array = np.concatenate([np.zeros((count, 1, size)), seeds], axis=1).reshape(-1, size)
    signs = np.where(centre > 0, 1.0, -1.0)
    u, normals, converged = _searched(function, np.repeat(rows, starts + 1), u, signs, step)
    u, normals = u.reshape(count, -1, size), normals.reshape(count, -1, size)
    converged = converged.reshape(count, -1)
    # Where the iteration fails, as it does at a corner, a ray still shows where failure lies.
    stand_in = ~converged[:, 1:] & failed
    u[:, 1:][stand_in] = seeds[stand_in]
    normals[:, 1:][stand_in] = seeds[stand_in] / np.linalg.norm(seeds[stand_in], axis=1)[:, None]
    usable = converged | np.c_[np.zeros(count, bool), stand_in]
    # Failing that, the place where it stalled says more than the slope on one side of a ridge.
    length = np.linalg.norm(u[:, 0], axis=1)
    usable[:, 0] |= (stalled := ~usable.any(axis=1) & (length > 1) & (centre > 0))
    normals[stalled, 0] = u[stalled, 0] / length[stalled, None]
    indices = (u * normals).sum(axis=2)
    order = np.argsort(np.where(usable, abs(indices), np.inf), axis=1, kind="stable")
    at = rows[:, None], order
    normals, indices, kept = normals[at], indices[at], usable[at]
    indices[~kept[:, 0], 0], kept[:, 0] = 0.0, True
    alike = np.tril(normals @ normals.transpose(0, 2, 1) > 0.95, -1).any(axis=2)
    kept &= ~alike & (indices**2 <= indices[:, :1] ** 2 + 16)
    order = np.argsort(~kept, axis=1, kind="stable")
    chosen = rows[:, None], np.where(np.take_along_axis(kept, order, axis=1), order, 0)
    return Modes(normals[chosen], indices[chosen], kept.sum(axis=1), converged[at][:, 0])


def _seeds(function: Function, centre: Array, size: int, starts: int) -> tuple[Array, Array]:
    rays, count = _rays(size), len(centre)
    points = (rays[:, None] * _RADII[:, None]).reshape(-1, size)
    values = function(np.arange(count), np.broadcast_to(points, (count, *points.shape)))
    shares = values.reshape(count, len(rays), -1) / np.where(centre, centre, -1.0)[:, None, None]
    crossed = shares <= 0
    first = np.where(crossed.any(axis=2), crossed.argmax(axis=2), len(_RADII) - 1)
    share = np.take_along_axis(shares, first[..., None], axis=2)[..., 0]
    distance = _RADII[first] / np.clip(1 - share, 1e-9, 1.5)
    seeds, failed = [], []
    for _ in range(starts):
        best = np.arange(count), distance.argmin(axis=1)
        seeds.append(rays[best[1]] * _RADII[first[best], None])
        failed.append((share[best] <= 0) & (centre > 0))
        distance = np.where(rays[best[1]] @ rays.T > 0.6, 1e3 * distance, distance)
    return np.stack(seeds, axis=1), np.stack(failed, axis=1)


def _searched(
    function: Function, rows: Array, u: Array, signs: Array, step: float
) -> tuple[Array, Array, Array]:
    """Where HL-RF ends, the unit normals towards failure there, and which have converged."""

    def height(points: Array, numbers: Array) -> Array:
        own = numbers[:, 0].astype(int)
        return signs[own] * function(own, points[:, None])[:, 0]

    # Central differences, since an extreme over a symmetric range has a ridge at the origin.
    accuracy = 3e-4 + 3 * step
    surface = Differenced(
        height, Balls([u.shape[1]]), accuracy=accuracy, step=step, central=True, halvings=10
    )
    ended = hlrf(surface, u, rows[:, None].astype(float))
    lengths = np.hypot.reduce(abs(ended.slopes), axis=1)[:, None]
    normals = -signs[rows, None] * ended.slopes / np.where(lengths > 0, lengths, 1.0)
    normals[~(lengths[:, 0] > 0)] = np.eye(u.shape[1])[-1]
    gaps = np.where(ended.converged, signs[rows] * ended.h, 0)[:, None] / np.maximum(
        lengths, 1e-300
    )
    return ended.q + gaps * normals, normals, ended.converged

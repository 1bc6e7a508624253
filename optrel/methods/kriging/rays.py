"""The probability of failure along rays from the origin of standard normal space."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, log_ndtr

from optrel.arrays import Array
from optrel.estimators.directions import Aim

Field = Callable[[Array], Array]  # of rows u; it fails where it is zero or less

_LOBES = 8
_STEP = 1e-3


@dataclass(frozen=True)
class Crossings:
    """The probability of failure on each ray, and the places where the field changes its sign.

    Each of those has the number of its ray, its radius, and the field's slope along the ray.
    """

    masses: Array
    rays: Array
    radii: Array
    slopes: Array


def reach(size: int, mass: float) -> float:
    """The radius beyond which lies only this probability."""
    return math.sqrt(chdtri(size, mass))


def ladder(furthest: float, count: int = 8) -> Array:
    """Radii at even steps."""
    return furthest * np.arange(1, count + 1) / count


def cross(field: Field, directions: Array, radii: Array) -> Crossings:
    """Look at the origin and the rising radii on each ray, and close in on each change of sign."""
    count, size = directions.shape
    radii = np.append(0.0, radii)
    values = np.empty((count, len(radii)))
    values[:, 0] = field(np.zeros((1, size)))
    values[:, 1:] = field((directions[:, None] * radii[1:, None]).reshape(-1, size)).reshape(
        count, -1
    )
    fails = values <= 0
    rays, steps = np.nonzero(fails[:, 1:] != fails[:, :-1])
    near, far = radii[steps], radii[steps + 1]
    inner, outer = values[rays, steps], values[rays, steps + 1]
    entering = np.where(outer <= 0, 1.0, -1.0)
    slopes, root = (outer - inner) / (far - near), near + (far - near) * _zero(inner, outer)
    for _ in range(3 if rays.size else 0):
        value = field(directions[rays] * root[:, None])
        passed = (value <= 0) == (entering > 0)
        # Anderson and Björck's factor keeps false position from stalling at the end that stays.
        with np.errstate(all="ignore"):
            factor = 1 - value / np.where(passed, outer, inner)
        factor = np.where(factor > 0, factor, 0.5)
        near, far = np.where(passed, near, root), np.where(passed, root, far)
        inner = np.where(passed, inner * factor, value)
        outer = np.where(passed, value, outer * factor)
        root = near + (far - near) * _zero(inner, outer)
    beyond = np.bincount(rays, entering * chdtrc(size, root**2), count)
    return Crossings(np.clip(fails[:, 0] + beyond, 0, 1), rays, root, slopes)


def density(size: int, radii: Array) -> Array:
    """The density of the radius."""
    scale = (size / 2 - 1) * math.log(2) + math.lgamma(size / 2)
    return np.exp((size - 1) * np.log(radii + 1e-300) - radii**2 / 2 - scale)


def with_slopes(field: Field, u: Array) -> tuple[Array, Array]:
    """The field at each row, and its gradient. The field gets each row followed by its steps."""
    count, size = u.shape
    stencil = _STEP * np.eye(size + 1, size, -1)
    values = field((u[:, None] + stencil).reshape(-1, size)).reshape(count, -1)
    return values[:, 0], (values[:, 1:] - values[:, :1]) / _STEP


def scout(field: Field, starts: Array, furthest: float) -> Aim | None:
    """Lobes towards the design points that a few steps of HL-RF find from the starts."""
    u, size = starts, starts.shape[1]
    for step in range(6):
        values, slopes = with_slopes(field, u)
        steepness = np.linalg.norm(slopes, axis=1) + 1e-100
        normals, gaps = -slopes / steepness[:, None], values / steepness
        index = np.clip((normals * u).sum(axis=1) + gaps, -furthest, furthest)
        held, u = u, u + (0.6 if step else 0.8) * (index[:, None] * normals - u)
    # Off the surface, or off the normal through the origin, a plane promises too much.
    index = np.where(index > 0, np.maximum(index, np.linalg.norm(held, axis=1) + gaps), index)
    kept: list[int] = []
    for row in np.argsort(index):
        if steepness[row] > 1e-9 and (normals[kept] @ normals[row] < 0.85).all():
            kept.append(row)
    if not kept:
        return None
    index = np.clip(index[kept[:_LOBES]], -1, furthest)
    depth = np.exp(-(index**2) / 2 - log_ndtr(-index)) / math.sqrt(2 * math.pi)
    cosines = depth / np.sqrt(depth**2 + size - 0.7)
    shares = np.exp(0.5 * (log_ndtr(-index) - log_ndtr(-index[0]))) + 0.02
    return Aim.around(normals[kept[:_LOBES]] * cosines[:, None], shares)


def _zero(inner: Array, outer: Array) -> Array:
    return inner / np.where(inner == outer, 1.0, inner - outer)

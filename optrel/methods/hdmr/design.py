"""Design points of a surrogate, whose values are free and whose curvature is smooth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from optrel.arrays import Array
from optrel.methods.hdmr.convolution import BEYOND

Surface = Callable[[Array], Array]  # g at points u of shape (..., variables), at one θ

_STEP = 0.02
_MIXED = 20  # variables up to which mixed second derivatives are taken
_APART = 0.7  # design points nearer than this to each other are one
_MATTERS = 12.0  # a design point counts while its β² exceeds the least by less than this
_MOST = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """A design point u with the rotation R of eq. 18, whose last column points towards failure.

    The other columns are the principal axes of curvature. `slope` is |∇g| there.
    """

    u: Array
    axes: Array
    slope: float

    @property
    def beta(self) -> float:
        return float(self.u @ self.axes[:, -1])


def descend(surface: Surface, u: Array, known: Sequence[Array] = ()) -> Frame | None:
    """The design point that Newton's method reaches from u.

    None if it meets no g = 0, or comes to one of the points that are `known`.
    """
    unit = np.eye(len(u))
    for _ in range(40):
        if any(np.linalg.norm(u - other) < _APART for other in known):
            return None
        value, gradient, hessian = _taylor(surface, u)
        slope = float(np.linalg.norm(gradient))
        if not (slope > 0 and np.isfinite(hessian).all()) or np.linalg.norm(u) > BEYOND:
            return None
        normal, longest = -gradient / slope, max(1.5, 0.5 * float(np.linalg.norm(u)))
        tangents = np.linalg.qr(np.column_stack([normal, unit]))[0][:, 1:]
        lagrangian = unit + (u @ normal) / slope * hessian
        bends, turn = np.linalg.eigh(tangents.T @ lagrangian @ tangents)
        tangents = tangents @ turn
        across = np.clip(value / slope, -longest, longest) * normal
        # The floor turns the step away from a saddle, and bounds it on a sphere.
        along = -tangents.T @ (u + lagrangian @ across) / np.maximum(bends, 0.1)
        move = across + tangents @ along / max(1.0, float(np.linalg.norm(along)))
        if np.linalg.norm(move) < 2e-3:
            return Frame(u + move, np.column_stack([tangents, normal]), slope)
        u, last = u + move, u
    # At a kink the steps never settle, and the point is kept if it is near the limit state.
    return Frame(last, np.column_stack([tangents, normal]), slope) if abs(value) < slope else None


def starts(surface: Surface, size: int) -> list[Array]:
    """The nearest points at which rays from the origin cross g = 0, apart from each other."""
    origin = np.zeros(size)
    value, gradient, _ = _taylor(surface, origin)
    scattered = np.random.default_rng(0).normal(size=(64, size))
    rays = np.vstack([np.eye(size), -np.eye(size), scattered, -np.sign(value) * gradient])
    # Off the axes, since a symmetric start may be a saddle.
    rays = rays / (np.linalg.norm(rays, axis=1, keepdims=True) + 1e-300) + 0.01 * scattered[0]
    radii = np.append(np.arange(0.25, 10, 0.25), np.arange(10, BEYOND, 2))
    crossed = surface(rays[:, None] * radii[:, None]) * np.sign(value) <= 0
    rays, first = rays[crossed.any(axis=1)], crossed.argmax(axis=1)[crossed.any(axis=1)]
    chosen: list[int] = []
    # In many variables rays cross far from any design point, and each descent costs more.
    for i in np.argsort(first, kind="stable"):
        if len(chosen) < (12 if size <= 6 else 5) and (rays[chosen] @ rays[i] < 0.9).all():
            chosen.append(int(i))
    return [rays[i] * radii[first[i]] for i in chosen] or [origin]


def distinct(points: list[Array], margin: float = 1.0) -> list[int]:
    """The places of the points that are apart and that carry probability, the nearest first.

    A `margin` above one keeps those too that may come to matter at another θ.
    """
    squares = [float(u @ u) for u in points]
    kept: list[int] = []
    for i in sorted(range(len(points)), key=squares.__getitem__):
        matters = squares[i] - min(squares) < margin * _MATTERS
        if matters and all(np.linalg.norm(points[i] - points[k]) > _APART for k in kept):
            kept.append(i)
    return kept[:_MOST]


@cache
def _stencil(size: int) -> tuple[Array, Array, Array]:
    unit = np.eye(size)
    i, j = np.triu_indices(size if size <= _MIXED else 0, 1)
    return _STEP * np.vstack([np.zeros(size), unit, -unit, unit[i] + unit[j]]), i, j


def _taylor(surface: Surface, u: Array) -> tuple[float, Array, Array]:
    size = len(u)
    offsets, i, j = _stencil(size)
    values = surface(u + offsets)
    ahead, behind, mixed = np.split(values[1:] - values[0], [size, 2 * size])
    hessian = np.diag(ahead + behind)
    hessian[i, j] = hessian[j, i] = mixed - ahead[i] - ahead[j]
    return float(values[0]), (ahead - behind) / (2 * _STEP), hessian / _STEP**2

"""The rotated axes at the design points of a surrogate, whose values are free and smooth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.ray_scan import first_crossings, random_directions
from optrel.estimators.design_points.surface import Differenced
from optrel.methods.hdmr.convolution import BEYOND

Function = Callable[[Array], Array]  # g at points u of shape (..., variables), at one θ

_STEP = 0.02
_MIXED = 20  # variables up to which mixed second derivatives are taken
_APART = 0.7  # design points nearer than this to each other are one
_MATTERS = 12.0  # a design point counts while its β² exceeds the least by less than this
_MOST = 8
_RADII = np.append(np.arange(0.25, 10, 0.25), np.arange(10, BEYOND, 2))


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


def frames(function: Function, starts: Array) -> list[Frame]:
    """The frames at the design points that HL-RF reaches from the rows of `starts`."""
    sign = 1.0 if function(np.zeros(starts.shape[1])) > 0 else -1.0
    ended = hlrf(_surface(function, starts.shape[1], sign), starts, np.zeros((len(starts), 0)))
    # At a kink the steps never settle, and the point is kept if it is near the limit state.
    is_near = np.abs(ended.h) < np.linalg.norm(ended.slopes, axis=1)
    points = list(ended.q[is_near & (np.linalg.norm(ended.q, axis=1) <= BEYOND)])
    return [frame for i in distinct(points, 3) if (frame := _frame(function, points[i]))]


def scanned(function: Function, size: int) -> Array:
    """Starts where rays from the origin first cross g = 0, apart from each other."""
    origin, rng = np.zeros((1, size)), np.random.default_rng(0)
    surface = _surface(function, size, 1.0 if function(origin[0]) > 0 else -1.0)
    steepest = surface.geometry.outermost(-surface.slopes(origin, origin[:, :0]))
    rays = np.vstack([random_directions(surface.geometry, 64, size, rng), steepest])
    rays += 0.01 * rng.normal(size=size)  # off the axes, since a symmetric start may be a saddle
    return first_crossings(surface, rays, _RADII, np.zeros(0), 12 if size <= 6 else 5)


def _surface(function: Function, size: int, sign: float) -> Differenced:
    def height(u: Array, _: Array) -> Array:
        return sign * function(u)

    return Differenced(height, Balls([size]), accuracy=2e-4, step=_STEP, central=True)


def _frame(function: Function, u: Array) -> Frame | None:
    value, gradient, hessian = _taylor(function, u)
    slope = float(np.linalg.norm(gradient))
    if not (slope > 0 and np.isfinite(hessian).all()):
        return None
    normal = -gradient / slope
    tangents = np.linalg.qr(np.column_stack([normal, np.eye(len(u))]))[0][:, 1:]
    turn = np.linalg.eigh(tangents.T @ (u @ normal * hessian) @ tangents)[1]
    return Frame(u + value / slope * normal, np.column_stack([tangents @ turn, normal]), slope)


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


def _taylor(function: Function, u: Array) -> tuple[float, Array, Array]:
    size = len(u)
    offsets, i, j = _stencil(size)
    values = function(u + offsets)
    ahead, behind, mixed = np.split(values[1:] - values[0], [size, 2 * size])
    hessian = np.diag(ahead + behind)
    hessian[i, j] = hessian[j, i] = mixed - ahead[i] - ahead[j]
    return float(values[0]), (ahead - behind) / (2 * _STEP), hessian / _STEP**2

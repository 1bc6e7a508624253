"""The nearest point where one smooth surface is not the whole story: corners and flat balls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, nnls

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.surface import Surface
from optrel.estimators.design_points.transformed import Mode, Piece
from optrel.estimators.effort import effort_for

Function = Callable[[Array], Array]

_ROUGH_STEPS = 20


@dataclass(frozen=True)
class Support:
    """A surface that holds the nearest point back, where its slope is taken, and its multiplier."""

    surface: Piece
    q: Array
    weight: float


def least_norm_in(pieces: Sequence[Surface], start: Array, theta: Array, steps: int) -> Array:
    """Where SLSQP ends on its way to the nearest point at which all the pieces are ≤ 0."""
    with np.errstate(all="ignore"):
        tolerance = pieces[0].accuracy / 10
        return _least_norm(pieces[0].geometry, *_at(pieces, theta), start, tolerance, steps)


def _at(pieces: Sequence[Surface], theta: Array) -> tuple[Function, Function]:
    """Their heights and their slopes, as functions of q."""
    return (
        lambda q: np.array([piece.values(q[None], theta[None])[0] for piece in pieces]),
        lambda q: np.array([piece.slopes(q[None], theta[None])[0] for piece in pieces]),
    )


def nearest_in_mode(mode: Mode, start: Array, theta: Array) -> tuple[Array, list[Support]] | None:
    """A point of the mode by SLSQP, and its supports. These are empty unless it is optimal."""
    geometry, steps = mode[0].geometry, effort_for(mode[0].evaluator).corner_steps
    q = least_norm_in(
        mode, start, theta, min(steps, _ROUGH_STEPS) if mode[0].accuracy > 1e-9 else steps
    )
    with np.errstate(all="ignore"):
        h, normals = (function(q) for function in _at(mode, theta))
        slack = _slack(mode[0], q, geometry.dual(normals))
        if not (h <= slack).all():
            return None
        weights = lagrange_multipliers(mode[0], q, normals, h >= -slack)
    return q, [Support(piece, q, weight) for piece, weight in zip(mode, weights, strict=False)]


def nearest_at_kink(mode: Mode, start: Array, theta: Array) -> tuple[Array, list[Support]] | None:
    """The corner of a black box, where the tangent planes from either side of it meet."""
    surface, geometry, rows, q = mode[0], mode[0].geometry, theta[None], start
    points, normals, offsets = (
        np.zeros((0, geometry.size)),
        np.zeros((0, geometry.size)),
        np.zeros(0),
    )
    with np.errstate(all="ignore"):
        for _ in range(15):
            h, normal = surface.values(q[None], rows)[0], surface.slopes(q[None], rows)[0]
            slack = _slack(surface, q, geometry.dual(normal))
            if not (np.isfinite(h) and 0 < slack < np.inf):
                return None
            if len(points) and abs(h) <= slack:
                weights = lagrange_multipliers(surface, q, normals, offsets + normals @ q >= -slack)
                return q, [Support(surface, *pair) for pair in zip(points, weights, strict=False)]
            kept = np.flatnonzero(offsets + normals @ q <= h + slack)[-2 * geometry.size :]
            points, normals = np.vstack([points[kept], q]), np.vstack([normals[kept], normal])
            offsets = np.append(offsets[kept], h - normal @ q)
            reach = 4 * geometry.norm(q) + 10
            q = _least_norm(geometry, *_planes(offsets, normals), q, 1e-12, 100)
            if not geometry.norm(q) < reach:
                return None
    return None


def _planes(offsets: Array, normals: Array) -> tuple[Function, Function]:
    return lambda q: offsets + normals @ q, lambda q: normals


def _slack(surface: Piece, q: Array, steepness: Array) -> Array:
    share = max(1e-8, 3 * surface.accuracy)
    return share * steepness * (surface.geometry.norm(q) + 1e-3) + 3 * surface.noise


def _least_norm(
    geometry: Balls,
    heights: Function,
    slopes: Function,
    start: Array,
    tolerance: float,
    steps: int,
) -> Array:
    """Minimise the norm of q where all heights are ≤ 0. The variables are q and the radius²/2."""
    size, unit = geometry.size, float(geometry.norm(start)) or 1.0
    scales = unit * geometry.dual(slopes(start))
    scales = np.where(np.isfinite(scales) & (scales > 0), scales, np.abs(heights(start)))
    scales = np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)
    member = geometry.ball_of == np.unique(geometry.ball_of)[:, None]
    extra = 0 if geometry.is_one_ball else 1

    def point(y: Array) -> Array:
        return unit * y[:size]

    def jacobian(y: Array) -> Array:
        dense = np.zeros((len(scales), size + extra))
        dense[:, :size] = -unit * slopes(point(y)) / scales[:, None]
        return np.where(np.isfinite(dense), dense, 0.0)

    def margins(y: Array) -> Array:
        return np.nan_to_num(-heights(point(y)) / scales, nan=-1e6, posinf=1e6, neginf=-1e6)

    balls = {
        "type": "ineq",
        "fun": lambda y: y[size] - 0.5 * member @ y[:size] ** 2,
        "jac": lambda y: np.column_stack([-(member * y[:size]), np.ones(len(member))]),
    }
    last = np.eye(1, size + 1, size)[0]
    result = minimize(
        (lambda y: (y[size], last)) if extra else (lambda y: (0.5 * y @ y, y)),
        np.append(start / unit, [0.5] * extra),
        jac=True,
        method="SLSQP",
        constraints=[{"type": "ineq", "fun": margins, "jac": jacobian}, *[balls] * extra],
        options={"maxiter": steps, "ftol": tolerance},
    )
    return point(result.x)


def lagrange_multipliers(surface: Piece, q: Array, normals: Array, active: Array) -> list[float]:
    """d radius / d height of each surface, if the Karush-Kuhn-Tucker conditions hold at q."""
    geometry = surface.geometry
    lengths, steepness = geometry.lengths(q), geometry.dual(normals)
    active = active & np.isfinite(steepness) & (steepness > 0)
    if not active.any() or not lengths.max() > 0:
        return []
    touching = np.flatnonzero(lengths >= (1 - 1e-4) * lengths.max())
    outward = (geometry.ball_of == touching[:, None]) * q / lengths.max()
    columns = np.vstack([normals[active] / steepness[active, None], outward]).T
    shares = np.append(np.zeros(active.sum()), np.ones(len(touching)))
    found, residual = nnls(np.vstack([columns, shares]), np.append(np.zeros(len(q)), 1.0))
    jitter = surface.noise / (steepness[active].min() * lengths.max())
    if residual > max(1e-4, 3 * np.sqrt(surface.accuracy + jitter)):
        return []
    weights = np.zeros(len(normals))
    weights[active] = found[: active.sum()] / steepness[active]
    return weights.tolist()

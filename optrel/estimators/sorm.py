"""The second-order probability: the exact content of a paraboloid at each design point."""

import math

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array
from optrel.estimators.design_points.nearest import HORIZON
from optrel.estimators.design_points.point import DesignPoint
from optrel.estimators.lines.quadrature import across


def is_smooth(point: DesignPoint) -> bool:
    """Whether the point has curvatures, as one at a corner or a jump has not."""
    return sum(support.weight > 0 for support in point.supports) == 1


def curvatures(point: DesignPoint) -> Array:
    """The principal curvatures, positive where the limit state bends away from the origin."""
    surface = point.held[0].surface
    slope = surface.slopes(point.q[None], point.theta[None])[0]
    steepness = float(np.linalg.norm(slope))
    tangents = across(slope / steepness).T
    if not len(tangents):
        return np.zeros(0)
    step = 1e-4 if surface.evaluator.is_algebraic else 0.1
    q = point.q + step * np.vstack([tangents, -tangents])
    ahead, behind = np.split(surface.slopes(q, np.tile(point.theta, (len(q), 1))), 2)
    bends = (ahead - behind) @ tangents.T / (2 * step * steepness)
    if not np.isfinite(bends).all():
        return np.full(len(bends), np.nan)
    return np.linalg.eigvalsh((bends + bends.T) / 2)


def paraboloid(radius: float, kappas: Array) -> float:
    """P(u ≥ radius + ½ Σ κᵢ vᵢ²), by an integral through the saddle point (Tvedt, 1990).

    Unlike Breitung's asymptote it holds for a small radius too, and where radius · κ nears −1.

    >>> round(paraboloid(3.0, np.zeros(2)), 7)
    0.0013499
    """
    if radius > HORIZON:
        return 0.0
    pole = 1 / max(-kappas.min(initial=0.0), 1e-300)
    low, high = 0.0, min(pole, radius + math.sqrt(len(kappas) + 2))
    for _ in range(20):
        s = (low + high) / 2
        rises = s - radius - 0.5 * (kappas / (1 + kappas * s)).sum() - 1 / s > 0
        low, high = (low, s) if rises else (s, high)
    step = max(min(s, pole - s, 2.0) / 4, 2e-3)
    line = s + 1j * step * (np.arange(math.ceil(8 / step)) + 0.5)
    logs = line * (line / 2 - radius) - 0.5 * np.log1p(np.outer(line, kappas)).sum(axis=1)
    return float(np.clip((np.exp(logs) / line).real.sum() * step / math.pi, 0, 1))


def second_order(points: list[DesignPoint]) -> float:
    """The probability of the far side, from its design points, the nearest first.

    Their paraboloids count as independent events. It is NaN where the nearest has no curvatures.
    """
    if points[0].radius > HORIZON:
        return 0.0
    if not is_smooth(points[0]):
        return math.nan
    least = log_ndtr(-points[0].radius) - 12
    total = 0.0
    for point in points:
        if is_smooth(point) and log_ndtr(-point.radius) > least:
            kappas = curvatures(point)
            if np.isnan(kappas).any():
                return math.nan
            total += (1 - total) * paraboloid(point.radius, kappas)
    return total

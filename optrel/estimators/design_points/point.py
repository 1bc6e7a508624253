"""A locally nearest point on the far side of the limit state, and the search for one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.corners import Support, nearest_at_kink, nearest_in_mode
from optrel.estimators.design_points.hlrf import Iterates, hlrf
from optrel.estimators.design_points.transformed import Mode

_DENSE = 200  # coordinates up to which SLSQP is affordable


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """The point q at θ. `sign` is 1 where the centre is safe, and −1 where it fails.

    Where no point was found the radius is infinite. A point without supports lies on the far
    side, but did not pass the test of optimality.
    """

    theta: Array
    q: Array
    radius: float
    sign: int
    mode: Mode = ()
    supports: tuple[Support, ...] = ()
    curvature: Array | None = None
    found_by: str = "hlrf"  # the search that succeeded, which is tried first nearby

    @property
    def index(self) -> float:
        """β or η, signed."""
        return self.sign * self.radius + 0.0

    @property
    def converged(self) -> bool:
        return bool(self.supports) or self.radius in (0, math.inf)

    @property
    def held(self) -> list[Support]:
        """The supports that hold the point back. There are several at a corner."""
        return [support for support in self.supports if support.weight > 0]

    @property
    def weight(self) -> float:
        """The radius that one unit of g is worth, or 0 without supports."""
        return sum(support.weight for support in self.supports)

    def gradient(self) -> Array | None:
        """d index / d θ, which costs no call of g beyond its gradient in the inputs."""
        return self._gradient

    def normal(self) -> Array | None:
        """The vector along which g rises. For β it is a unit vector, and q = −β · normal."""
        return self._combined("slopes")

    @cached_property
    def _gradient(self) -> Array | None:
        return self._combined("theta_slopes")

    def _combined(self, slopes: str) -> Array | None:
        parts = [
            support.weight * getattr(support.surface, slopes)(support.q[None], self.theta[None])[0]
            for support in self.held
        ]
        return self.sign * sum(parts[1:], parts[0]) if parts else None


def settled(mode: Mode, iterates: Iterates, theta: Array) -> Array:
    """The radius of each search on a piece that converged inside its mode, else infinity."""
    geometry, good = mode[0].geometry, iterates.converged.copy()
    with np.errstate(all="ignore"):
        radii = np.maximum(
            geometry.norm(iterates.q) + iterates.h / geometry.dual(iterates.slopes), 0
        )
        if len(mode) > 1 and good.any():
            heights = np.array([piece.values(iterates.q[good], theta[good]) for piece in mode])
            good[good] = (heights <= np.abs(iterates.h[good])).all(axis=0)
    return np.where(good, radii, np.inf)


def search(
    mode: Mode,
    sign: int,
    starts: Array,
    theta: Array,
    *,
    near: DesignPoint | None = None,
    retries: int = 1,
) -> list[DesignPoint]:
    """The points of one mode that local searches reach from the rows of `starts`.

    `near` is its design point at a θ close by. At most `retries` searches that do not converge
    are taken up by slower methods. With no retries, θ may have a row for each start.
    """
    thetas = theta if theta.ndim == 2 else np.repeat(theta[None], len(starts), axis=0)
    held = [support.surface for support in near.held] if near else []
    found: list[DesignPoint] = []
    open_ends = list(starts)
    first = near.found_by if near else "hlrf"
    if first == "hlrf" and (piece := held[0] if held else mode[0] if len(mode) == 1 else None):
        iterates = hlrf(piece, starts, thetas, near.curvature if near else None)
        radii = settled(mode, iterates, thetas)
        for i in np.flatnonzero(np.isfinite(radii)):
            q, weight = iterates.q[i], 1 / float(piece.geometry.dual(iterates.slopes[i]))
            curvature = None if iterates.curvature is None else iterates.curvature[i]
            supports = (Support(piece, q, weight),)
            found.append(
                DesignPoint(thetas[i], q, float(radii[i]), sign, mode, supports, curvature)
            )
        stuck = np.isinf(radii) & np.isfinite(iterates.h) & iterates.slopes.any(axis=1)
        ends = iterates.q[stuck]
        open_ends = list(ends[np.argsort(piece.geometry.norm(ends))])
    if len(starts[0]) <= _DENSE:
        for start in open_ends[:retries]:
            found += _at_corner(mode, sign, start, theta, first)
    return found


def _at_corner(mode: Mode, sign: int, start: Array, theta: Array, first: str) -> list[DesignPoint]:
    surface, evaluator = mode[0], mode[0].evaluator
    searches = ["slsqp"]
    if len(mode) == 1 and not (evaluator.is_algebraic and evaluator.is_smooth):
        searches = ["slsqp", "planes"] if first == "slsqp" else ["planes", "slsqp"]
    found = []
    for name in searches:
        method = nearest_in_mode if name == "slsqp" else nearest_at_kink
        if reached := method(mode, start, theta):
            q, supports = reached
            radius = float(surface.geometry.norm(q))
            # Where one piece alone holds the point of one ball, the quick search will do again.
            is_plain = sum(s.weight > 0 for s in supports) == 1 and surface.geometry.is_one_ball
            by = "hlrf" if is_plain else name
            found = [DesignPoint(theta, q, radius, sign, mode, tuple(supports), None, by)]
            if supports:
                break
    return found

"""Directional simulation (Bjerager, 1988): the probability along rays from the origin.

On each ray the radius has a χ distribution, so the ray's probability follows from its roots. On
fixed rays the estimate is smooth in θ, and its slope is the speed at which the roots move.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from optrel.arrays import Array
from optrel.estimators.design_points.surface import Surface
from optrel.estimators.lines.directions import DirectionMixture, Directions
from optrel.estimators.roots import intervals

_JUMP_STEP = 0.02  # of each range of θ, over which the motion of a jump is measured
_JUMP_TOLERANCE = 1e-4
_PILOT, _FIRST, _MOST_RAYS = 512, 1024, 20_000


@dataclass(frozen=True)
class Crossings:
    """The probability of the far side on each ray, and the roots.

    Each root has the number of its ray, its radius, and a sign: 1 where the far side begins.
    """

    masses: Array
    rays: Array
    radii: Array
    signs: Array
    is_jump: Array


def reach(size: int, mass: float) -> float:
    """The radius beyond which lies only this probability."""
    return math.sqrt(chdtri(size, mass))


def radial_density(size: int, radii: Array) -> Array:
    scale = (size / 2 - 1) * math.log(2) + math.lgamma(size / 2)
    return np.exp((size - 1) * np.log(radii + 1e-300) - radii**2 / 2 - scale)


def even_radii(furthest: float, count: int = 8) -> Array:
    return furthest * np.arange(count + 1) / count


def crossings(
    surface: Surface,
    directions: Array,
    grid: Array,
    theta: Array,
    tolerance: float,
    *,
    dips: bool = False,
) -> Crossings:
    """Scan each ray at the rising radii of `grid`, which start at 0. NaN counts as the far side.

    `grid` and θ have one row for all rays, or one for each.
    """
    count, size = directions.shape
    thetas = np.broadcast_to(theta, (count, theta.shape[-1]))

    def heights(rays: Array, radii: Array) -> Array:
        u = (directions[rays, None] * radii[..., None]).reshape(-1, size)
        h = surface.values(u, np.repeat(thetas[rays], radii.shape[1], axis=0))
        return np.where(np.isnan(h), -np.inf, h).reshape(radii.shape)

    grid = np.broadcast_to(grid, (count, grid.shape[-1]))
    found = intervals(heights, grid, tolerance, dips=dips)
    beyond = chdtrc(size, np.maximum(found.ends, 0) ** 2)
    masses = np.bincount(found.line, beyond[:, 0] - beyond[:, 1], count).astype(float)
    rows, ends = np.nonzero(np.isfinite(found.ends))
    return Crossings(
        masses, found.line[rows], found.ends[rows, ends], 1.0 - 2 * ends, found.is_jump[rows, ends]
    )


class DirectionalSampler:
    """The probability of the far side at one θ, from stratified directions, with its error."""

    def __init__(
        self, surface: Surface, theta: Array, rng: np.random.Generator, tolerance: float
    ) -> None:
        self._surface, self._theta, self._rng, self._tolerance = surface, theta, rng, tolerance
        self._weights = self._masses = np.empty(0)

    def add(self, drawn: Directions, masses: Array) -> tuple[float, float]:
        """The estimate with these rays too. Above a half it is taken from the near side."""
        self._weights = weights = np.append(self._weights, drawn.weights * len(masses))
        self._masses = masses = np.append(self._masses, masses)
        is_large = np.mean(weights * masses) > 0.5
        terms = (weights * (1 - masses if is_large else masses)).reshape(-1, 2).mean(axis=1)
        # Neighbouring pairs of rays share a stratum, so their differences give the variance.
        error = math.sqrt((np.diff(terms) ** 2).sum() / 2) / len(terms)
        return float(np.clip(1 - terms.mean() if is_large else terms.mean(), 0, 1)), error

    def until(
        self,
        mixture: DirectionMixture,
        grid: Array,
        cov: float,
        error: float,
        check: Callable[[], None],
    ) -> tuple[float, float]:
        """Draw afresh until `cov` or this standard `error` is met. `check` may stop it."""

        def draw(count: int) -> tuple[Directions, Array]:
            check()
            drawn = mixture.draw(count, self._rng)
            found = crossings(self._surface, drawn.vectors, grid, self._theta, self._tolerance)
            return drawn, found.masses

        pilot, masses = draw(_PILOT)
        if masses.any():
            mixture = mixture.fitted(pilot.vectors, pilot.weights * masses).mixed(mixture, 0.2)
        self._weights = self._masses = np.empty(0)
        count = _FIRST
        while True:
            value, reached = self.add(*draw(count))
            wanted, total = max(cov * value, error), len(self._masses)
            if reached <= wanted or total >= _MOST_RAYS:
                return value, reached
            count = int(np.clip(total * (1.2 * (reached / wanted) ** 2 - 1), _PILOT, 8 * _FIRST))


class FixedRays:
    """Each ray's probability as a function of θ. `grid` gives the radii to scan at a θ.

    `held` has a row for each ray, with which the surface's θ ends on that ray.
    """

    def __init__(
        self,
        surface: Surface,
        directions: Array,
        grid: Callable[[Array], Array],
        box: tuple[Array, Array],
        tolerance: float,
        *,
        dips: bool = False,
        held: Array | None = None,
    ) -> None:
        self._held = np.zeros((len(directions), 0)) if held is None else held
        self.surface, self.directions, self.grid = surface, directions, grid
        self._box, self._tolerance, self._dips = box, tolerance, dips
        self._crossings: dict[bytes, Crossings] = {}
        self._slopes: dict[bytes, tuple[Array, Array]] = {}

    def at(self, theta: Array) -> Crossings:
        if (key := theta.tobytes()) not in self._crossings:
            rays, grids = np.arange(len(self.directions)), [self.grid(theta)]
            self._crossings[key] = self._crossed(rays, theta[None], grids, self._tolerance)
        return self._crossings[key]

    def masses(self, thetas: Array) -> Array:
        """Of shape (thetas, rays)."""
        if len(thetas) == 1:
            return self.at(thetas[0]).masses[None]
        rays, grids = np.arange(len(self.directions)), list(map(self.grid, thetas))
        return self._crossed(rays, thetas, grids, self._tolerance).masses.reshape(len(thetas), -1)

    def slopes(self, theta: Array) -> Array:
        """The derivatives in θ of each ray's probability, of shape (rays, θ)."""
        return self._derivatives(theta)[0]

    def speeds(self, theta: Array) -> Array:
        """The derivatives in θ of each ray's roots, on average."""
        return self._derivatives(theta)[1]

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        if (key := theta.tobytes()) in self._slopes:
            return self._slopes[key]
        found, (count, size) = self.at(theta), self.directions.shape
        slopes, speeds = np.zeros((2, count, len(theta)))
        jumping = np.unique(found.rays[found.is_jump])
        if (smooth := np.flatnonzero(~np.isin(found.rays, jumping))).size:
            rays, radii = found.rays[smooth], found.radii[smooth]
            rows = self.directions[rays] * radii[:, None], self._rows(rays, theta[None])
            with np.errstate(all="ignore"):
                along = (self.surface.slopes(*rows) * self.directions[rays]).sum(axis=1)
                own = -self.surface.theta_slopes(*rows)[:, : len(theta)] / along[:, None]
            own[~np.isfinite(own)] = 0
            rates = -found.signs[smooth] * radial_density(size, radii)
            np.add.at(slopes, rays, rates[:, None] * own)
            np.add.at(speeds, rays, own / np.bincount(rays)[rays, None])
        if jumping.size:
            slopes[jumping] = self._by_differences(jumping, theta)
        self._slopes[key] = slopes, speeds
        return slopes, speeds

    def _by_differences(self, rays: Array, theta: Array) -> Array:
        """The slopes of g say nothing of how a jump moves."""
        low, high = self._box
        free, slopes = np.flatnonzero(low < high), np.zeros((len(rays), len(theta)))
        steps = _JUMP_STEP * (high - low) * np.where(theta > (low + high) / 2, -1, 1)
        thetas = np.vstack([theta, theta + np.diag(steps)[free]])
        grids = [self.grid(theta)] * len(thetas)
        found = self._crossed(rays, thetas, grids, min(self._tolerance, _JUMP_TOLERANCE))
        masses = found.masses.reshape(len(thetas), -1)
        slopes[:, free] = (masses[1:] - masses[0]).T / steps[free]
        return slopes

    def _rows(self, rays: Array, thetas: Array) -> Array:
        return np.hstack([thetas.repeat(len(rays), 0), np.tile(self._held[rays], (len(thetas), 1))])

    def _crossed(
        self, rays: Array, thetas: Array, grids: list[Array], tolerance: float
    ) -> Crossings:
        """Of these rays at each θ in turn."""
        count, rows = len(self.directions), self._rows(rays, thetas)
        grid = np.vstack([np.broadcast_to(g, (count, g.shape[-1]))[rays] for g in grids])
        directions = np.tile(self.directions[rays], (len(thetas), 1))
        return crossings(self.surface, directions, grid, rows, tolerance, dips=self._dips)

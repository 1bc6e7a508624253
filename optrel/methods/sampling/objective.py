"""Φ⁻¹(p_F) around the θ of an importance sample, as a smooth function of θ.

Some of the sample's failure points are resampled, and each stands for the ray through it. As θ
moves, a point's weight changes as the probability on its ray does. Unlike the score function,
this has no noise in the sign of a slope where g is monotone, however far out the tail lies.
"""

import copy
import math
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.design_points.surface import Surface
from optrel.estimators.event import Sample, resample
from optrel.estimators.lines.directional import FixedRays
from optrel.estimators.sampling.score_function import Reweighted, reweighs
from optrel.solvers.objective import Objective

# Where a ray is scanned, about the place to which its point is expected to have moved.
_OFFSETS = np.array([-np.inf, -2.5, -1.2, -0.4, 0, 0.8, 2.5])
_FEW_OFFSETS = np.array([-np.inf, -1, 0, 1.5])
_LIKELY = 0.9  # past this probability the index goes on in a straight line, and keeps its slope
_DECIDED = 4  # standard errors, past which a slope is known well enough
_CELLS = 30_000  # the most coordinates of all the rays


def index_of(log_mass: Array | float) -> Array:
    excess = np.maximum(log_mass - math.log(_LIKELY), 0)
    return ndtri_exp(log_mass - excess) + excess * index_rate(ndtri(_LIKELY))


def index_rate(index: float) -> float:
    """The change of Φ⁻¹(p) for a unit change of log p."""
    index = min(index, float(ndtri(_LIKELY)))
    return math.exp(log_ndtr(index) + 0.5 * index**2) * math.sqrt(2 * math.pi)


class SampledIndex(Objective):
    """`mass` is the probability of the sample's event, and `surface` is at most zero inside it.

    Near an optimum inside the cut, the few rays leave the slope's sign open. Along such a
    coordinate the whole sample is reweighted, or else more rays are taken.
    """

    def __init__(self, run: Context, surface: Surface, sample: Sample, mass: float) -> None:
        self._run, self._surface, self._sample = run, surface, sample
        self._theta, self._sign, self._log_mass = sample.theta, sample.sign, math.log(mass)
        self.cost = "moderate" if run.effort.line_step else "expensive"
        self.tolerance = run.effort.cov / 20

    def values(self, thetas: Array) -> Array:
        return self._sign * index_of(self._log_masses(thetas))

    def gradient(self, theta: Array) -> Array:
        rate = index_rate(float(index_of(self._log_masses(theta[None])[0])))
        reweighted = self._reweighted
        slope = self._rays[0].slope(reweighted.without(theta))[0]
        slope[reweighted.columns] = reweighted.slope(theta)
        return self._sign * rate * slope

    def change_error(self, theta: Array) -> float:
        """The standard error of the change of the index between the sample's θ and this one."""
        rays, rest = self._rays[0], self._reweighted.without(theta)
        first_order = np.linalg.norm(rays.slope(self._theta)[1] * (rest - self._theta))
        errors = first_order, rays.curvature_error(rest), self._reweighted.error(theta)
        return index_rate(float(index_of(self._log_mass))) * math.hypot(*errors)

    def through(self, sample: Sample | None, probability: float) -> "SampledIndex":
        """The same rays, and so the same calls, with a larger sample at their θ."""
        other, mass = copy.copy(self), probability if self._sign > 0 else 1 - probability
        other._log_mass = math.log(max(mass, 1e-300))
        if sample is not None and sample.sign == self._sign:
            other._sample = sample
            vars(other).pop("_reweighted", None)
        return other

    def _log_masses(self, thetas: Array) -> Array:
        if len(thetas) == 1 and np.array_equal(thetas[0], self._theta):
            return np.array([self._log_mass])
        by_rays = self._rays[0].log_ratios(self._reweighted.without(thetas))
        return self._log_mass + by_rays + self._reweighted.log_ratios(thetas)

    @cached_property
    def _rays(self) -> tuple["_Rays", list[int]]:
        """The rays, and the coordinates along which the sample is reweighted instead."""
        run, effort = self._run, self._run.effort
        count = min(effort.rays, max(_CELLS // self._sample.u.shape[1], 32))
        rays = _Rays(run, self._surface, self._sample, count)
        slope, errors = rays.slope(self._theta)
        matters = errors * np.ptp(run.space.box(0.0), axis=0) > 2 * effort.cov
        is_open = matters & (np.abs(slope) < _DECIDED * errors)
        # A few rays may all have one value of a discrete variable, and so show no error.
        is_open[[k for name in run.transform.discrete for k in run.transform.axes(name)]] = True
        columns = [
            k for k in np.flatnonzero(is_open).tolist() if reweighs(run.transform, k, self._theta)
        ]
        if len(columns) < is_open.sum():
            rays = _Rays(run, self._surface, self._sample, effort.spare_rays * count)
        return rays, columns

    @cached_property
    def _reweighted(self) -> Reweighted:
        return Reweighted(self._run.transform, self._sample, self._rays[1])


class _Rays:
    """The rays through `count` of a sample's failure points, resampled by their weights.

    Each keeps its values of the discrete variables, and the surface takes those after θ.
    """

    def __init__(self, run: Context, surface: Surface, sample: Sample, count: int) -> None:
        hits, effort, is_discrete = (
            np.flatnonzero(sample.hits),
            run.effort,
            run.transform.is_discrete,
        )
        rows, times = np.unique(resample(sample.weights[hits], count, run.rng), return_counts=True)
        u, held = sample.u[hits[rows]], sample.x[hits[rows]][:, np.flatnonzero(is_discrete)]
        u[:, is_discrete] = run.rng.standard_normal(held.shape)  # as an idle coordinate is
        self._theta, self._shares, self._radii = (
            sample.theta,
            times / count,
            np.linalg.norm(u, axis=1),
        )
        self._offsets = _OFFSETS if effort.line_step else _FEW_OFFSETS
        directions, tolerance = u / self._radii[:, None], max(effort.root_tolerance, 1e-3)
        box = run.space.box(0.0)
        self._rays = FixedRays(
            surface, directions, self._grid, box, tolerance, dips=True, held=held
        )
        self._known = {self._theta.tobytes(): np.ones(len(rows))}

    def log_ratios(self, thetas: Array) -> Array:
        """log p at each row, less that at the sample's θ."""
        return np.log(np.maximum(self._ratios(thetas) @ self._shares, 1e-200))

    def slope(self, theta: Array) -> tuple[Array, Array]:
        """The derivatives of log p, and their standard errors."""
        weights = self._shares * self._ratios(theta[None])[0]
        weights /= max(weights.sum(), 1e-300)
        terms = self._log_slopes(theta)
        mean = weights @ terms
        return mean, np.sqrt(weights**2 @ (terms - mean) ** 2)

    def curvature_error(self, theta: Array) -> float:
        """The standard error of the log ratio at θ, less the part that is linear in θ."""
        ratios = self._ratios(theta[None])[0]
        if not (mean := ratios @ self._shares) > 0:
            return 0.0
        linear = self._log_slopes(self._theta) @ (theta - self._theta)
        rest = ratios / mean - 1
        left = [rest, rest - (linear - self._shares @ linear)]
        return min(float(np.linalg.norm(self._shares * each)) for each in left)

    def _log_slopes(self, theta: Array) -> Array:
        return self._rays.slopes(theta) / np.maximum(self._rays.at(theta).masses, 1e-300)[:, None]

    def _ratios(self, thetas: Array) -> Array:
        """Each ray's probability over that at the sample's θ, truncated (Ionides, 2008)."""
        if new := [theta for theta in thetas if theta.tobytes() not in self._known]:
            base = np.maximum(self._rays.at(self._theta).masses, 1e-300)
            ratios = self._rays.masses(np.array(new)) / base
            usual = np.quantile(ratios, 0.9, axis=1, keepdims=True, method="lower")
            ratios = np.where(usual > 0, np.minimum(ratios, usual * math.sqrt(len(base))), ratios)
            self._known.update(zip((theta.tobytes() for theta in new), ratios, strict=True))
        return np.array([self._known[theta.tobytes()] for theta in thetas])

    def _grid(self, theta: Array) -> Array:
        radii = self._radii
        if (theta != self._theta).any():
            moves = self._rays.speeds(self._theta) @ (theta - self._theta)
            radii = np.clip(radii + moves, radii / 4, 2 * radii + 4)
        return np.maximum(radii[:, None] + self._offsets, 0)

"""The reference bounds of p_F: a multistart search over θ on the conditional expectation.

The vertices and a Sobol set screen each cut. Scans along each axis through the best point find dips
and resonances. L-BFGS-B then polishes the best points on a fixed sample, within a trust region.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from unseen.case import Case
from unseen.integral import Integrand, failure_probability, fitted_mixture, rough_log_pf, sample
from unseen.marginals import Array

SIDES = {"lower": 1, "upper": -1}  # the sign that makes each a minimum
SCAN_OF_INPUT = 29  # points along an input of g, which resolve the generator's narrowest dip
SCAN_OF_PARAMETER = 5
TRUST = 0.15  # the share of each range over which one sample is reused
ROUGH_ERROR = 0.3  # a point this close to the best, in log p_F, may really be better


@dataclass(frozen=True)
class Reference:
    """A value of p_F, its relative standard error, and its θ."""

    value: float
    error: float
    at: dict[str, float]


def reference_at(case: Case, theta: Array) -> Reference:
    at = dict(zip(case.quantities, map(float, theta), strict=True))
    return Reference(*failure_probability(case, theta), at)


def reference_cuts(case: Case, alphas: list[float]) -> dict[float, dict[str, Reference]]:
    """Both bounds at each level."""
    cuts: dict[float, dict[str, Reference]] = {}
    inner_box, inner = None, {}
    for alpha in sorted(alphas, reverse=True):
        box = case.cut(alpha)
        if not np.array_equal(box, inner_box):
            known = [list(bound.at.values()) for bound in inner.values()]
            inner_box, inner = box, _Search(case, box).bounds(known)
        cuts[alpha] = inner
    return dict(sorted(cuts.items()))


def greatest(case: Case, alpha: float) -> Reference:
    """The upper bound at one level."""
    return _Search(case, case.cut(alpha)).bounds([], {"upper": SIDES["upper"]})["upper"]


def screening_points(size: int, count: int) -> Array:
    """The vertices of the unit cube, and a Sobol set that holds its centre."""
    return np.vstack(
        [list(product((0, 1), repeat=size)), qmc.Sobol(size, scramble=False).random(count)[1:]]
    )


class _Search:
    """The search of one cut, in the unit cube of the quantities that are free to move there."""

    def __init__(self, case: Case, box: Array):
        self.case, self.low, self.width = case, box[0], box[1] - box[0]
        self.free = np.flatnonzero(self.width > 0)
        self.is_input = np.isin(list(case.quantities), case.inputs)[self.free]
        self.logs: dict[tuple[float, ...], float] = {}

    def bounds(
        self, known: list[list[float]], sides: dict[str, int] = SIDES
    ) -> dict[str, Reference]:
        if not len(self.free):
            return dict.fromkeys(SIDES, reference_at(self.case, self.low))
        self._visit(screening_points(len(self.free), 32 if len(self.free) < 3 else 64))
        if known:
            self._visit((known - self.low)[:, self.free] / self.width[self.free])
        return {side: self._bound(sense) for side, sense in sides.items()}

    def _thetas(self, points: Array) -> Array:
        thetas = np.tile(self.low, (len(points), 1))
        thetas[:, self.free] += points * self.width[self.free]
        return thetas

    def _visit(self, points: Array) -> Array:
        keys = [tuple(point) for point in points]
        if new := [key for key in dict.fromkeys(keys) if key not in self.logs]:
            logs = rough_log_pf(self.case, self._thetas(np.array(new)))
            self.logs.update(zip(new, logs, strict=True))
        return np.array([self.logs[key] for key in keys])

    def _ranked(self, sense: int) -> tuple[Array, Array]:
        values = sense * np.array(list(self.logs.values()))
        order = np.argsort(values)
        return np.array(list(self.logs))[order], values[order]

    def _scan(self, start: Array, sense: int) -> None:
        """Visit the lines through `start`, and then the point that takes the best of each."""
        lines = []
        for axis, is_input in enumerate(self.is_input):
            places = np.linspace(0, 1, SCAN_OF_INPUT if is_input else SCAN_OF_PARAMETER)
            lines.append(np.tile(start, (len(places) + 1, 1)))
            lines[-1][1:, axis] = places
        self._visit(np.vstack(lines))
        best = [line[np.argmin(sense * self._visit(line)), i] for i, line in enumerate(lines)]
        self._visit(np.array([best]))

    def _bound(self, sense: int) -> Reference:
        for _ in range(2):
            self._scan(self._ranked(sense)[0][0], sense)
        points, values = self._ranked(sense)
        apart = np.abs(points - points[0]) > TRUST
        close = values < values[0] + ROUGH_ERROR
        # Another peak along an input of g is the likeliest to be better.
        others = [
            *points[close & apart[:, self.is_input].any(axis=1)],
            *points[close & apart.any(axis=1)],
        ]
        ends = [self._polished(start, sense) for start in (points[0], *others[:1])]
        if np.abs(ends[0] - ends[-1]).max() < 0.01:
            ends = ends[:1]
        found = [reference_at(self.case, theta) for theta in self._thetas(np.array(ends))]
        return min(found, key=lambda bound: sense * bound.value)

    def _polished(self, point: Array, sense: int) -> Array:
        step = 1e-5
        stencil = step * np.vstack([np.zeros(len(point)), np.eye(len(point))])

        def objective(t: Array, u: Array, log_weights: Array) -> tuple[float, Array]:
            logs = sense * Integrand(self.case, self._thetas(t + stencil)).log_mean(u, log_weights)
            return logs[0], (logs[1:] - logs[0]) / step

        for _ in range(round(1 / TRUST)):
            fixed = sample(*fitted_mixture(Integrand(self.case, self._thetas(point[None]))), 1024)
            region = np.clip(np.column_stack([point - TRUST, point + TRUST]), 0, 1)
            options = {"maxfun": 15, "ftol": 2e-5, "gtol": 2e-3}
            found = minimize(objective, point, fixed, jac=True, bounds=region, options=options)
            point, moved = found.x, np.abs(found.x - point).max()
            if moved < 0.99 * TRUST:
                break
        return point

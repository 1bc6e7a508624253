"""p_F at given θ, by conditional expectation and importance sampling with quasi-Monte Carlo.

Given the other variables' scores u, the problem fails where the pivot passes an explicit root, with
probability Φ(-z(u)). So p_F = E[Φ(-z(u))] (Ayyub and Chia, 1992). The expectation is taken on a
mixture of normal densities around the design points, which HL-RF finds from many starts. Random
shifts of the Sobol points give the error (Cranley and Patterson, 1976).
"""

from collections.abc import Mapping
from functools import cache, reduce
from itertools import product

import numpy as np
from scipy import special, stats
from scipy.special import log_ndtr, ndtri, ndtri_exp

from unseen.case import Case, Parameter
from unseen.marginals import Array, Marginal, score_correlation

FUNCTIONS = {
    **{n: getattr(np, n) for n in ("abs", "cos", "exp", "hypot", "log", "radians", "sin", "sqrt")},
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
}
START_DISTANCE = 4.0  # of the starts on each axis: half way to the design point of a safe design
DIFFERENCE = 0.01
LEAST_GAIN = 0.03  # in the squared distance, for a search to go on
STEPS = np.array([1, 0.5, 0.2, 0.05])
SAME_POINT = 0.7  # design points closer than this, in deviations, share one density
SPREAD = 1.1  # of each density: a little over 1, for limit states that curve towards the origin
SHIFTS = 8
# Points for each shift, and the relative standard error below which no more are taken.
SAMPLES = {2**10: 0.003, 2**12: 0.005, 2**14: 0.01, 2**16: 0.0}


@cache
def _compiled(formula: str):
    return compile(formula, "<formula>", "eval")


def evaluate(formula: str, values: Mapping[str, Array | float]) -> Array:
    """One of the generator's own formulas, on arrays."""
    return eval(_compiled(formula), FUNCTIONS, values)


class Integrand:
    """z(u) for each row of `thetas`. `constants` may give a constant a value for each row."""

    def __init__(self, case: Case, thetas: Array, constants: Mapping[str, Array] | None = None):
        self.case, self.count = case, len(thetas)
        self.known = dict(zip(case.quantities, thetas.T, strict=True))
        self.known |= {n: self._column(v) for n, v in case.constants.items()} | dict(
            constants or {}
        )
        self.marginals, self.discrete = {}, None
        for name in sorted(case.variables, key=lambda n: n == case.pivot):
            variable = case.variables[name]
            given = {key: self._column(value) for key, value in variable.parameters.items()}
            if variable.outcomes:
                family, values = getattr(stats, variable.family), np.arange(variable.outcomes)
                masses = family.pmf(values[:, None], **given)
                masses[-1] = family.sf(values[-2], **given)
                self.discrete = name, values[:, None, None], np.log(masses)
            else:
                self.marginals[name] = Marginal(variable.family, given, variable.options)
        self.size = len(self.marginals) - 1
        names = list(self.marginals)
        matrix = np.tile(np.eye(len(names)), (self.count, 1, 1))
        for pair, rho in case.correlations.items():
            i, j = map(names.index, pair)
            marginals = (self.marginals[name] for name in pair)
            matrix[:, i, j] = matrix[:, j, i] = score_correlation(*marginals, self._column(rho))
        self.factor = np.linalg.cholesky(matrix)

    def _column(self, value: Parameter) -> Array:
        return self.known[value] if isinstance(value, str) else np.full(self.count, value)

    def index(self, u: Array, rows: Array) -> Array:
        """The system's z at u[row, point, axis]."""
        modes = self._by_outcome(u, rows, list(self.case.modes))
        return self._over_outcomes(evaluate(self.case.system, modes), rows)

    def mode_indices(self, u: Array, rows: Array, modes: list[str]) -> Array:
        """z[row, point, mode], of each mode by itself."""
        indices = self._by_outcome(u, rows, modes).values()
        return np.stack([self._over_outcomes(z, rows) for z in indices], axis=-1)

    def axes(self, modes: list[str]) -> dict[str, int]:
        """The axis of each continuous variable in the roots of these modes."""
        used = {name for mode in modes for name in _compiled(self.case.modes[mode].root).co_names}
        return {name: i for i, name in enumerate(self.marginals) if name in used}

    def _by_outcome(self, u: Array, rows: Array, modes: list[str]) -> dict[str, Array]:
        case = self.case
        scores = self.factor[rows, :, :-1] @ u.transpose(0, 2, 1)
        values = {name: self.known[name][rows, None] for name in (*case.inputs, *case.constants)}
        for name, i in self.axes(modes).items():
            values[name] = self.marginals[name].value(scores[:, i], rows)
        if self.discrete:
            values[self.discrete[0]] = self.discrete[1]
        deviation, pivot = case.sign * self.factor[rows, -1, -1:], self.marginals[case.pivot]
        roots = {name: evaluate(case.modes[name].root, values) for name in modes}
        return {n: (pivot.score(x, rows) - scores[:, -1]) / deviation for n, x in roots.items()}

    def _over_outcomes(self, z: Array, rows: Array) -> Array:
        """The index of the total probability, over the outcomes of the discrete variable."""
        if z.ndim == 2:
            return z
        terms = log_ndtr(-z) + self.discrete[2][:, rows, None]
        return -ndtri_exp(np.minimum(_log_sum(terms, axis=0), -1e-15))

    def log_mean(self, u: Array, log_weights: Array) -> Array:
        """log p_F for each θ, from weighted points: one set for all, or a set for each."""
        z = self.index(u, np.arange(self.count))
        return _log_sum(log_ndtr(-z) + log_weights, axis=1) - np.log(z.shape[1])


def _log_sum(terms: Array, axis: int) -> Array:
    """SciPy's logsumexp, without its checks, which would take a third of the time."""
    most = terms.max(axis=axis, keepdims=True)
    return np.log(np.exp(np.maximum(terms - most, -60)).sum(axis=axis)) + most.squeeze(axis)


def _distance(u: Array, z: Array) -> Array:
    """The squared distance from the origin to the failure domain, by way of u."""
    return (u**2).sum(axis=-1) + np.maximum(z, 0) ** 2


def design_points(f: Integrand, iterations: int = 10) -> tuple[Array, Array]:
    """The points u[θ, start, axis] and their squared distances, infinite for a repeated one."""
    points = np.hstack([_search(f, modes, iterations) for modes in f.case.cut_sets])
    distances = _distance(points, f.index(points, np.arange(f.count)))
    return points, np.where(_repeats(points, distances), np.inf, distances)


def _search(f: Integrand, modes: list[str], iterations: int) -> Array:
    """HL-RF with a line search, for one cut set, from the origin and from each end of each axis."""
    axes = np.eye(f.size)
    along = START_DISTANCE * axes[list(f.axes(modes).values())]
    points = np.tile(np.vstack([np.zeros(f.size), along, -along]), (f.count, 1, 1))
    moving, distances = np.ones(points.shape[:2], bool), np.zeros(points.shape[:2])
    stencil = DIFFERENCE * np.vstack([np.zeros(f.size), axes])
    for _ in range(iterations):
        rows, columns = np.nonzero(moving)
        if not len(rows):
            break
        u = points[rows, columns]
        around = f.mode_indices(u[:, None] + stencil, rows, modes)
        z, slopes = around[:, 0], (around[:, 1:] - around[:, :1]) / DIFFERENCE
        step = _linear_design_point(z - (u[:, None] @ slopes)[:, 0], slopes) - u
        trials = u[:, None] + STEPS[:, None] * step[:, None]
        found = _distance(trials, f.mode_indices(trials, rows, modes).max(axis=-1))
        before = _distance(u, z.max(axis=-1))
        gain = before - found.min(axis=1)
        best = trials[np.arange(len(u)), found.argmin(axis=1)]
        points[rows, columns] = np.where(gain[:, None] > 0, best, u)
        distances[rows, columns] = before - np.maximum(gain, 0)
        moving[rows, columns] = gain > LEAST_GAIN
        moving &= ~_repeats(points, distances)
    return points


def _linear_design_point(offsets: Array, slopes: Array) -> Array:
    """The nearest u where every z = offset + u · slope fails, from each set of active modes."""
    size = offsets.shape[1]
    active = np.array(list(product((0, 1), repeat=size)))
    gram = (slopes.transpose(0, 2, 1) @ slopes + 1)[:, None]
    gram = gram * active[:, None] * active[:, :, None] + np.eye(size) * (1 + 1e-9 - active[:, None])
    multipliers = np.linalg.solve(gram, (offsets[:, None] * active)[..., None])[..., 0]
    u = -multipliers @ slopes.transpose(0, 2, 1)
    distances = _distance(u, (offsets[:, None] + u @ slopes).max(axis=-1))
    return u[np.arange(len(u)), distances.argmin(axis=1)]


def _repeats(points: Array, distances: Array) -> Array:
    """Which points lie next to a better one."""
    squares = (points**2).sum(axis=-1)
    apart = squares[:, :, None] + squares[:, None] - 2 * points @ points.transpose(0, 2, 1)
    rank = distances + 1e-9 * np.arange(distances.shape[1])
    return ((apart < SAME_POINT**2) & (rank[:, None] < rank[:, :, None])).any(axis=2)


def _shares(distances: Array) -> Array:
    """Flatter than the densities at the points, since a farther point may have more room."""
    shares = np.exp((distances.min(axis=1, keepdims=True) - distances) / 3)
    return shares / shares.sum(axis=1, keepdims=True)


@cache
def _sobol(size: int, count: int, shift: int) -> tuple[Array, Array]:
    """A uniform number that picks a density, and the normal scores, for each point."""
    points = stats.qmc.Sobol(size + 1, rng=0).random(count)
    points = (points + np.random.default_rng(shift).random(size + 1)) % 1
    return points[:, 0], ndtri(points[:, 1:])


def sample(centres: Array, shares: Array, count: int, shift: int = 0) -> tuple[Array, Array]:
    """Points of each θ's mixture, and the logarithms of their weights."""
    kept = np.argsort(-shares, axis=1)[:, : (shares > 1e-4).sum(axis=1).max()]
    rows, size = np.arange(len(centres))[:, None], centres.shape[2]
    centres, shares = centres[rows, kept], shares[rows, kept]
    shares = shares / shares.sum(axis=1, keepdims=True)
    picks, scores = _sobol(size, count, shift)
    chosen = (picks > shares.cumsum(axis=1)[:, :-1, None]).sum(axis=1)
    u = centres[rows, chosen] + SPREAD * scores
    squares = (u**2).sum(axis=-1)
    near = centres @ u.transpose(0, 2, 1) - (centres**2).sum(axis=-1)[:, :, None] / 2
    mixture = _log_sum(near / SPREAD**2 + np.log(shares + 1e-300)[:, :, None], axis=1)
    return u, squares / 2 * (SPREAD**-2 - 1) - mixture + size * np.log(SPREAD)


def rough_log_pf(case: Case, thetas: Array) -> Array:
    """log p_F to about a tenth, for many θ at once."""
    f = Integrand(case, thetas)
    centres, distances = design_points(f)
    return f.log_mean(*sample(centres, _shares(distances), 256))


def fitted_mixture(f: Integrand) -> tuple[Array, Array]:
    """The centres and shares for one θ: its design points, and points resampled by weight.

    The resampled ones (population Monte Carlo: Cappé et al., 2004) follow a ridge or a curved
    limit state where the design points alone would not.
    """
    points, distances = design_points(f, iterations=20)
    centres, shares, extra = points, _shares(distances), 24
    for shift in (SHIFTS, SHIFTS + 1):
        u, log_weights = sample(centres, shares, 1024, shift)
        weights = special.softmax(log_ndtr(-f.index(u, np.arange(1))) + log_weights)
        drawn = np.searchsorted(weights.cumsum(), (np.arange(extra) + 0.5) / extra)
        centres = np.hstack([points, u[:, drawn]])
        shares = np.hstack([0.7 * _shares(distances), np.full((1, extra), 0.3 / extra)])
    return centres, shares


def failure_probability(case: Case, theta: Array) -> tuple[float, float]:
    """p_F at one θ, and its relative standard error."""
    f = Integrand(case, np.array([theta], float))
    mixture = fitted_mixture(f)
    for count, enough in SAMPLES.items():
        logs = [f.log_mean(*sample(*mixture, count, shift))[0] for shift in range(SHIFTS)]
        estimates = np.exp(logs)
        error = stats.sem(estimates / estimates.mean())
        if error < enough:
            break
    return float(estimates.mean()), float(error)

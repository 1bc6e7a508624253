"""The derivatives of p_F in θ, from a weighted sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.event import Event, Sample, occurs
from optrel.inputs.transform import Transform

_CHANGE = 0.15  # the share of the event's probability that a difference step should move
_MOST_POINTS = 3000  # that are reweighted


@dataclass(frozen=True)
class Slopes:
    """dp_F/dθ for each column of θ that was asked for, with its standard error."""

    values: Array
    errors: Array


def slopes(run: Context, sample: Sample, columns: Sequence[int] | None = None) -> Slopes:
    """By the score function where θ only reshapes a density, and else by differences."""
    transform, count = run.transform, len(sample.g)
    wanted = list(range(len(run.space)) if columns is None else columns)
    scored = [k for k in wanted if reweighs(transform, k, sample.theta)]
    x = sample.x[sample.hits]
    by_column = dict(zip(scored, scores(transform, x, sample.theta, scored), strict=True))
    values, errors = np.zeros((2, len(wanted)))
    for i, k in enumerate(wanted):
        if k in by_column:
            terms = np.zeros(count)
            terms[sample.hits] = sample.weights[sample.hits] * by_column[k]
        else:
            terms = _differences(run, sample, k)
        unit = np.abs(terms).max() or 1.0
        values[i] = sample.sign * terms.mean()
        errors[i] = unit * (terms / unit).std() / np.sqrt(max(count - 1, 1))
    return Slopes(values, errors)


def reweighs(transform: Transform, column: int, theta: Array) -> bool:
    """Whether this column of θ acts only through a density whose support stays in place."""
    if transform.space.names[column] in transform.imprecise_inputs:
        return False
    moved = theta.copy()
    moved[column] += _small_step(transform, theta, column)
    for name in transform.shaped_by(transform.space.names[column]):
        family = transform.distributions[name]
        here, there = (family.support(transform.parameters(name, t)) for t in (theta, moved))
        if here != there:
            return False
    return True


def scores(transform: Transform, x: Array, theta: Array, columns: Sequence[int]) -> Array:
    """∂ log f(x | θ) / ∂θ, of shape (columns, points)."""
    out = np.zeros((len(columns), len(x)))
    for row, k in zip(out, columns, strict=True):
        step = _small_step(transform, theta, k) * (np.arange(len(theta)) == k)
        ahead, behind = (transform.log_density(x, theta + move, [k]) for move in (step, -step))
        with np.errstate(all="ignore"):
            row[:] = (ahead - behind) / (2 * step[k])
    return np.where(np.isfinite(out), out, 0.0)


def _scale(transform: Transform, theta: Array, column: int) -> float:
    """A length over which this column of θ can be expected to matter."""
    low, high = transform.space.quantities[transform.space.names[column]].cut(0)
    return float(high - low or abs(theta[column]) or 1.0)


def _small_step(transform: Transform, theta: Array, column: int) -> float:
    spreads = [
        transform.spreads[transform.random.index(n)]
        for n in transform.shaped_by(transform.space.names[column])
    ]
    size = abs(theta[column])
    length = min([_scale(transform, theta, column), *spreads])
    return float(max(1e-5 * length, 1e-11 * size))


def _differences(run: Context, sample: Sample, column: int) -> Array:
    """Each point's term of a second-order difference on the same u.

    The steps stay inside the widest cut where it has room, since g may be undefined outside.
    """
    theta, scale = sample.theta, _scale(run.transform, sample.theta, column)
    low, high = run.space.quantities[run.space.names[column]].cut(0)
    way = 1.0 if high - theta[column] >= theta[column] - low else -1.0

    def hits(points: Sample, step: float) -> Array:
        moved = theta.copy()
        moved[column] += step
        return occurs(Event(run, moved).g(points.u), sample.sign).astype(float)

    pilot, step = sample.head(max(300, len(sample.g) // 20)), 0.02 * scale
    for _ in range(6):
        change = np.abs(hits(pilot, way * step) - pilot.hits) @ pilot.weights / len(pilot.g)
        factor = np.clip(_CHANGE * sample.mass / change, 0.05, 5) if change else 5.0
        step = min(step * factor, 0.1 * scale)
        if 0.5 < factor < 2 or step == 0.1 * scale:
            break
    if low == high or low <= theta[column] - step < theta[column] + step <= high:
        return sample.weights * (hits(sample, step) - hits(sample, -step)) / (2 * step)
    near, far = hits(sample, way * step), hits(sample, 2 * way * step)
    return sample.weights * (4 * near - far - 3 * sample.hits) / (2 * way * step)


class Reweighted:
    """log p as these `columns` of θ move, by the likelihood ratio of a sample's failure points."""

    def __init__(self, transform: Transform, sample: Sample, columns: list[int]) -> None:
        self.columns, self._transform, self._theta = columns, transform, sample.theta
        hits = np.flatnonzero(sample.hits & (sample.weights > 0))[: _MOST_POINTS if columns else 1]
        self._x, self._shares = sample.x[hits], sample.weights[hits] / sample.weights[hits].sum()
        self._moves = np.isin(np.arange(len(sample.theta)), columns)
        self._base = transform.log_density(self._x, sample.theta, columns) if columns else 0.0
        self._known = {sample.theta.tobytes(): (0.0, self._shares)}

    def without(self, theta: Array) -> Array:
        """θ with these columns back at the sample's."""
        return np.where(self._moves, self._theta, theta)

    def log_ratios(self, thetas: Array) -> Array:
        return np.array([self._at(theta)[0] for theta in thetas])

    def slope(self, theta: Array) -> Array:
        if not self.columns:
            return np.zeros(0)
        own = np.where(self._moves, theta, self._theta)
        return scores(self._transform, self._x, own, self.columns) @ self._at(theta)[1]

    def error(self, theta: Array) -> float:
        return float(np.linalg.norm(self._at(theta)[1] - self._shares))

    def _at(self, theta: Array) -> tuple[float, Array]:
        """The log ratio, and each point's share of the probability there."""
        own = np.where(self._moves, theta, self._theta)
        if (key := own.tobytes()) not in self._known:
            with np.errstate(all="ignore"):
                logs = self._transform.log_density(self._x, own, self.columns) - self._base
                top = (logs := np.nan_to_num(logs, nan=-np.inf)).max()
                weights = self._shares * np.exp(logs - top)
            total = weights.sum() + 1e-300
            self._known = dict([*self._known.items()][:20])
            self._known[key] = float(top + np.log(total)), weights / total
        return self._known[key]

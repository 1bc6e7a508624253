"""The one reliability run: h and its gradient at θ⁰, with their sampling errors."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import PILOT_SHARE, Estimator
from optrel.estimators.sampling.importance import ImportanceSampler
from optrel.estimators.sampling.score_function import reweighs, scores, slopes
from optrel.estimators.sequential import Batch, Sampler, SequentialEstimate
from optrel.inputs.marginal import LOG_ROOT_2PI
from optrel.inputs.shifts import Shifted
from optrel.programs.run import Run

_REACHED = 0.006  # the standard error of h at the far corners that a formula is sampled to
_FEWEST_HITS = 20
_CELLS = 2_000_000  # the most coordinates that are drawn for that


@dataclass(frozen=True)
class Tangent:
    """`terms` holds h and then dh/dθ. `shortfall` says why the run missed its goal, if it did."""

    theta: Array
    terms: Array
    covariance: Array
    samples: int = 0
    shortfall: str = ""


def by_form(run: Run, theta: Array) -> Tangent:
    design_points = DesignPoints(run)
    point = design_points.all(theta)[0]
    design_points.require_defined(point)
    if (gradient := point.gradient()) is None:
        raise BoundFailed("no design point was found at the expansion point")
    return Tangent(theta, -np.append(point.index, gradient), np.zeros((len(theta) + 1,) * 2))


def by_sampling(estimator: Estimator, theta: Array, goal: Goal, sharpen: bool) -> Tangent:
    """With `sharpen` it goes past the goal, while noise in the gradient would move the bounds."""
    run = estimator.run
    if estimator.name == "importance" and goal.samples and not run.evaluator.is_algebraic:
        # As in the paper: a sample size fixed for a costly model leaves no room for pilot runs.
        event = estimator.event(theta)
        inner: Sampler = ImportanceSampler(event, estimator.regions, thorough=False, calls=0)
    else:
        inner = estimator.sampler(theta.copy(), PILOT_SHARE * run.budget.calls_left, goal.cov)
    sampler = _Differentiating(inner, estimator.name)
    sequence = SequentialEstimate(sampler, keep=bool(sampler.others))
    if sampler.others:  # the differences that follow need calls of their own
        goal = replace(goal, calls=run.budget.calls_left / (1 + 3 * len(sampler.others)))
    time_share = 0.8 / (1 + 3 * len(sampler.others))
    with run.budget.sharing_time(time_share):
        estimate = estimator.require_defined(sequence.draw_until(goal))
    if not 0 < estimate.mass < 1:
        raise BoundFailed(
            f"{'no' if estimate.has_no_failure else 'every'} sample failed at the expansion "
            "point, so there is nothing to expand; choose another point (`about`) or another "
            "estimator"
        )
    if sharpen and not estimate.shortfall:
        low, high = run.space.box(0.0)
        errors = np.sqrt(np.diag(sampler.tangent(sequence).covariance)[1:])
        growth = np.sum((errors * np.maximum(high - theta, theta - low)) ** 2) / _REACHED**2
        most = min(_CELLS / max(sampler.event.size, 4), 0.5 * goal.calls) / sampler.cost
        if (count := int(min(growth * sequence.count, most))) > sequence.count:
            with run.budget.sharing_time(time_share / 2):
                estimator.require_defined(sequence.draw_until(Goal(samples=count)))
    if sequence.hits < _FEWEST_HITS:
        run.log.warn(
            f"The expansion rests on only {sequence.hits} samples; even its intervals are rough."
        )
    return replace(sampler.tangent(sequence), shortfall=estimate.shortfall)


class _Differentiating(Sampler):
    """A sampler that also sums the derivative of each contribution in θ.

    That is the score function's (eq. C.2), which costs no call of g. Line sampling repeats its
    lines at a θ close by instead. `others` are the columns of θ that have no score function.
    """

    def __init__(self, inner: Sampler, name: str) -> None:
        super().__init__(inner.event)
        self.inner, self.by_lines = inner, name == "line"
        self.least, self.plain_share = inner.least, inner.plain_share
        self.is_binomial, self.may_occur = inner.is_binomial, inner.may_occur
        run, theta = self.event.run, self.event.theta
        wide = np.flatnonzero(np.less(*run.space.box(0.0))).tolist()
        self.columns = [k for k in wide if self.by_lines or reweighs(run.transform, k, theta)]
        self.others = [k for k in wide if k not in self.columns]
        self.cost = inner.cost * (1 + self.by_lines * len(wide))
        if self.others and name == "subset":
            raise UnsupportedError(
                "subset simulation gives no derivative in "
                f"'{run.space.stated_names[self.others[0]]}', "
                "which is an input of g or moves a support; use the estimator importance or line"
            )
        self._unit = 0.0  # of the sums, so that their squares never underflow
        self._sums = np.zeros(1 + len(self.columns))
        self._products = np.zeros((len(self._sums),) * 2)
        self._last: tuple[int, Tangent] | None = None

    def draw(self, count: int) -> Batch:
        state = self.event.run.rng.bit_generator.state
        batch = self.inner.draw(count)
        rises = self._differences(batch, state) if self.by_lines else self._scores(batch)
        terms = np.vstack([batch.contributions, rises])[:, batch.contributions > 0]
        self._unit = self._unit or float(batch.contributions.max())
        if terms.size:
            terms /= self._unit
            self._sums += terms.sum(axis=1)
            self._products += terms @ terms.T
        return batch

    def tangent(self, sequence: SequentialEstimate) -> Tangent:
        if self._last and self._last[0] == sequence.count:
            return self._last[1]
        run, theta, count = self.event.run, self.event.theta, sequence.count
        # The event's probability and its derivatives, as shares of that probability.
        places, size = [0, *(1 + k for k in self.columns)], 1 + len(theta)
        shares, covariance = np.zeros(size), np.zeros((size, size))
        shares[places] = known = self._sums / self._sums[0]
        spread = self._products / self._sums[0] ** 2 - np.outer(known, known) / count
        covariance[np.ix_(places, places)] = spread
        if self.others and (sample := sequence.sample()):
            found, places = slopes(run, sample, self.others), [1 + k for k in self.others]
            shares[places] = self.event.sign * found.values / sample.mass
            covariance[places, places] = (found.errors / sample.mass) ** 2

        mass = self._unit * self._sums[0] / count
        height = float(ndtri(mass))
        ratio = math.exp(math.log(mass) + height**2 / 2 + LOG_ROOT_2PI)  # mass / φ(h)
        jacobian = ratio * np.eye(size)
        jacobian[1:, 0] = height * ratio**2 * shares[1:]
        terms = self.event.sign * np.append(height, ratio * shares[1:])
        self._last = count, Tangent(theta, terms, jacobian @ covariance @ jacobian.T, count)
        return self._last[1]

    def _scores(self, batch: Batch) -> Array:
        if batch.sample is not None:
            owners = np.flatnonzero(batch.sample.hits)
            u = batch.sample.u[owners]
        else:
            assert batch.inside is not None
            u, owners = batch.inside
        transform, theta, count = (
            self.event.run.transform,
            self.event.theta,
            len(batch.contributions),
        )
        weights = batch.contributions[owners] / np.bincount(owners, minlength=count)[owners]
        found = scores(transform, transform.to_x(u, theta), theta, self.columns)
        return np.array([np.bincount(owners, weights * s, count) for s in found]).reshape(-1, count)

    def _differences(self, batch: Batch, state: object) -> Array:
        run, theta = self.event.run, self.event.theta
        low, high = run.space.box(0.0)
        share = 1e-3 if run.evaluator.is_algebraic else 3e-2
        steps = np.minimum(share * Shifted(run.transform, ()).units, (high - low) / 2)
        steps *= np.where(high - theta >= theta - low, 1, -1)
        rises = np.zeros((len(self.columns), len(batch.contributions)))
        here = batch.contributions
        for row, k in zip(rises, self.columns, strict=True):
            run.rng.bit_generator.state = state  # type: ignore[assignment]
            usual = theta[k]
            theta[k] += steps[k]  # in place, so that the sampler keeps its directions
            try:
                there = self.inner.draw(len(row)).contributions
            finally:
                theta[k] = usual
            # A line's probability changes by a factor rather than by an amount.
            with np.errstate(all="ignore"):
                change = np.where(
                    (here > 0) & (there > 0), here * np.log(there / here), there - here
                )
            row[:] = change / steps[k]
        return rises

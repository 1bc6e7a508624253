"""The sampled failure probability as a function of θ.

Importance sampling gives the estimates that the search goes by, whichever sampler the user named.
That one gives each reported value, from a fresh sample. FORM only ranks the screened points.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.estimators import estimate as sampled
from optrel.estimators.context import Context
from optrel.estimators.estimate import Goal
from optrel.estimators.event import Sample
from optrel.estimators.sampling.automatic import CheckedEstimator
from optrel.estimators.sampling.cross_check import compare
from optrel.estimators.sampling.estimator import NEGLIGIBLE, Estimator
from optrel.methods.base import Settings
from optrel.methods.sampling.objective import SampledIndex, index_of, index_rate
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimand, Estimate, Optimum, Screening
from optrel.programs.subproblem import Subproblem
from optrel.results.bound import Bound
from optrel.solvers.objective import Objective

_SEARCH_SHARE = 0.45  # of the calls that a bound may take
_LEAST_CALLS = 60  # for one estimate
_COARSEST = 0.05  # tolerance in the index, where p_F is so near 1 that any change is small
_KEPT, _KEPT_CELLS = 20_000, 1_500_000  # points of a sample, and their coordinates
_REMEMBERED = 30  # estimates of earlier bounds, each with its sample
_MATTERS = 0.05  # of the nearest design point's probability, from which another is counted
_MISSED = 1.3  # times a search's estimate, from which that one has missed a region

Probability = Estimate[sampled.Estimate]


class SampledProbability(Estimand[sampled.Estimate]):
    """`begin` is called before each bound, with its share of the calls."""

    of = "sampled failure probability"

    def __init__(self, run: Context, settings: Settings) -> None:
        self.run, self.settings = run, settings
        self.goal = Goal.of(run, settings.cov, settings.samples, settings.options.max_samples)
        self.forget()

    def forget(self) -> None:
        method, on_undefined = self.settings.method, self.settings.on_undefined
        self.estimator: Estimator = (
            CheckedEstimator(self.run, on_undefined)
            if method == "auto"
            else Estimator(self.run, method, on_undefined)
        )
        self._rough: dict[bytes, Probability] = {}
        self._final: dict[bytes, Probability] = {}  # so that noise never tells two bounds apart
        self._reported: dict[bytes, tuple[Array, sampled.Estimate]] = {}  # with its centres
        self.begin(math.inf)

    def begin(self, calls: float) -> None:
        self._calls, self._spent_before = calls, self.run.budget.spent
        self._has_looked_along = False
        self._rough, self._final = (
            dict([*known.items()][-_REMEMBERED:]) for known in (self._rough, self._final)
        )
        self._earlier = list(self._final)  # the θ of other bounds' estimates
        self.undefined: list[sampled.Estimate] = []  # estimates that met points without a value
        self.is_final = False  # whether the estimator is drawing a sample to report

    @property
    def misses(self) -> int:
        return self.estimator.regions.missed.by_searches

    def has_calls_left(self) -> bool:
        return self._spent < _SEARCH_SHARE * min(
            self._calls, self._spent + self.run.budget.calls_left
        )

    def at(self, theta: Array) -> Probability:
        key = theta.tobytes()
        if known := self._final.get(key) or self._rough.get(key):
            return known
        estimator, effort = self.estimator, self.run.effort
        calls = min(_SEARCH_SHARE * self._calls - self._spent, self.run.budget.calls_left)
        calls = max(calls, _LEAST_CALLS)
        thorough = bool(self.misses) or not (self._rough or self._final)
        sampler = estimator.importance(theta, calls / 2, thorough=thorough, cov=3 * effort.cov)
        found = estimator.rough(sampler, calls / 2)
        if not found.mass and any(e.basis.mass for e in self._rough.values()):
            # So small a sample may have missed a thin region, and would turn the search back.
            return self.afresh(theta)
        if found.undefined:
            self.undefined.append(found)
        self._rough[key] = self._estimate(theta, replace(found, shortfall=""))
        return self._rough[key]

    def afresh(self, theta: Array) -> Probability:
        if (key := theta.tobytes()) in self._final:
            self._final[key] = self._final.pop(key)  # as the latest
            return self._final[key]
        estimator, rough = self.estimator, self._rough.get(key)
        calls = max(self._calls - self._spent, self._calls / 2)
        self.is_final, estimator.sequence = True, None
        keep = estimator.name == "importance" and (len(theta) > 0 or self._needs_margins)
        found = estimator.estimate(theta, replace(self.goal, calls=calls), keep=keep)
        self.is_final, found = False, replace(found, sample=_kept(found))
        sampler = estimator.fitted_at(theta)
        if estimator.name in ("line", "subset") and not found.has_no_failure:
            compare(estimator, theta, found.value, found.error, estimator.name)
        if found.shortfall and not found.has_no_failure:
            why = found.shortfall.split(":")[0]
            self.run.log.warn_once(f"A sampled value is short of its goal: {why}.")
        final = self._estimate(theta, found)
        if rough and isinstance(rough.objective, SampledIndex) and math.isfinite(final.value):
            agrees = abs(final.value - rough.value) < 3 * math.hypot(final.error, rough.error)
            if not agrees:  # it met a region that the other estimates may have missed too
                self._rough.clear()
            if not agrees and found.mass > _MISSED * rough.basis.mass:
                estimator.regions.missed.note(by_search=True)
                self._final = {k: self._final[k] for k in self._earlier}
                estimator.forget_samplers()
            if found.sample is None or agrees:
                objective = rough.objective.through(found.sample, found.value)
                final = replace(final, objective=objective, change_error=objective.change_error)
        self._final[key] = final
        if sampler:
            self._reported[key] = sampler.centres, final.basis
        return final

    def attained(self, estimate: Probability, aim: float) -> Attained:
        return self.attained_by(estimate.basis, estimate.theta, aim)

    def attained_by(self, found: sampled.Estimate, theta: Array, aim: float) -> Attained:
        log, at = self.run.log, self.run.space.named(theta)
        if found.impossible:
            log.explain(f"The probability is 0 where {found.impossible}.")
            return Attained(0.0, at, message=found.impossible)
        own = Attained(found.value, at, found.ci, details={"samples": found.samples})
        own = own.short(found.shortfall) if found.shortfall else own
        if not found.has_no_failure:
            return replace(own, details={**own.details, "cov": found.cov})
        log.warn(
            "No sample failed at some bounds. A lower bound is then 0, and an upper bound is the "
            "upper limit of the 95% interval, which may lie far above the true probability."
        )
        return replace(own, value=found.ci[aim < 0], message=own.message or "no sample failed")

    def described(self, bound: Bound) -> Bound:
        """With the likeliest failure point, and the modes of a series system, from the sample."""
        run, theta = self.run, np.array([bound.at[name] for name in self.run.space.names])
        centres, found = self._reported.get(theta.tobytes(), (theta[:0], None))
        if found is None or not len(centres):
            return bound
        sign = found.sign
        if centres[0].any():
            if run.evaluator.is_algebraic and not run.transform.discrete:  # its digits are free
                nearest = self.estimator.regions.design_points.adopt(centres[0], theta)
                centres = np.vstack([nearest.q, centres[1:]]) if nearest.supports else centres
            x, radii = run.transform.to_x(centres[0], theta), np.linalg.norm(centres, axis=1)
            several = int((ndtr(-radii) > _MATTERS * ndtr(-radii[0])).sum())
            details = {"beta": sign * float(radii[0]), "design_points": several}
            point = dict(zip(run.transform.inputs, x.tolist(), strict=True))
            bound = replace(bound, point=point, details={**bound.details, **details})
        if sample := found.sample:
            margins = run.evaluator.margins(sample.x)  # which are known already
            if np.array_equal(margins.min(axis=1) <= 0, sample.g <= 0):
                weights = sample.weights / len(sample.g)
                shares = weights @ ((margins <= 0) == (sign > 0))
                own = (shares if sign > 0 else 1 - shares).clip(0, 1).tolist()
                bound = replace(bound, modes=dict(zip(run.evaluator.modes, own, strict=True)))
        return bound

    def finished(self, cut: Subproblem, optimum: Optimum, bound: Bound) -> Bound:
        """Stop if the points without a value of g, at any θ that was seen, could move the bound."""
        value = bound.value or 0.0
        for found in self.undefined:
            mass = found.undefined.mass if found.undefined else 0.0
            if mass > NEGLIGIBLE * value and (cut.aim < 0 or found.value - mass < value):
                self.estimator.require_defined(found)
        if len(self.run.space):
            self.run.log.explain(
                "The search over theta follows importance samples within a trust region. Each "
                "value comes from a fresh sample at the optimum."
            )
        return bound

    def screening(self, is_widest: bool) -> Screening | None:
        if self.run.effort.looks_everywhere:
            return Screening(240, 160, 4, 1, 0, 16) if is_widest else Screening(32, 60, 2, 0, 0, 4)
        if self._calls < 200 * len(self.run.transform.inputs):
            return None
        return Screening(20, 24, 2, 0, 24, 5) if is_widest else Screening(0, 16, 1, 0, 10, 1)

    def trends(self, estimate: Probability) -> Array:
        # Where any one variable lies further out, there is under 1e-5 of this probability.
        limit_state = self.estimator.regions.design_points.limit_state
        return -limit_state.trends(math.hypot(estimate.value, 5.5))

    def screen(self, thetas: Array, near: Probability) -> Array:
        run, regions = self.run, self.estimator.regions
        is_cheap = run.effort.looks_everywhere
        if is_cheap or regions.is_first_order:
            indices = regions.indices(thetas, widely=regions.is_widest)
            if regions.is_cautious and not self._has_looked_along:
                self._has_looked_along, inputs = True, len(run.transform.imprecise_inputs)
                if regions.look_along(thetas, indices, bool(inputs) * run.effort.scattered):
                    indices = regions.indices(thetas, widely=True)
            if np.isfinite(indices).any():
                return indices
        return near.objective.values(thetas)  # FORM sees nothing at a jump, and errs at a kink

    @property
    def _needs_margins(self) -> bool:
        """Whether the modes' own probabilities have to come from the sample at hand."""
        return self.run.effort.reuses_samples and bool(self.run.evaluator.modes)

    @property
    def _spent(self) -> float:
        return self.run.budget.spent - self._spent_before

    def _estimate(self, theta: Array, found: sampled.Estimate) -> Probability:
        sample = _kept(found)
        found = replace(found, sample=sample if self._needs_margins else None)
        if not found.mass > 0:
            return Estimate(theta, -found.sign * math.inf, _Level(), 0.0, found)
        index = float(index_of(math.log(found.mass)))
        rate, cov = index_rate(index), min(self.goal.cov or math.inf, self.run.effort.cov)
        tolerance = min(rate * cov / 2 * found.value / found.mass, _COARSEST)
        error = rate * found.error / found.mass
        if sample is None or not sample.hits.any():
            return Estimate(theta, found.sign * index, _Level(), tolerance, found, error)
        surface = self.estimator.regions.limit_state.balanced(found.sign)
        objective = SampledIndex(self.run, surface, sample, found.mass)
        return Estimate(
            theta, found.sign * index, objective, tolerance, found, error, objective.change_error
        )


def _kept(found: sampled.Estimate) -> Sample | None:
    sample = found.sample
    return sample and sample.head(min(_KEPT, _KEPT_CELLS // sample.u.shape[1]))


class _Level(Objective):
    """A sample that never met its event says nothing of other θ."""

    def values(self, thetas: Array) -> Array:
        return np.zeros(len(thetas))

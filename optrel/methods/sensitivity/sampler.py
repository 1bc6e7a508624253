"""∂p_F/∂θ at one θ, by importance sampling."""

import math
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import Stopped
from optrel.estimators.context import Context
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import PILOT_SHARE, Estimator
from optrel.estimators.sampling.score_function import reweighs, slopes
from optrel.estimators.sequential import SequentialEstimate
from optrel.inputs.sets.fuzzy import Interval
from optrel.inputs.shifts import Shifted
from optrel.inputs.space import Space
from optrel.inputs.transform import Transform
from optrel.methods.sensitivity.boundary import Boundary
from optrel.programs.attained import Attained
from optrel.programs.run import Run


class SlopeSampler:
    """It samples at ψ: θ, then the parameter if it is precise or shared, then those of its fit."""

    def __init__(self, run: Run, parameter: str) -> None:
        self.space, base = run.space, run.transform
        self.run: Context = run
        self._variable, _, key = parameter.partition(".")
        self._source: float | str | None = None
        self._region = run.space.regions.get(self._variable)
        if parameter not in run.space.index:
            own, sources = {}, dict(base.sources)
            if parameter not in run.space.fitted:
                self._source = source = base.sources[self._variable][key]
                if isinstance(source, str):
                    own[parameter] = run.space.quantities[source]
                else:
                    own[parameter] = Interval(source, source)
                sources[self._variable] = {**sources[self._variable], key: parameter}
            if self._region:
                estimates = self._region.coordinates.stated(self._region.center).tolist()
                for name, value in zip(self._region.keys, estimates, strict=True):
                    own[f"{self._variable}.{name}"] = Interval(value, value)
            space = Space(run.space.quantities | own, base.space.ellipsoids)
            lifted = Transform(
                base.stated, sources, base.imprecise_inputs, base.correlations, space
            )
            self.run = Context(lifted, run.evaluator, run.rng, run.log)
        self.column = self.run.space.index[parameter]
        self.estimator = Estimator(self.run, "importance")
        self._units = Shifted(self.run.transform, ()).units
        self._boundaries: dict[bytes, Boundary] = {}

    def lifted(self, theta: Array) -> Array:
        parts = [theta]
        if isinstance(self._source, str):
            parts.append(theta[..., [self.space.index[self._source]]])
        elif self._source is not None:
            parts.append(np.full((*theta.shape[:-1], 1), self._source))
        if self._region:
            w = theta[..., self.space.columns(self._variable)]
            parts.append(self._region.coordinates.stated(w))
        return np.concatenate(parts, axis=-1)

    def boundary(self, theta: Array) -> Boundary:
        """The smooth stand-in around θ, for the search."""
        if theta.tobytes() not in self._boundaries:
            thorough, count = not self._boundaries, 4000 if self.run.evaluator.is_algebraic else 300
            sampler = self.estimator.importance(self.lifted(theta), count, thorough=thorough)
            self._boundaries[theta.tobytes()] = Boundary(
                self.run,
                sampler.sample(count),
                sampler.centres,
                self.lifted,
                self.column,
                self._units,
            )
        return self._boundaries[theta.tobytes()]

    def estimate(self, theta: Array, goal: Goal) -> Attained:
        """The sensitivity from a fresh sample: by the score function, or else by differences."""
        psi, evaluator = self.lifted(theta), self.run.evaluator
        cost = 1 if reweighs(self.run.transform, self.column, psi) else 4
        sampler = self.estimator.importance(psi, PILOT_SHARE * goal.calls, cov=goal.cov)
        cells = 2e7 / max(len(self.run.transform.random), 4)
        most_samples = int(cells) if evaluator.is_vectorized else 50_000
        most = max(2, int(min(goal.samples or most_samples, (1 - PILOT_SHARE) * goal.calls / cost)))
        counts, values, errors, hits = list[int](), list[float](), list[float](), 0
        wanted, limit = goal.samples or 2 * sampler.least, f"{most:,} samples"
        try:
            while (count := min(wanted, most) - sum(counts)) > 0:
                sequence = SequentialEstimate(sampler, keep=True)
                drawn = self.estimator.require_defined(
                    sequence.draw_until(Goal(samples=min(count, 200_000)))
                )
                if (sample := sequence.sample()) is None or (drawn.shortfall and counts):
                    self.run.budget.require(count)
                    break
                found = slopes(self.run, sample, [self.column])
                counts.append(len(sample.g))
                values.append(found.values[0])
                errors.append(found.errors[0])
                hits += sequence.hits
                shares = np.array(counts) / sum(counts)
                value, error = float(shares @ values), math.hypot(*(shares * errors))
                cov = error / abs(value) if value else math.inf if error else 0.0
                if goal.cov and cov > goal.cov:
                    needed = 1.1 * sum(counts) * min(cov / goal.cov, 1e6) ** 2
                    wanted = math.ceil(
                        min(max(needed, sum(counts) + sampler.least), 8 * sum(counts))
                    )
                elif goal.cov:
                    wanted = 0
        except Stopped as stop:
            if not counts:
                raise
            limit = str(stop)
        ci = value - 1.959964 * error, value + 1.959964 * error
        details = {"samples": sum(counts), "cov": cov}
        own = Attained(value + 0.0, self.space.named(theta), ci, details=details)
        if not hits:
            message = "no sample met the limit state, so none shows a slope"
            return replace(own, ci=None, message=message, is_short=sampler.may_occur)
        if goal.cov and cov > goal.cov:
            why = f"cov = {goal.cov:g} was not reached ({limit}); the interval still holds"
            return own.short(why)
        if goal.samples and sum(counts) < goal.samples:
            return own.short(f"the limits allowed {sum(counts):,} of {goal.samples:,} samples")
        return own

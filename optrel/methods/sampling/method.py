"""Bounds by Monte Carlo, importance sampling, line sampling or subset simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from optrel.arrays import Array
from optrel.inputs.numbers import whole
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.sampling.probability import SampledProbability
from optrel.programs.run import Run
from optrel.programs.search import SearchedProgram
from optrel.results.bound import Bound, Side

_FIRST_SHARES = 3  # the cautious bound may take as many calls as so many others


@dataclass(frozen=True)
class Options:
    """`max_samples` is the sample size at which a value is given up short of its `cov`."""

    max_samples: int | None = None

    def __post_init__(self) -> None:
        if self.max_samples is not None:
            object.__setattr__(self, "max_samples", whole("max_samples", self.max_samples))


class SamplingMethod(Method):
    """A search on importance samples, then a fresh sample by the named sampler at the optimum."""

    options = Options
    needs_slopes = False

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Sampled(run, settings)


class Sampled(Analysis):
    def __init__(self, run: Run, settings: Settings) -> None:
        self.probability = SampledProbability(run, settings)
        super().__init__(run, self.probability.estimator.method)
        self._values = self._values_left = 1

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        self._values = self._values_left = self.distinct_bounds()

    def program(self, side: Side) -> SearchedProgram:
        return SearchedProgram(self.run, self.run.space, side, self.probability)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        run, (low, high) = self.run, self.run.space.box(alpha)
        shares = min(_FIRST_SHARES, self._values) if self._values_left == self._values else 1
        calls = run.budget.calls_left * shares / (max(self._values_left, 1) + shares - 0.9)
        self._values_left -= bool((low < high).any()) or side == self.sides[0]
        self.probability.begin(calls)
        self.probability.estimator.regions.begin(
            is_outermost=alpha in (self.alphas[0], self.alphas[-1]),
            is_widest=alpha == self.alphas[0],
            is_cautious=(alpha, side) == (self.alphas[0], self.sides[0]),
        )
        try:
            return super().bound(alpha, side, start)
        finally:
            self.method = self.probability.estimator.method

    def learn(self, theta: Array, clouds: list[Array]) -> None:
        known = self.probability.estimator.regions.clouds
        super().learn(theta, clouds)
        self.probability.estimator.regions.clouds = [*known, *((theta, u) for u in clouds)]

    def described(self, bound: Bound) -> Bound:
        return self.probability.described(bound)

    def so_far(self, side: Side) -> Bound | None:
        probability = self.probability
        if probability.is_final and (sequence := probability.estimator.sequence) and sequence.count:
            theta = sequence.sampler.event.theta
            aim = 1 if side == "lower" else -1
            return probability.attained_by(sequence.estimate(), theta, aim).unaudited()
        return super().so_far(side)

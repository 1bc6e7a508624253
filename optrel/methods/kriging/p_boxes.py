"""Free p-boxes: the evidence method on the surrogate's mean, and on both edges of its band.

A family's own members lie in its p-box. So their cautious bound is settled first, and roughly,
which shapes and tests the surrogate.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optrel.algebra.external import External
from optrel.algebra.graph import call, symbol
from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.limit_states.evaluator import Evaluator
from optrel.limit_states.resolved import Algebra
from optrel.methods.base import Settings
from optrel.methods.evidence.analysis import EvidenceMethod
from optrel.methods.evidence.checks import Options as Effort
from optrel.methods.kriging.analysis import Adaptive
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.probability import FLOOR, Probability
from optrel.methods.kriging.search import SurrogateProgram
from optrel.methods.kriging.surrogate import Surrogate
from optrel.problem import resolved
from optrel.programs.attained import stopped
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side
from optrel.results.log import Log

_ROUGH = 6  # times the tolerance, for the bounds of the family's own members
_NEAR_ZERO = 0.01  # of the size of g
_SAMPLES = 96  # of an integral that only measures the band
_BAND, _COV, _LEAST_ARM = 0.7, 1 / 3, 0.3  # shares of the tolerance
_THETAS = 24  # that stand for a cut


class FreeBoxes(Adaptive):
    """The sweep asks for the cautious bound first, so no other takes its calls."""

    def __init__(self, run: Run, options: Options, settings: Settings) -> None:
        rough = replace(options, tolerance=_ROUGH * options.tolerance)
        super().__init__(Probability(run, rough, settings.on_undefined))
        self._tolerance, self._seed = options.tolerance, int(run.rng.integers(2**31))
        direct = replace(settings, method="auto", cov=None)
        self._rough = replace(direct, samples=_SAMPLES, options=Effort(1))
        self._fine = replace(direct, cov=_COV * options.tolerance, options=Effort(2))
        self._worst, self._is_solving = np.empty(0), False
        run.log.details["independence"] = settings.independence

    def prepare(self, alphas: Sequence[float]) -> None:
        self.alphas, self.sides = [min(alphas)], self.sides[:1]  # of the rough bounds

    def program(self, side: Side) -> SurrogateProgram:
        if not self._is_solving:
            raise UnsupportedError(
                "the method adaptive has no program for a free p-box; use solve, or another method"
            )
        return super().program(side)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        self._is_solving = True
        rough = super().bound(self.alphas[0], self.sides[0])
        if rough.value is None or self._is_cut_off or (surrogate := self.surrogate) is None:
            return Bound(None, rough.status, message=rough.message)
        is_tested = alpha > self.alphas[0]
        while True:
            bound, candidates, arms = self._assessed(surrogate, alpha, side)
            is_settled = arms.max() <= _BAND * self._tolerance
            if (is_settled and is_tested) or (room := self._room(surrogate)) <= 0:
                break
            if not len(x := surrogate.proposals(candidates, self._batch(surrogate, room))):
                is_tested = True  # no point of the limit state is left to call
                break
            is_tested = surrogate.learn(x) or is_tested
        bound = self._solved(_Edge(surrogate, 0), alpha, side, self._fine, is_ample=bool(bound.ci))
        value, noise = bound.value or 0.0, np.ptp(bound.ci or 0) / 2
        noise = max(noise, _LEAST_ARM * self._tolerance * value)
        down, up = np.hypot(arms * max(value, FLOOR), noise)
        bound = replace(bound, ci=(max(value - float(down), 0.0), min(value + float(up), 1.0)))
        if is_settled and is_tested and self._validation and self._validation.is_passed:
            return bound
        return stopped(bound, self._unsettled(surrogate))

    def so_far(self, side: Side) -> Bound | None:
        return None  # the rough bound is not one of the p-box

    def _located(self, bound: Bound) -> tuple[Bound, Array]:
        return bound, self._worst

    def _assessed(
        self, surrogate: Surrogate, alpha: float, side: Side
    ) -> tuple[Bound, Candidates, Array]:
        """The bound, the points to which its band is owed, and the band's arms as shares of it."""
        edges = [_Edge(surrogate, shift) for shift in (1, 0, -1)]
        bounds = [self._solved(edge, alpha, side, self._rough) for edge in edges]
        values = np.array([bound.value for bound in bounds], float)
        mean, wide = (self._weighted(np.vstack(edge.seen), alpha, side) for edge in edges[1:])
        if (alpha, side) == (self.alphas[0], "upper"):
            self._worst = mean.x[np.argsort(-mean.weights)[:1]]
        arms = np.abs(np.diff(values)) / max(values[1], FLOOR)
        return bounds[1], Candidates.joined([mean.scaled(1), wide.scaled(1)]), arms

    def _solved(
        self, edge: "_Edge", alpha: float, side: Side, settings: Settings, *, is_ample: bool = False
    ) -> Bound:
        """All three edges get the same random numbers, so that only the band tells them apart."""
        real, run, budget = self.run, copy.copy(self.run), copy.copy(self.run.budget)
        budget.max_calls, run.rng, run.log = None, np.random.default_rng(self._seed), Log()
        algebra = Algebra((), (call(edge, map(symbol, real.transform.inputs)),))
        problem = replace(resolved(real.problem), formula=algebra, system="series")
        run.evaluator = Evaluator(problem, budget)
        run.evaluator.is_vectorized = is_ample  # which allows the millions of values of a sample
        analysis = EvidenceMethod().analysis(run, settings)
        analysis.prepare([alpha])
        bound = analysis.bound(alpha, side)
        if bound.value is None:
            raise BoundFailed(bound.message)
        real.log.solvers |= run.log.solvers
        real.log.warnings |= run.log.warnings
        return bound

    def _weighted(self, x: Array, alpha: float, side: Side) -> Candidates:
        """By the density of u, where each input takes the envelope that the bound takes."""
        x = x[np.isfinite(x).all(axis=1)]
        x, thetas = x[:: 1 + len(x) // 2000], self.run.space.sample(alpha, _THETAS, self.run.rng)
        u = np.nan_to_num(np.abs(self.run.transform.to_u(x, thetas[:, None])), nan=np.inf)
        squares = np.minimum((u.min(axis=0) if side == "upper" else u.max(axis=0)) ** 2, 1e3)
        logs = -squares.sum(axis=1) / 2
        return Candidates(x, np.exp(logs - logs.max(initial=-np.inf)))


class _Edge(External):
    """The surrogate's margin as a function in a graph. `seen` has its points near zero."""

    def __init__(self, surrogate: Surrogate, shift: int) -> None:
        self.name, self._surrogate, self._shift = "surrogate", surrogate, shift
        self.seen = [surrogate.x[:0]]

    def value(self, *args: Any) -> Any:
        x = np.stack(np.broadcast_arrays(*args), axis=-1)
        rows = x.reshape(-1, len(args))
        margin = self._surrogate.margin(rows, self._shift)
        if len(self._surrogate.undefined):
            margin[self._surrogate.definedness(rows) < 0] = np.nan
        self.seen.append(rows[np.abs(margin) < _NEAR_ZERO])
        return margin.reshape(x.shape[:-1])

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        return 100 * self._surrogate.run.transform.spreads[index]  # the mean has few digits

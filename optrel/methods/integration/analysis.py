"""Bounds by an estimator without noise, which the back-end optimises as it is."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from optrel.arrays import Array
from optrel.estimators.estimator import Estimator
from optrel.inputs.space import scatter
from optrel.methods.base import Analysis, Settings
from optrel.methods.sampling.guide import Guide, admit_solver
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.program import Program, carry
from optrel.programs.run import Run
from optrel.programs.single import SearchProgram
from optrel.results.bound import Bound, Side
from optrel.solvers.objective import Objective

_FLAT = 40.0  # the index that stands for a probability of zero or one


class Computed(Analysis):
    tolerance = 1e-7  # of the index, in a search

    def __init__(self, run: Run, settings: Settings) -> None:
        super().__init__(run, settings.method)
        self.estimator = Estimator(run, on_undefined=settings.on_undefined)
        self.regions = self.estimator.regions
        self._bounds = 2

    @abstractmethod
    def survey(self, theta: Array) -> None:
        """Look for the event's regions at θ, before a search starts there."""

    @abstractmethod
    def mass(self, theta: Array, sign: int) -> float:
        """The probability of the event with this sign, as closely as a search needs it."""

    @abstractmethod
    def conclude(self, theta: Array, bound: Bound) -> Bound:
        """The bound with its final value, after a new look for regions at its optimum."""

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.run, self._bounds)

    def prepare(self, alphas: Sequence[float]) -> None:
        self._bounds = 2 * len(alphas)

    def program(self, side: Side) -> Program:
        return _Search(self, side)


class _Index(Objective):
    """Φ⁻¹(p_F), which is far closer to linear in θ than p_F is."""

    def __init__(self, analysis: Computed) -> None:
        self._analysis = analysis
        self.cost = "moderate" if analysis.run.evaluator.is_cheap else "expensive"
        self.tolerance = analysis.tolerance

    def values(self, thetas: Array) -> Array:
        signs = np.array([self._analysis.regions.side(theta) for theta in thetas])
        masses = list(map(self._analysis.mass, thetas, signs.tolist()))
        return np.clip(signs * ndtri(masses), -_FLAT, _FLAT)


class _Search(SearchProgram):
    def __init__(self, analysis: Computed, side: Side) -> None:
        run, of = analysis.run, f"failure probability by {analysis.method}"
        super().__init__(run, run.space, side, _Index(analysis), of)
        self.analysis = analysis

    def reported(self, value: float) -> float:
        return float(ndtr(value))

    def optimise(self) -> Bound:
        analysis, compiler, run = self.analysis, self.compiler, self.run
        box = compiler.box()
        admit_solver(run, self.task())
        if not (box[0] < box[1]).any():
            self._last = box[0], box
            return analysis.conclude(box[0], Bound(None, "converged", self.space.named(box[0])))
        last, old = self._last or (self.space.center(), None)
        starts = [carry(last, old, box)]
        if (guess := analysis.guide.optimum(self.alpha, self.side)) is not None:
            starts.insert(0, np.clip(guess, *box))
        start = admissible_start(compiler, starts[0])
        analysis.survey(start)
        bound, theta = self.search(start, local=True)
        if run.solver is None:
            count = 10 if run.evaluator.is_cheap else 2
            others = admissible(compiler, np.vstack([starts[-1], scatter(*box, count, run.rng)]))
            others = others[(others != theta).any(axis=1)]
            if len(others):
                losses = self.sense * self.objective.values(others)
                rival = self.search(
                    others[np.argmin(np.nan_to_num(losses, nan=np.inf))], local=True
                )
                if self.sense * (rival[0].value or 0.0) < self.sense * (bound.value or 0.0):
                    bound, theta = rival
        compiler.set_theta(theta)
        self._last = theta, box
        return analysis.conclude(theta, replace(bound, limit=None))

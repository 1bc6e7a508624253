"""Bounds of a sampled sensitivity: a search on reused samples, then a fresh one at the optimum."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, UnsupportedError
from optrel.estimators.estimate import Goal
from optrel.inputs.space import scatter
from optrel.methods.base import Analysis
from optrel.methods.sensitivity import measures
from optrel.methods.sensitivity.analysis import FirstOrder, Linearisation
from optrel.methods.sensitivity.sampler import SlopeSampler
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.program import Box, Program, carry
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side
from optrel.results.log import Log

_STEPS = 8
_RIVAL = 0.2  # the share by which a start must beat the first-order optimum, given their noise


class Sampled(Analysis):
    def __init__(self, run: Run, parameter: str, cov: float | None, samples: int | None) -> None:
        super().__init__(run, "importance")
        if run.solver is not None and run.solver.capabilities.needs_algebra:
            raise UnsupportedError(
                f"{run.solver.name} needs algebra, and a sampled sensitivity is none"
            )
        self.parameter, self.goal = parameter, Goal.of(run, cov, samples)
        self.sampler = SlopeSampler(run, parameter)
        self.values: dict[bytes, Bound] = {}
        self.scouts: dict[bytes, Array] = {}
        self.bounds_left = 1
        aside = copy.copy(run)  # FORM's remarks do not apply to the result
        aside.log = Log(run.log.solvers)
        measure = measures.sensitivity(parameter)
        self.guide = FirstOrder(Linearisation(aside, [measure], frozen=False), measure)

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        self.guide.prepare(alphas)
        self.bounds_left = 2 * len(alphas)
        self.run.log.explain(
            "The search over theta starts at FORM's optimum among others, and follows importance "
            "samples. Each value comes from a fresh sample at the optimum."
        )

    def program(self, side: Side) -> Program:
        return _Program(self, side)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        try:
            return super().bound(alpha, side, start)
        finally:
            self.bounds_left -= 1


class _Program(Program):
    def __init__(self, analysis: Sampled, side: Side) -> None:
        extreme = "least" if side == "lower" else "greatest"
        step = f"a search over theta for the {extreme} sampled dpf/d{analysis.parameter}"
        super().__init__(analysis.run, analysis.run.space, side, step)
        self.analysis, self.sampler = analysis, analysis.sampler
        self._guide = analysis.guide.program(side)
        self._last: tuple[Array, Box] | None = None

    def forget(self) -> None:
        super().forget()
        self._last = None
        self.analysis.values.clear()

    def optimise(self) -> Bound:
        analysis, box = self.analysis, self.compiler.box()
        theta, trouble = box[0], ""
        calls = self.run.budget.calls_left / max(analysis.bounds_left, 1)
        if (box[0] < box[1]).any():
            theta, trouble = self._search(box, calls > 20_000)
        self._last = theta, box
        self.compiler.set_theta(theta)
        # The same θ keeps its value, so that noise never tells two bounds apart.
        if theta.tobytes() not in analysis.values:
            goal = replace(analysis.goal, calls=min(calls, self.run.budget.calls_left))
            analysis.values[theta.tobytes()] = self.sampler.estimate(theta, goal)
        self.offer(bound := analysis.values[theta.tobytes()])
        return replace(bound, status="stopped", message=trouble) if trouble else bound

    def _search(self, box: Box, has_room: bool) -> tuple[Array, str]:
        first, solver = self._first_order(box), self.run.solver
        if solver is not None and not solver.capabilities.tests_optimality:
            return first, ""
        if not has_room:
            self.run.log.warn(
                "max_calls left room only for FORM's optimum: bounds may be too narrow."
            )
            return first, ""
        best = self._climb(first, box)
        starts = self._starts(box)
        rival = self._climb(min(starts, key=self._merit), box) if len(starts) else best
        merit = self._merit(best[0])
        return rival if self._merit(rival[0]) < merit - _RIVAL * abs(merit) else best

    def _first_order(self, box: Box) -> Array:
        self._guide.run.solver = self.run.solver
        self._guide.move_to(self.alpha)
        for name, low, high in zip(self.space.names, *box, strict=True):
            self._guide.model.theta[name].bounds = low, high
        try:
            self._guide.optimise()
            theta = self._guide.optimum
        except BoundFailed:
            self.run.log.warn(
                "FORM gave the search over theta no start, so it began in the middle."
            )
            theta = self.space.center()
        return admissible_start(self.compiler, np.clip(theta, *box))

    def _starts(self, box: Box) -> Array:
        """Other parts of the cut: FORM is blind to every failure mode but the nearest."""
        key, scouts = box[0].tobytes() + box[1].tobytes(), self.analysis.scouts
        if key not in scouts:
            scouts[key] = scatter(*box, 9 if self.run.evaluator.is_algebraic else 2, self.run.rng)
        carried = [carry(*self._last, box)] if self._last else []
        return admissible(self.compiler, np.vstack([scouts[key], *carried]))

    def _merit(self, theta: Array) -> float:
        return self.sense * float(self.sampler.boundary(theta).values(theta[None])[0])

    def _climb(self, theta: Array, box: Box) -> tuple[Array, str]:
        """Step within the reach of each sample, while the gain stands out from its noise."""
        for _ in range(_STEPS):
            boundary = self.sampler.boundary(theta)
            boundary.scale = float(np.abs(boundary.terms(theta[None])).sum()) or 1.0
            limits = boundary.limits(theta, box[1] - box[0])
            self.compiler.set_theta(theta)
            try:
                self._confine(
                    np.maximum(theta - limits, box[0]), np.minimum(theta + limits, box[1])
                )
                task = self.compiler.search(boundary, self.sense)
                outcome = self.run.minimise(task, local=True)
            finally:
                self._confine(*box)
            if outcome.x is None:
                raise BoundFailed(outcome.message)
            there = self.compiler.load(task, outcome.x)
            before, after = self.sense * boundary.terms(np.array([theta, there]))
            gains = before - after
            noise = np.linalg.norm(gains - gains.sum() / max(len(gains), 1))
            if gains.sum() <= max(2 * noise, 0.002 * abs(before.sum())):
                return theta, ""
            theta = there
        return theta, f"the search over theta still gained after {_STEPS} steps"

    def _confine(self, low: Array, high: Array) -> None:
        for variable, *ends in zip(self.model.theta.values(), low, high, strict=True):
            variable.bounds = tuple(map(float, ends))

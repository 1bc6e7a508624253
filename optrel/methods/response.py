"""The range of g by optimising g itself."""

import numpy as np

from optrel.algebra.domain import hazards
from optrel.algebra.graph import substitute
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.limit_states.noise import measure
from optrel.methods.base import Analysis
from optrel.programs.compiler import Compiler
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.programs.single import AlgebraicProgram, SingleProgram
from optrel.results.bound import Bound, Side
from optrel.solvers.objective import Objective
from optrel.solvers.task import FEASIBLE, Task

_NOISE_LEVELS = 10  # the best of many noisy values lies some levels beyond their mean
_FAR_SMALLER = 1e-3  # a value, or a line, that is this share of another
_TOLERANCE = 1e-7  # of a search on a clean black box, whose slopes are one-sided differences
_LEAST_SPREAD = 1e-4  # of g's size, in case the three points on the diagonal happen to agree
_POLE_SAMPLES = 96  # points at which each divisor's sign is read
_BISECTIONS = 45  # which come within about 1e-14 of a divisor's zero
_POLE = 1e6  # g has a pole where it grows by this factor; else the zero cancels


class DirectResponse(Analysis):
    def program(self, side: Side) -> Program:
        kind = _Model if self.run.evaluator.is_algebraic else _Search
        return kind(self.run, side)


def _inputs(run: Run, theta: Array) -> Array:
    return theta[..., [run.space.index[name] for name in run.evaluator.inputs]]


class _Model(AlgebraicProgram):
    def __init__(self, run: Run, side: Side) -> None:
        graph = substitute(run.evaluator.graph, run.transform.graphs)
        super().__init__(run, side, graph, "g", copies=1)
        poles = [hazard.term for hazard in hazards([graph]) if hazard.low == hazard.high]
        self._divisors = Kernel(poles, run.transform.theta_keys) if poles else None

    def undefined(self, theta: Array) -> None:
        raise BoundFailed(self.run.evaluator.undefined_at(_inputs(self.run, theta)))

    def optimise(self) -> Bound:
        self._refuse_poles()
        return super().optimise()

    def _refuse_poles(self) -> None:
        """A search may never come near a pole, and then reports a range that is far too narrow."""
        if self._divisors is None:
            return
        task = self.task()
        points = task.repaired(task.sample(_POLE_SAMPLES))
        kept = [term.values(task.frame.slots(points)) <= FEASIBLE for term in task.terms]
        thetas = self.compiler.theta(task, points[np.all(kept, axis=0)] if kept else points).T
        for k, signs in enumerate(np.sign(self._divisors.batch(thetas.T))):
            if (signs > 0).any() and (signs < 0).any():
                ends = thetas[[np.argmax(signs > 0), np.argmax(signs < 0)]]
                usual = np.nanmax(np.abs(self.run.evaluator(_inputs(self.run, ends))))
                for _ in range(_BISECTIONS):
                    middle = ends.mean(axis=0)
                    ends[int(self._divisors.point(middle.tolist())[k] < 0)] = middle
                if (np.abs(self.run.evaluator(_inputs(self.run, ends))) > _POLE * usual).any():
                    place = self.run.evaluator.undefined_at(_inputs(self.run, middle))
                    raise BoundFailed(f"the formula has a pole inside the cut: {place}")


class _BlackBox(Objective):
    cost = "expensive"

    def __init__(self, run: Run) -> None:
        self.run = run
        self._columns = [run.space.index[name] for name in run.evaluator.inputs]

    def values(self, thetas: Array) -> Array:
        return self.run.evaluator(thetas[:, self._columns])

    def gradient(self, theta: Array) -> Array:
        slopes = np.zeros(len(theta))
        slopes[self._columns] = self.run.evaluator.gradient(theta[self._columns])
        return slopes


class _Search(SingleProgram):
    def __init__(self, run: Run, side: Side) -> None:
        extreme = "least" if side == "lower" else "greatest"
        super().__init__(run, run.space, side, f"a search over theta for the {extreme} g")
        self.objective = _BlackBox(run)

    def undefined(self, theta: Array) -> None:
        raise BoundFailed(self.run.evaluator.undefined_at(_inputs(self.run, theta)))

    def task(self) -> Task:
        objective, (low, high) = self.objective, self.compiler.box()
        if (low < high).any():
            # g's own size, from three points of the cut's diagonal that both sides share.
            diagonal = low + np.array([[0.0], [0.4], [1.0]]) * (high - low)
            values = objective.values(self.space.inside(np.clip(diagonal, low, high), self.alpha))
            values = values[np.isfinite(values)]
            if values.size:
                least = _LEAST_SPREAD * np.abs(values).max()
                objective.scale = float(max(np.ptp(values), least)) or 1.0
            evaluator = self.run.evaluator
            if self.run.can.gradients:
                evaluator.measure_noise(_inputs(self.run, self.compiler.current_theta()))
            objective.tolerance = max(_TOLERANCE, evaluator.noise / objective.scale)
        task = self.compiler.search(objective, self.sense)
        task.may_probe, task.error = True, _Error(self.run, self.compiler, task)
        return task


class _Error:
    """How far noise may set two values of g apart, near the best point of a task.

    Noise that was measured where g is huge says nothing of a small bound, and is measured again.
    """

    def __init__(self, run: Run, compiler: Compiler, task: Task) -> None:
        self._run, self._compiler, self._task = run, compiler, task
        self._level, self._size = run.evaluator.noise, task.scale
        self._is_declared = getattr(run.problem.limit_state, "noise", None) is not None

    def __call__(self) -> float:
        best, size = self._task.best, abs(self._task.record.quantity)
        is_doubtful = self._level > 0 and size < _FAR_SMALLER * self._size
        if best is not None and is_doubtful and not self._is_declared:
            self._level, self._size = min(self._level, self._measured(best)), size
        return _NOISE_LEVELS * self._level

    def _measured(self, x: Array) -> float:
        inward = _FAR_SMALLER * np.where(x > 0.5, -1.0, 1.0) * ~self._task.integers

        def along(t: Array) -> Array:
            thetas = self._compiler.theta(self._task, x + t[:, None] * inward).T
            return self._run.evaluator(_inputs(self._run, thetas))

        noise = measure(along)
        return self._level if noise is None else noise.level

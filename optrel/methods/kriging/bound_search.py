"""One bound on the surrogate: where it lies, and how far the surrogate's error can move it."""

import math
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.inputs.space import apart
from optrel.methods.kriging.estimate import Gauge, Reading
from optrel.methods.kriging.learning import Doubts
from optrel.programs.outcome import Outcome
from optrel.programs.program import Program, carry
from optrel.results.bound import Bound
from optrel.solvers.objective import Objective
from optrel.solvers.selection import require_fit

_PASSES = 4
_LEAST_ARM = 0.3  # of the tolerance
_NEARLY = 3.0  # up to this excess, it is worth asking whether another θ may hold the bound


@dataclass(frozen=True)
class Finding:
    """`excess` is the longer arm of the bound's interval over the tolerance: 1 or less will do."""

    bound: Bound
    excess: float
    reading: Reading
    doubts: Doubts


class _Unknown(Objective):
    def values(self, thetas: Array) -> Array:
        return np.zeros(len(thetas))


def require_search(program: Program) -> None:
    """Refuse a back-end that cannot search, or constraints that cannot hold, before any call."""
    task = program.compiler.search(_Unknown(), program.sense)
    if program.run.solver is not None:
        require_fit(program.run.solver, task)


class Site:
    """The bound that a program states at one level. Searches keep to the program's constraints."""

    def __init__(self, program: Program, alpha: float, gauge: Gauge) -> None:
        self.program, self.alpha, self.gauge = program, alpha, gauge
        self.run, self.space = program.run, program.space
        self.theta = self.space.center()
        self.finding: Finding | None = None
        self.box = self._enter()
        self.is_one_point = not (self.box[0] < self.box[1]).any()

    def review(self, peers: list["Site"], *, widely: bool, final: bool) -> Finding:
        """Find the bound anew. Only a `final` review runs a named back-end, or samples in full."""
        self._enter()
        hints = [carry(p.theta, p.box, self.box) for p in peers if p.finding and not p.is_one_point]
        count = self.gauge.screened if widely else self.gauge.screened // 8
        others = np.vstack([*hints, self.space.sample(self.alpha, count, self.run.rng)])
        is_named = final and self.run.solver is not None
        self.theta, outcome = self._optimum(self.theta, 0, others)
        if is_named:
            objective = self.gauge.objective(self.theta, 0, others)
            self.theta, outcome = self._minimise(objective, self.theta, named=True)
        readings = [self.gauge.read(self.theta, precisely=final)]
        self.finding = self._finding(readings, outcome)
        if not (self.is_one_point or is_named) and (final or self.finding.excess < _NEARLY):
            rival, _ = self._optimum(self.theta, -int(self.program.sense), others)
            if (np.abs(rival - self.theta) > 0.02 * (self.box[1] - self.box[0])).any():
                readings.append(self.gauge.read(rival, precisely=final))
                self.finding = self._finding(readings, outcome)
        self.program.compiler.set_theta(self.theta)
        if final:
            self.program.offer(self.finding.bound)
        return self.finding

    def _enter(self) -> tuple[Array, Array]:
        if self.program.alpha != self.alpha:
            self.program.move_to(self.alpha)
        return self.program.compiler.box()

    def _optimum(self, start: Array, lean: int, others: Array) -> tuple[Array, Outcome]:
        """Search from the best starts, and again until an objective made there finds no better."""
        start = np.clip(start, *self.box)
        for _ in range(1 if lean else _PASSES):
            objective = self.gauge.objective(start, lean, others)
            starts = self._starts(objective, np.vstack([start, others]))
            found = [self._minimise(objective, theta) for theta in starts]
            theta, outcome = min(found, key=lambda pair: self.program.sense * pair[1].value)
            gain = abs(outcome.value - objective.values(start[None])[0]) if len(theta) else 0
            start, others = theta, others[:0]
            if not gain > objective.scale * self.gauge.tolerance:
                break
        return theta, Outcome(outcome.x, outcome.value, "converged")

    def _starts(self, objective: Objective, thetas: Array) -> Array:
        if self.is_one_point or len(thetas) == 1:
            return thetas[:1]
        task = self.program.compiler.search(objective, self.program.sense)
        slots = np.tile(task.frame.values, (len(thetas), 1))
        slots[:, : thetas.shape[1]] = thetas
        points = task.repaired(task.frame.scaled(slots))
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        ranked = points[np.argsort(task.merits(points), kind="stable")]
        best = ranked[apart(ranked, self.gauge.starts, 0.15 * math.sqrt(task.size))]
        return self.program.compiler.theta(task, best).T

    def _minimise(
        self, objective: Objective, start: Array, *, named: bool = False
    ) -> tuple[Array, Outcome]:
        compiler = self.program.compiler
        compiler.set_theta(start)
        task = compiler.search(objective, self.program.sense)
        inner = self.run.solver is not None and not named
        outcome = self.run.minimise(task, local=True, inner=inner)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        return compiler.load(task, outcome.x), outcome

    def _finding(self, readings: list[Reading], outcome: Outcome) -> Finding:
        own, pick = readings[0], min if self.program.side == "lower" else max
        low, high = pick(r.low for r in readings), pick(r.high for r in readings)
        floor, ceiling = self.gauge.limits
        # The process knows nothing of the searches' errors, and too little of a kink at the bound.
        least = _LEAST_ARM * self.gauge.tolerance * own.size
        low, high = min(low, own.value - least), max(high, own.value + least)
        low, high = max(low, floor), min(high, ceiling)
        arm = max(abs(end - own.value) if end != own.value else 0.0 for end in (low, high))
        excess = arm and min(arm / (self.gauge.tolerance * own.size), 1e6)
        doubts = Doubts.joined([r.doubts.scaled(min(r.high - r.low, 1e100)) for r in readings])
        if own.is_refusal:
            return Finding(Bound(None, "failed", message=own.message), 0.0, own, doubts)
        bound = Bound(
            own.value,
            "converged" if outcome.status == "proved" else outcome.status,
            self.space.named(self.theta),
            ci=(max(low - own.noise, floor), min(high + own.noise, ceiling)),
            point=own.point,
            message=own.message or outcome.message,
        )
        return Finding(bound, excess, own, doubts)

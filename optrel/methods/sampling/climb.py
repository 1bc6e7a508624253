"""The search over θ for one sampled bound.

In each round the back-end optimises a local model, which is smooth and does not change under it.
Where the anchor's sample no longer speaks for the optimum, a new one is drawn there. A move that
brings no gain is taken back, and the next is shorter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.estimators.estimate import Estimate
from optrel.inputs.space import apart, scatter
from optrel.methods.sampling.anchors import Anchor, Anchors
from optrel.methods.sampling.local_model import LocalModel
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.program import Program

_ROUNDS = 30


@dataclass(frozen=True)
class Summit:
    """Where a search ended, with the index there and the anchor that vouches for it.

    `trouble` says why it did not converge, if it did not.
    """

    theta: Array
    index: float
    anchor: Anchor
    trouble: str = ""


class Climb:
    """It spends about `calls` at most, and passes each new estimate and its θ to `note`."""

    def __init__(
        self,
        program: Program,
        anchors: Anchors,
        calls: float,
        note: Callable[[Estimate, Array], None],
    ) -> None:
        self._note = note
        self.program, self.anchors, self.run = program, anchors, program.run
        self.sense, self.box = program.sense, program.compiler.box()
        self._calls, self._left_at_start = calls, self.run.budget.calls_left
        self._widths = self.box[1] - self.box[0]
        self._models: dict[Anchor, LocalModel] = {}

    @property
    def spare(self) -> float:
        if self._left_at_start == math.inf:
            return math.inf
        return self._calls - (self._left_at_start - self.run.budget.calls_left)

    def search(self, starts: list[Array], scouts: int, rivals: int, last: Array) -> Summit:
        """From the best of the `starts` and the known anchors; then from some distant ones.

        Of the known anchors, a named back-end gets only that at its own `last` optimum.
        """
        is_auto = self.run.solver is None
        best = self._best([a for a in self.known()[::-1] if is_auto or (a.theta == last).all()])
        for start in starts:
            theta = admissible_start(self.program.compiler, np.clip(start, *self.box))
            if best is None or not self._covers(best, theta):
                best = self._best([self._draw(theta), *([best] if best else [])])
        assert best is not None
        if self._is_unbeatable(best):
            return Summit(best.theta, best.index, best)
        blind = best.is_flat and self.run.evaluator.is_vectorized
        seen = self._scout(max(scouts, 12) if blind and scouts else scouts)
        summit = self.ascend(self._best([best, *seen]) or best)
        for rival in self._rivals(summit)[:rivals]:
            if self._is_unbeatable(summit.anchor) or not self._can_look():
                break
            summit = self._challenged(summit, rival)
        return summit

    def ascend(self, anchor: Anchor) -> Summit:
        solver, limits = self.run.solver, self._widths.copy()
        if not self.anchors.is_fine(anchor):
            anchor = self._draw(anchor.theta)
        # A faint slope may belong to a failure mode that grows tenfold on the way.
        worthwhile = 0.01 if self.run.evaluator.is_vectorized else 0.15
        for _ in range(_ROUNDS):
            here = Summit(anchor.theta, anchor.index, anchor)
            if anchor.is_flat:
                return here
            if self.spare <= 0:
                return replace(here, trouble="max_calls cut the search over theta short")
            model = self._model(anchor, limits)
            there = self._optimum(model, limits)
            if model.holds_at(there.theta):
                if not (wrong := model.overstates(there.theta, self.sense)).any():
                    return there
                limits = np.where(wrong, np.abs(there.theta - anchor.theta) / 2.5, limits)
                self._models.pop(anchor)
                continue
            gain = self.sense * (anchor.index - there.index) / abs(anchor.rate)
            if gain < worthwhile * self.anchors.cov:
                return replace(here, trouble=there.trouble)
            trial, move = self._draw(there.theta), np.abs(there.theta - anchor.theta)
            if self.sense * self.anchors.rise(anchor, trial) < 0:
                anchor = trial
                limits = np.minimum(np.where(move > 0.9 * limits, 1.5, 0.8) * limits, self._widths)
            elif solver is not None and not solver.capabilities.tests_optimality:
                return here  # shorter moves would be a local search that the user did not ask for
            else:
                limits = np.where(move > 0, np.maximum(move, 0.1 * limits) / 2.5, limits)
                worthwhile = 0.15
                self._models.pop(anchor)
        trouble = f"the search over theta did not settle in {_ROUNDS} rounds"
        return Summit(anchor.theta, anchor.index, anchor, trouble)

    def _challenged(self, summit: Summit, rival: Anchor) -> Summit:
        """Follow a rival on rough samples, for as long as it heads somewhere else."""
        limits = self._widths.copy()
        for _ in range(4):
            if rival.is_flat or self.sense * (rival.index - summit.index) < 2 * rival.noise:
                break
            model = self._model(rival, limits)
            there = self._optimum(model, limits)
            known = float(model.values(summit.theta[None])[0])
            gain, lead = self.sense * (np.array([rival.index, known]) - there.index)
            if lead < 0.2 * gain + rival.noise or gain < rival.noise or not self._can_look():
                return summit
            trial = self._draw(there.theta, rough=True)
            if self.sense * (trial.index - rival.index) < 0:
                rival = trial
            else:
                limits = limits / 3
        if self.sense * (rival.index - summit.index) > 3 * rival.noise + 0.03:
            return summit
        other = self.ascend(rival)
        if other.index == summit.index:
            return summit
        rise = self.anchors.rise(summit.anchor, other.anchor)
        if math.isfinite(rise):
            rise += (other.index - other.anchor.index) - (summit.index - summit.anchor.index)
        return other if self.sense * rise < 0 else summit

    def _optimum(self, model: LocalModel, limits: Array) -> Summit:
        compiler, theta = self.program.compiler, model.anchor.theta
        low, high = np.maximum(theta - limits, self.box[0]), np.minimum(theta + limits, self.box[1])
        is_plain = self.run.solver is None and not compiler.side_variables()
        compiler.set_theta(model.corner(low, high, self.sense) if is_plain else theta)
        task = compiler.search(model, self.sense)
        frame = task.frame
        own = np.flatnonzero(frame.free < len(theta))
        task.lower, task.upper = task.lower.copy(), task.upper.copy()
        for ends, narrowed in ((task.lower, low), (task.upper, high)):
            ends[own] = (narrowed[frame.free[own]] - frame.offset[own]) / frame.scale[own]
        task.start = np.clip(task.start, task.lower, task.upper)
        outcome = self.run.minimise(task, local=True)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        trouble = outcome.message if outcome.status == "stopped" else ""
        return Summit(compiler.load(task, outcome.x), outcome.value, model.anchor, trouble)

    def _model(self, anchor: Anchor, limits: Array) -> LocalModel:
        if anchor not in self._models:
            regions = self.anchors.estimator.regions
            self._models[anchor] = LocalModel(anchor, regions, self.box, limits)
        return self._models[anchor]

    def _covers(self, anchor: Anchor, theta: Array) -> bool:
        """Whether an anchor's sample serves at θ, which saves drawing one there."""
        if np.array_equal(anchor.theta, theta):
            return True
        if anchor.is_flat or not self.anchors.is_fine(anchor):
            return False
        direct = [self.run.space.index[name] for name in self.run.transform.imprecise_inputs]
        if (anchor.theta[direct] != theta[direct]).any():
            return False
        return self._model(anchor, self._widths).holds_at(theta)

    def _draw(self, theta: Array, *, rough: bool = False) -> Anchor:
        anchor = self.anchors.draw(theta, max(self.spare, 60), rough=rough)
        self._note(anchor.estimate, anchor.theta)
        return anchor

    def _scout(self, count: int) -> list[Anchor]:
        if not count or not self._can_look():
            return []
        thetas = self.run.rng.permutation(scatter(*self.box, 8 * count, self.run.rng))
        thetas = admissible(self.program.compiler, thetas)
        if self.run.solver is None and not self.run.evaluator.is_cheap and len(thetas):
            # FORM has seen little of a black box's cut, and a β costs far less than a sample.
            finder = self.anchors.estimator.regions.finder.fork()
            indices = [finder.nearest(theta).index for theta in thetas if self._can_look()]
            ranked = thetas[np.argsort(-self.sense * np.array(indices))]
            unit = ranked / np.where(self._widths > 0, self._widths, 1.0)
            thetas = np.vstack([ranked[apart(unit, count - count // 3, 0.15)], thetas])
        return [self._draw(theta, rough=True) for theta in thetas[:count] if self._can_look()]

    def _can_look(self) -> bool:
        return self.spare > (15_000 if self.run.evaluator.is_vectorized else 1500)

    def known(self) -> list[Anchor]:
        """The anchors that lie in this cut."""
        low, high = self.box
        inside = [a for a in self.anchors.pool if ((low <= a.theta) & (a.theta <= high)).all()]
        if not inside or not self.program.compiler.side_variables():
            return inside
        moved = admissible(self.program.compiler, np.array([a.theta for a in inside]))
        return [a for a in inside if (np.abs(moved - a.theta) <= 1e-7 * self._widths).all(1).any()]

    def _rivals(self, summit: Summit) -> list[Anchor]:
        """Rough anchors away from the summit and from each other, the most promising first."""
        chosen, taken = [], [summit.theta]
        scale = np.where(self._widths > 0, self._widths, 1.0)
        for anchor in sorted(self.known(), key=lambda a: self.sense * a.index):
            distance = np.abs((np.array(taken) - anchor.theta) / scale).max(axis=1).min()
            if distance > 0.15 and not anchor.is_flat:
                chosen.append(anchor)
                taken.append(anchor.theta)
        return chosen

    def _best(self, anchors: list[Anchor]) -> Anchor | None:
        """The best anchor. An earlier one gives way only to one that is better beyond doubt."""
        best = None
        for anchor in anchors:
            doubt = 1.5 * math.hypot(anchor.noise, best.noise) if best else 0.0
            if best is None or self.sense * anchor.index + doubt < self.sense * best.index:
                best = anchor
        return best

    def _is_unbeatable(self, anchor: Anchor) -> bool:
        return self.sense * anchor.index == -math.inf

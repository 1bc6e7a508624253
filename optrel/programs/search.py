"""The search over θ for one side of a quantity: screen, search locally, estimate afresh, audit.

The local search is a trust-region method. The back-end optimises an estimate's objective within
the region; where that objective holds only nearby, the optimum gets an estimate of its own, and
the region shrinks if the gain falls short of the promise. Screening belongs to `auto`. A named
back-end starts from the centre or from its own optimum at another level.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.inputs.space import Space
from optrel.programs import audit
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.estimand import AnyEstimate, Estimand, Screening
from optrel.programs.outcome import Outcome
from optrel.programs.program import Box, Program, carry
from optrel.programs.run import Run
from optrel.programs.screening import NEAR, Screened, distance, screened
from optrel.results.bound import Bound, Side, Status
from optrel.solvers.objective import Objective
from optrel.solvers.selection import require_fit
from optrel.solvers.task import Task

_STEPS = 25  # of one trust-region search
_SEARCHES = 3  # of one bound, while their estimates prove wrong
_AUDITS = 6
_SCREENINGS = 3
_ROUGH, _ROUGH_STEPS = 1e-4, 10  # a sampled objective repays only so many steps of a back-end
_POLL = 0.03  # of a range
_LARGE = 4  # tolerances
_POOR = 0.25  # the share of the promised gain below which the region shrinks
_KEPT = 200  # local optima, each with its sample
_CUT_SHORT = "max_calls cut the search over theta short"


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a local search ended, and how. `limit` is a proved limit, on the estimate's scale."""

    estimate: AnyEstimate
    status: Status = "converged"
    message: str = ""
    limit: float | None = None


class Search(Program):
    """The bound minimises `aim` · estimate. The model holds θ and the constraints on it."""

    def __init__(self, run: Run, space: Space, side: Side, estimand: Estimand[Any]) -> None:
        extreme = "least" if side == "lower" else "greatest"
        super().__init__(run, space, side, f"a search over theta for the {extreme} {estimand.of}")
        self.estimand, self.aim = estimand, self.sense
        self.optima: dict[float, tuple[Array, Box]] = {}  # by level
        self.is_monotone = False  # as far as the screening of the widest cut could tell
        self.has_several = False  # whether local searches have ended at different optima
        self._found: list[AnyEstimate] = []  # the local optima of all levels

    @property
    def is_auto(self) -> bool:
        return self.run.solver is None

    @property
    def is_widest(self) -> bool:
        return self.alpha <= self.widest

    def forget(self) -> None:
        super().forget()
        self.optima, self.is_monotone, self.has_several, self._found = {}, False, False, []
        self.estimand.forget()

    def optimise(self) -> Bound:
        self.admit_solver()
        low, high = self.compiler.box()
        if not (low < high).any():
            return self.concluded(self.at_one_point(low))
        for _ in range(_SEARCHES):
            misjudged, bound = self.estimand.misjudged, self.audited(self.explore())
            if self.estimand.misjudged == misjudged or not self.is_auto:
                return bound
            if not self.estimand.has_calls_left():
                message = (
                    "the search missed a failure region, and max_calls left no room for another"
                )
                return replace(bound, status="stopped", message=message)
            # Its starts were ranked by wrong estimates. The optimum so far stays a known point.
            self.is_monotone, self.has_several = False, True
        message = "each search met failure regions that it had missed before; try another seed"
        return replace(bound, status="stopped", message=message)

    def admit_solver(self) -> None:
        """Refuse a back-end that cannot search, or constraints that cannot hold, at no call."""
        task = self.compiler.search(_Unknown(), self.aim)
        if (solver := self.run.solver) is not None:
            require_fit(solver, task)
            self.run.log.solvers[solver.name] = None

    def at_one_point(self, theta: Array) -> Optimum:
        return Optimum(self.estimand.afresh(theta))

    def explore(self) -> Optimum:
        """The best of the local searches, not yet audited."""
        first, is_carried = self.first_estimate(), bool(self.optima) or self.start is not None
        plan = self.estimand.screening(self.is_widest) if self.is_auto else None
        if plan is None or (self.is_monotone and not self.is_widest):
            return self.local_search(first)
        box, tried, trends = self.compiler.box(), [first.theta], None
        if not is_carried:
            found = self._screened(first, replace(plan, scattered=plan.scattered // 4))
            trends = found.trends
            for theta in found.starts(1, 0, [], box):
                first = min(self.estimate(theta), first, key=lambda e: self.aim * e.value)
                tried = [theta]
        best = self.local_search(first)
        for turn in range(_SCREENINGS):
            if self.aim * best.estimate.value == -math.inf or not self.estimand.has_calls_left():
                break
            before, found = best, self._screened(best.estimate, plan)
            tried.append(best.estimate.theta)
            is_monotone = not turn and self._is_monotone(found, trends)
            self.is_monotone = is_monotone if self.is_widest else self.is_monotone
            most = plan.starts if self.is_widest or self.has_several or not is_carried else 1
            least = plan.least_starts if is_monotone or not self.is_widest else plan.starts
            for theta in found.starts(most, 0 if turn else least, tried, box):
                if self.estimand.has_calls_left():
                    tried.append(theta)
                    best = self._better(
                        best, self.local_search(self.estimate(theta), best.estimate)
                    )
            if distance(best.estimate.theta, before.estimate.theta, box) < 2 * NEAR:
                best = self._ranked_again(best, found, plan.further, tried)
            if distance(best.estimate.theta, before.estimate.theta, box) < 2 * NEAR:
                break
            self.is_monotone, plan = False, replace(plan, scattered=plan.scattered // 2)
        return best

    def first_estimate(self) -> AnyEstimate:
        return self.estimate(admissible_start(self.compiler, self.carried()))

    def carried(self, downhill: Array | None = None) -> Array:
        """The optimum of the nearest level, moved to this cut; or else one beside the centre."""
        box = self.compiler.box()
        if self.start is not None:
            return np.clip(self.start, *box)
        theta = carry(self.space.center(), None, box, downhill)
        for level in sorted(self.optima, key=lambda level: -abs(level - self.alpha)):
            optimum, old = self.optima[level]
            theta = np.where(old[0] < old[1], carry(optimum, old, box), theta)
        return theta

    def estimate(self, theta: Array) -> AnyEstimate:
        """An estimate for the search, which is noted in case the run stops."""
        estimate = self.estimand.at(theta)
        if math.isfinite(estimate.value):
            self.offer(self.estimand.bound(estimate, self.aim))
        return estimate

    def local_search(self, estimate: AnyEstimate, best: AnyEstimate | None = None) -> Optimum:
        """From one start. It ends once it heads for the `best` optimum, or cannot reach it."""
        box, solver = self.compiler.box(), None if self.is_auto else self.run.solver
        radius = 1.0
        for step in range(_STEPS):
            if not math.isfinite(estimate.value):
                return Optimum(estimate)
            if not self.estimand.has_calls_left():
                return Optimum(estimate, "stopped", _CUT_SHORT)
            theta, outcome = self.minimise(estimate.objective, estimate.theta, radius)
            if not estimate.is_local:
                return Optimum(self.estimate(theta), outcome.status, outcome.message)
            promised = self.aim * (estimate.value - outcome.value)
            # On the widest cut, a large promise is put to the test even if it may be noise.
            tested = _LARGE * estimate.tolerance if self.is_widest and not step else math.inf
            if promised <= min(audit.least_gain(estimate, theta), tested):
                if (polled := self._polled(estimate)) is estimate:
                    return Optimum(estimate)
                estimate = polled
                continue
            if best is not None:
                behind = self.aim * (estimate.value - best.value)
                left, way = (distance(end, best.theta, box) for end in (theta, estimate.theta))
                heads_there = left < max(NEAR, way / 2)
                if behind > 0 and (heads_there or behind > 2 * promised + 3 * estimate.error):
                    return Optimum(estimate, "stopped")
            trial, move = self.estimate(theta), distance(theta, estimate.theta, box)
            gain = -self.aim * audit.rise(estimate, trial)
            if gain <= 0 and solver is not None and not solver.capabilities.tests_optimality:
                return Optimum(estimate)  # shorter moves would be a search that was not asked for
            estimate = trial if gain > 0 else estimate
            radius = move / 2.5 if gain < _POOR * promised else min(max(radius, 2 * move), 1.0)
        return Optimum(
            estimate, "stopped", f"the search over theta did not settle in {_STEPS} steps"
        )

    def audited(self, best: Optimum) -> Bound:
        """The bound at the optimum, after further searches for as long as the audit finds gains."""
        solver = self.run.solver
        for turn in range(_AUDITS):
            searched, best = best, self.confirmed(best)
            if best.status == "proved":
                return self.concluded(best)
            better = audit.better_point(
                self.estimand,
                best.estimate,
                self.compiler,
                self.aim,
                self._known(searched.estimate),
            )
            if better is None:
                return self.concluded(best)
            if not self.estimand.has_calls_left():
                return self.concluded(Optimum(better, "stopped", _CUT_SHORT))
            if self.is_auto:
                self.is_monotone, self._found = False, [*self._found, best.estimate]
                best = self.local_search(better)
            elif not turn and best.estimate.is_local and solver and solver.capabilities.gradients:
                best = self.local_search(best.estimate)  # the fresh sample is new to it
            else:
                gained = self.estimand.bound(better, self.aim).value
                return audit.beaten(self.run, self.concluded(best), gained)
        return audit.beaten(self.run, self.concluded(self.confirmed(best)), None)

    def confirmed(self, optimum: Optimum) -> Optimum:
        return replace(optimum, estimate=self.estimand.afresh(optimum.estimate.theta))

    def concluded(self, optimum: Optimum) -> Bound:
        estimate = optimum.estimate
        self.optima[self.alpha] = estimate.theta, self.compiler.box()
        self._found = [*self._found[-_KEPT:], estimate]
        self.compiler.set_theta(estimate.theta)
        bound, self.incumbent = self.estimand.bound(estimate, self.aim), None
        self.offer(bound)
        if optimum.status != "stopped":
            return bound
        return replace(bound, status="stopped", message=optimum.message)

    def task(self, objective: Objective) -> Task:
        return self.compiler.search(objective, self.aim)

    def minimise(
        self, objective: Objective, start: Array, radius: Array | float = 1.0, *, local: bool = True
    ) -> tuple[Array, Outcome]:
        """The back-end's optimum within a `radius` of the start, as a share of each range."""
        compiler = self.compiler
        compiler.set_theta(start)
        task = self.task(objective)
        # The user's own variables, which follow θ, are not confined.
        reach = np.append(radius + 0 * start, np.inf)[np.minimum(task.frame.free, len(start))]
        task.lower = np.maximum(task.lower, task.start - reach)
        task.upper = np.minimum(task.upper, task.start + reach)
        task.may_probe &= objective.cost == "cheap"  # the search's end gets an audit of its own
        if self.is_auto and objective.tolerance > _ROUGH:
            task.iterations = _ROUGH_STEPS + task.size
        is_inner = self.is_auto and self.run.solver is not None
        outcome = self.run.minimise(task, local=local, inner=is_inner)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        return compiler.load(task, outcome.x), outcome

    def _polled(self, estimate: AnyEstimate) -> AnyEstimate:
        """A compass search's step, along the axes on which the slope is lost in noise."""
        axes = self.estimand.open_axes(estimate, _POLL) if self.is_auto and self.is_widest else []
        if not axes:
            return estimate
        low, high = self.compiler.box()
        steps = _POLL * np.diag(high - low)[axes]
        thetas = np.clip(estimate.theta + np.vstack([steps, -steps]), low, high)
        trials = [self.estimate(theta) for theta in admissible(self.compiler, thetas)]
        best = min([estimate, *trials], key=lambda trial: self.aim * trial.value)
        gain = self.aim * (estimate.value - best.value)
        return best if gain > estimate.tolerance + estimate.error else estimate

    def _screened(self, near: AnyEstimate, plan: Screening) -> Screened:
        box = self.compiler.box()
        known = [carry(theta, old, box) for theta, old in self.optima.values()]
        known += [np.clip(estimate.theta, *box) for estimate in self._found[-8:]]

        def loss(thetas: Array) -> Array:
            return self.aim * self.estimand.screen(thetas, near)

        return screened(self.compiler, loss, near.theta, plan, near.tolerance, known)

    def _ranked_again(
        self, best: Optimum, found: Screened, count: int, tried: list[Array]
    ) -> Optimum:
        """The starts did not keep the screening's promise, so estimates rank its other points."""
        gain = _LARGE * best.estimate.tolerance + 2 * best.estimate.error
        for theta in found.promises(gain, count, tried, self.compiler.box()):
            if not self.estimand.has_calls_left():
                break
            tried.append(theta)
            if self.aim * ((other := self.estimate(theta)).value - best.estimate.value) < -gain:
                return self._better(best, self.local_search(other))
        return best

    def _is_monotone(self, found: Screened, elsewhere: Array | None) -> bool:
        """Whether each axis leads one way, here as at the first point that was screened."""
        trends = found.trends if elsewhere is None else found.trends * elsewhere
        is_steady = not np.isnan(trends).any() and (elsewhere is None or (trends >= 0).all())
        return bool(
            is_steady and found.is_consistent and not (found.losses < 0)[found.is_promising].any()
        )

    def _better(self, best: Optimum, other: Optimum) -> Optimum:
        is_apart = (
            distance(best.estimate.theta, other.estimate.theta, self.compiler.box()) > 2 * NEAR
        )
        self.has_several |= is_apart and other.status != "stopped"
        self._found.append(other.estimate)
        gain = -self.aim * audit.rise(best.estimate, other.estimate)
        if gain > best.estimate.tolerance or (
            gain >= 0 and best.status == "stopped" != other.status
        ):
            self._found.append(best.estimate)
            # One that ended early, beside the best, is left to the audit like any other.
            is_early = other.status == "stopped" and not other.message
            return Optimum(other.estimate) if is_early else other
        return best

    def _known(self, own: AnyEstimate) -> list[AnyEstimate]:
        """The optima that earlier searches found inside this cut."""
        low, high = box = self.compiler.box()
        inside = [e for e in self._found if ((low <= e.theta) & (e.theta <= high)).all()]
        inside = [e for e in inside if (e.theta != own.theta).any()]
        if not inside or not self.compiler.side_variables():
            return inside
        moved = admissible(self.compiler, np.array([e.theta for e in inside]))
        return [e for e in inside if any(distance(e.theta, m, box) < 1e-7 for m in moved)]


class _Unknown(Objective):
    """Stands in for the objective, while a back-end is asked whether it can take the search."""

    def values(self, thetas: Array) -> Array:
        return np.full(len(thetas), np.nan)

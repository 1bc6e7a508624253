"""The search over θ for one side of a quantity: screen, search locally, estimate afresh, audit.

Screening belongs to `auto`. A named back-end starts from the centre, or from its own optimum at
another level. Whatever differs from method to method is in the estimand.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.inputs.space import Space
from optrel.programs import audit
from optrel.programs.admissible import admissible
from optrel.programs.attained import stopped
from optrel.programs.estimand import AnyEstimate, Estimand, Optimum, Screening
from optrel.programs.program import Program, carry
from optrel.programs.run import Run
from optrel.programs.screening import NEAR, Screened, distance, screened
from optrel.programs.subproblem import Subproblem
from optrel.programs.trust_region import CUT_SHORT, LARGE, descend, polled
from optrel.results.bound import Bound, Side

_SEARCHES = 3  # of one bound, while each meets a failure region that it had missed
_AUDITS = 6
_SCREENINGS = 3
_KEPT = 20  # of the first local optima and of the latest, since each holds a sample


class Search:
    """It serves one program at all its levels. `optimum` is where the last bound was found."""

    optimum: Optimum

    def __init__(self, program: Program, estimand: Estimand[Any], *, is_auto: bool = False) -> None:
        self.cut = Subproblem(program, program.sense * estimand.direction, is_auto=is_auto)
        self.estimand = estimand
        self.forget()

    def forget(self) -> None:
        self.cut.optima = {}
        self.cut.reopen()
        self.known: list[AnyEstimate] = []  # the local optima of all levels

    def bound(self) -> Bound:
        """At the program's present level."""
        cut, estimand = self.cut, self.estimand
        estimand.admit_solver(cut)
        if cut.is_one_point:
            return self.concluded(estimand.at_one_point(cut, cut.compiler.box()[0]))
        for _ in range(_SEARCHES):
            misses, bound = estimand.misses, self.audited(self.explore())
            if estimand.misses == misses or not cut.is_auto:
                return bound
            if not estimand.has_calls_left():
                why = "the search missed a failure region, and max_calls left no room for another"
                return stopped(bound, why)
            cut.reopen()  # the estimates that ranked the starts lacked a failure region
        why = "each search met failure regions that it had missed before; try another seed"
        return stopped(bound, why)

    def explore(self) -> Optimum:
        """The best of the local searches, not yet audited."""
        cut, estimand, box = self.cut, self.estimand, self.cut.compiler.box()
        first = estimand.start(cut)
        if not (plan := cut.is_auto and estimand.screening(cut.is_widest)):
            return self._local(first)
        axes = np.less(*box) & (cut.open_axes | cut.is_widest)
        first = self._best_start(first, plan, axes) if cut.is_widest else first
        # As a rule, the optimum of the nearest level has been carried to this one's.
        is_optimum = not cut.is_widest and audit.is_stationary(first, box, cut.aim)
        best, tried = Optimum(first) if is_optimum else self._local(first), [first.theta]
        if axes.any():
            axes &= self._faces(best.estimate) != best.estimate.theta
        if cut.is_widest:
            cut.open_axes = axes & cut.enters_g
        for turn in range(_SCREENINGS if axes.any() else 0):
            if cut.aim * best.estimate.value == -math.inf or not estimand.has_calls_left():
                break
            before, found = best.estimate.theta, self._screened(best.estimate, plan, axes)
            cut.open_axes |= found.is_open & cut.is_widest
            best = self._from_starts(best, found, plan, tried, is_first=not turn)
            if distance(best.estimate.theta, before, box) < 2 * NEAR:
                break
            plan = replace(plan, scattered=plan.scattered // 2)
            axes |= np.less(*box) & cut.is_widest  # the proof was for a bound of the former size
        return polled(cut, estimand, best) if plan.further and cut.is_widest else best

    def audited(self, best: Optimum) -> Bound:
        """The bound at the optimum, after further searches for as long as the audit finds gains."""
        cut, estimand = self.cut, self.estimand
        for turn in range(_AUDITS):
            searched, best = best.estimate, estimand.confirmed(cut, best)
            if best.is_proved:
                return self.concluded(best)
            known = self._known_inside(searched)
            better = audit.better_point(estimand, best.estimate, cut.compiler, cut.aim, known)
            if better is None:
                return self.concluded(best)
            if not estimand.has_calls_left():
                return self.concluded(Optimum(better).short(CUT_SHORT))
            if cut.is_auto:
                self.known.append(best.estimate)
                best = self._local(better)
            elif not turn and best.estimate.is_local and cut.run.can.gradients:
                best = self._local(best.estimate)  # the back-end has not seen the fresh sample
            else:
                gained = estimand.attained(better, cut.aim).value
                return audit.beaten(cut.run, self.concluded(best), gained)
        return audit.beaten(cut.run, self.concluded(estimand.confirmed(cut, best)), None)

    def concluded(self, optimum: Optimum) -> Bound:
        """Of an optimum that the audit could not beat, or that is the only point of its cut."""
        cut, self.optimum = self.cut, optimum
        cut.settle_at(optimum.estimate.theta)
        self.known = [*self.known[:_KEPT], *self.known[_KEPT:][-_KEPT:], optimum.estimate]
        bound = audit.judged(self.estimand, optimum, cut.aim)
        cut.program.incumbent = None
        cut.program.offer(bound)
        return bound

    def _local(self, estimate: AnyEstimate, best: AnyEstimate | None = None) -> Optimum:
        own = self.estimand.local_search(self.cut, estimate, best)
        return own or descend(self.cut, self.estimand, estimate, best)

    def _faces(self, estimate: AnyEstimate) -> Array:
        """The best end of each axis along which the quantity is proved monotone, and else NaN."""
        cut, (low, high) = self.cut, self.cut.compiler.box()
        rises = 0 if cut.compiler.side_variables() else cut.aim * self.estimand.trends(estimate)
        return np.where(rises > 0, low, np.where(rises < 0, high, np.nan))

    def _best_start(self, first: AnyEstimate, plan: Screening, axes: Array) -> AnyEstimate:
        """On the faces that are proved best and, with no optimum to go by, after a screening."""
        cut, faces = self.cut, self._faces(first)
        if (axes & (np.abs(faces - first.theta) > 0)).any():
            first = self.estimand.noted(cut, np.where(np.isnan(faces), first.theta, faces))
        if cut.is_carried or not (axes := axes & np.isnan(faces)).any():
            return first
        found = self._screened(first, replace(plan, scattered=plan.scattered // 4), axes)
        others = [self.estimand.noted(cut, t) for t in found.starts(1, 0, [], cut.compiler.box())]
        return min([*others, first], key=lambda estimate: cut.aim * estimate.value)

    def _screened(self, near: AnyEstimate, plan: Screening, axes: Array) -> Screened:
        cut, box = self.cut, self.cut.compiler.box()
        known = [carry(theta, old, box) for theta, old in cut.nearest_optima()]
        known += [np.clip(estimate.theta, *box) for estimate in self.known[-8:]]

        known = list(np.unique(known, axis=0)) if known else known

        def loss(thetas: Array) -> Array:
            return cut.aim * self.estimand.screen(thetas, near)

        return screened(cut, loss, near.theta, plan, near.tolerance, known, axes)

    def _from_starts(
        self, best: Optimum, found: Screened, plan: Screening, tried: list[Array], is_first: bool
    ) -> Optimum:
        """The best optimum after local searches from the screened points that were not `tried`."""
        cut, estimand, box, own = self.cut, self.estimand, self.cut.compiler.box(), best.estimate
        tried.append(own.theta)
        least = plan.least_starts + int(cut.is_widest and found.is_open.any())
        for theta in found.starts(plan.starts, least * is_first, tried, box):
            if estimand.has_calls_left():
                tried.append(theta)
                best = self._better(best, self._local(estimand.noted(cut, theta), best.estimate))
        # The quick values may have ranked the points badly, so the others get estimates too.
        gain = LARGE * own.tolerance + 2 * own.error
        for theta in found.promises(gain, plan.further, tried, box):
            if (
                distance(best.estimate.theta, own.theta, box) < 2 * NEAR
                and estimand.has_calls_left()
            ):
                tried.append(theta)
                other = estimand.noted(cut, theta)
                if cut.aim * (other.value - best.estimate.value) < -gain:
                    return self._better(best, self._local(other))
        return best

    def _better(self, best: Optimum, other: Optimum) -> Optimum:
        apart = distance(best.estimate.theta, other.estimate.theta, self.cut.compiler.box())
        if self.cut.is_widest and apart > 2 * NEAR and not other.is_short:
            self.cut.open_axes |= best.estimate.theta != other.estimate.theta
        self.known.append(other.estimate)
        gain = -self.cut.aim * audit.rise(best.estimate, other.estimate)
        if gain > best.estimate.tolerance or (gain >= 0 and best.is_short and not other.is_short):
            self.known.append(best.estimate)
            # A search that was given up beside the best optimum is left to the audit.
            return Optimum(other.estimate) if other.is_short and not other.message else other
        return best

    def _known_inside(self, own: AnyEstimate) -> list[AnyEstimate]:
        """The other optima that earlier searches found inside this cut."""
        compiler = self.cut.compiler
        low, high = box = compiler.box()
        inside = [e for e in self.known if ((low <= e.theta) & (e.theta <= high)).all()]
        inside = [e for e in inside if (e.theta != own.theta).any()]
        if not inside or not compiler.side_variables():
            return inside
        moved = admissible(compiler, np.array([e.theta for e in inside]))
        return [e for e in inside if any(distance(e.theta, m, box) < 1e-7 for m in moved)]


class SearchedProgram(Program):
    """A bound that one search gives. The model holds θ and the constraints on it."""

    def __init__(self, run: Run, space: Space, side: Side, estimand: Estimand[Any]) -> None:
        extreme = "least" if (side == "lower") == (estimand.direction > 0) else "greatest"
        super().__init__(run, space, side, f"a search over theta for the {extreme} {estimand.of}")
        self.estimand, self.search = estimand, Search(self, estimand)

    def forget(self) -> None:
        super().forget()
        self.estimand.forget()
        self.search.forget()

    def optimise(self) -> Bound:
        bound = self.search.bound()
        return self.estimand.finished(self.search.cut, self.search.optimum, bound)

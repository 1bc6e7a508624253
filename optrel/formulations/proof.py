"""The proved limit of the upper bound of p_F, and the audit that comes with it.

Where the limit stays above the value, the boxes that hold it are sampled. If they really fail more
often, the search has missed something, and is told where.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError, Stopped, UnsupportedError
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import Estimator
from optrel.inputs.numbers import finite
from optrel.problem import resolved
from optrel.programs.run import Run
from optrel.proofs.branch_and_bound import LEAST, BranchAndBound
from optrel.proofs.sampling import Finding, sampled
from optrel.results.bound import Bound
from optrel.results.digits import Notation, error_of, probability_of, rounded_up
from optrel.results.verdict import PROOF

Prove: TypeAlias = float | bool | None
Again: TypeAlias = Callable[[Finding, Array], Bound]  # solves the bound anew, from a start

_FACTOR = 1.9  # that is aimed at by default, so that a value's error leaves it within 2
_TIGHT, _TIGHT_WORK = 1.25, 4e4  # a closer factor, for as long as it costs next to nothing
_WORK = 6.5e5  # of a default proof
_FIRST_AUDIT = 1e5
_MOST_FLOATS = 7e7  # which keeps the whole process under 1 GB
_TIME_SHARE = 0.3  # of what is left, that a default proof may take
_AUDITED_CELLS = 3
_MISSES = 4  # that are followed up
_SIGNIFICANT = 3.0  # standard errors
_AT_PEAK = Goal(cov=0.01, calls=40_000)


def checked(prove: Any) -> Prove:
    """None leaves the proof to the defaults, True asks for that same effort, and False for none."""
    if prove is None or isinstance(prove, bool):
        return prove
    words = {"off": False, "false": False, "auto": None, "on": True, "true": True}
    if isinstance(prove, str) and prove.strip().casefold() in words:
        return words[prove.strip().casefold()]
    if isinstance(prove, str) or finite("prove", prove) <= 1:
        raise InputError(f"prove takes a factor above 1, such as 1.5, or off; not {prove!r:.60}")
    return float(prove)


def capped(bound: Bound, limit: float) -> Bound:
    """A sampled value may pass a tight limit by chance, and then the limit is the nearer."""
    if bound.value is None:
        return bound
    ci = bound.ci and (min(bound.ci[0], limit), min(bound.ci[1], limit))
    return replace(bound, value=min(bound.value, limit), ci=ci)


class Proof:
    """Of the cut at `alpha`. With a number for `prove`, it works on until that factor is reached.

    It also tries to get below the problem's target, if the value does. Only a proof
    that `is_audit` sends the search back.
    """

    def __init__(self, run: Run, alpha: float, prove: Prove, *, is_audit: bool) -> None:
        self.run, self.alpha, self.is_audit = run, alpha, is_audit
        target = run.problem.target
        self._target = probability_of(target.index) if target and not target.eta else None
        self.factor = prove if isinstance(prove, float) else None
        self._is_asked = prove is not None
        self._search: BranchAndBound | None = None
        self._is_refused, self._ended = False, ""
        self._next_audit, self._audited = _FIRST_AUDIT, (-1, False)
        self.misses = 0  # how often the audit has shown the bound to be too low
        self.is_interrupted = False

    def begin(self, bound: Bound, again: Again | None) -> Bound:
        """The default effort. The bound is replaced if `again` is given and the audit asks."""
        with self.run.budget.sharing_time(1.0 if self.factor else _TIME_SHARE):
            return self._worked(bound, again, _WORK)

    def go_on(self, bound: Bound, again: Again | None) -> Bound:
        """All that the factor takes, within the time and the memory."""
        return self._worked(bound, again, math.inf) if self.factor else bound

    def attached(self, bound: Bound) -> Bound:
        """The bound with its limit. One that contradicts it has failed."""
        search, value, log = self._search, bound.value, self.run.log
        if search is None or value is None or not search.count:
            return bound
        limit, shown = search.limit, Notation().number
        # A sample is four deviations off once in 30,000 times.
        if value - 2.05 * (value - bound.ci[0] if bound.ci else error_of(bound)) > limit * 1.0001:
            message = (
                f"its value {shown(value)} lies above the proved limit {shown(limit)}, so it is "
                "wrong. An approximate method may cause that; with the method auto it is a fault "
                "of optrel, so please report it"
            )
            return Bound(None, "failed", calls=bound.calls, message=message)
        if self.factor and limit > self._goal(value, self.factor):
            goal, why = shown(self._goal(value, self.factor)), self._ended or "no box can be split"
            log.warn(f"The proved limit {shown(limit)} is short of the goal of {goal}: {why}.")
        log.explain(
            f"Branch and bound on {search.count:,} boxes proved that no theta at alpha "
            f"{self.alpha:g} gives a pf above {rounded_up(limit, 4)}."
        )
        details = {**bound.details, PROOF: {"boxes": search.count, "factor": self.factor}}
        return replace(capped(bound, limit), limit=limit, details=details)

    def _worked(self, bound: Bound, again: Again | None, work: float) -> Bound:
        if bound.value is None or self.is_interrupted or self._is_refused:
            return bound
        try:
            search = self._search = self._search or self._stated(bound.value)
            while bound.value is not None:
                is_going = self._refined(search, bound.value, work)
                if again and (miss := self._miss(search, bound, is_last=not is_going)):
                    self.misses += 1
                    bound = self._solved_anew(bound, miss, again)
                    self.is_interrupted = bound.message == "interrupted"
                    again = again if self.misses < _MISSES else None
                elif not is_going:
                    break
        except UnsupportedError as refusal:
            self._is_refused = True
            tell = self.run.log.warn if self._is_asked else self.run.log.explain
            tell(f"No limit is proved: {refusal}.")
        except Stopped as stop:
            self._ended = str(stop)
        except KeyboardInterrupt:
            self._ended, self.is_interrupted = "it was interrupted", True
        return bound

    def _stated(self, value: float) -> BranchAndBound:
        run, known = self.run, resolved(self.run.problem)
        if not run.evaluator.is_algebraic:
            raise UnsupportedError(
                "the limit state is a black box, and only a formula can be bounded"
            )
        if known.evidence:
            raise UnsupportedError(f"'{known.evidence[0]}' is a random set or a free p-box")
        run.budget.require()
        factor = self.factor or _TIGHT**2
        return BranchAndBound(
            run.evaluator.graph,
            run.transform,
            self.alpha,
            value,
            factor,
            math.inf if self.factor else _WORK,
        )

    def _goal(self, value: float, factor: float) -> float:
        goal = max(min(factor * value, (1 + value) / 2), LEAST)
        # The search's parts are too coarse to come much nearer than this.
        is_in_reach = self._target is not None and value * factor**0.25 < self._target
        return min(goal, self._target or 1.0) if is_in_reach else goal

    def _refined(self, search: BranchAndBound, value: float, work: float) -> bool:
        """Until the next audit is due. False once the goal is reached, or the work is at an end."""
        while True:
            factor = self.factor or (_TIGHT if search.work < _TIGHT_WORK else _FACTOR)
            goal = self._goal(value, factor)
            if (search.count and search.limit <= goal) or search.work >= work:
                return False
            if search.work >= self._next_audit:
                break
            if search.floats > _MOST_FLOATS:
                self._ended = "its boxes would have needed more than 1 GB"
                return False
            self.run.budget.require()
            if self.is_interrupted or not search.refine(goal, work):
                return False
        self._next_audit *= 3
        if search.work > 2 * _WORK and self.run.log.listener:
            self.run.log.listener(
                f"proof: pf is below {rounded_up(search.limit, 3)} after {search.count:,} boxes, "
                f"and the goal is {goal:.3g}. Ctrl-C keeps this limit."
            )
        return True

    def _miss(self, search: BranchAndBound, bound: Bound, *, is_last: bool) -> Finding | None:
        """A θ at which the boxes fail more often than the bound says."""
        seeks_peaks = is_last or search.work > _WORK  # earlier, that would take the proof's work
        if self._audited == (search.count, seeks_peaks) or self.is_interrupted:
            return None
        self._audited = search.count, seeks_peaks
        has_boxes, peaks = np.bincount(search.boxes.cell, minlength=len(search.cells)) > 0, []
        for number in np.argsort(-search.limits * has_boxes)[:_AUDITED_CELLS].tolist():
            if has_boxes[number] and search.limits[number] > 1.05 * _seen(bound):
                found = sampled(self.run, search, number, self.alpha, seeks_peaks=seeks_peaks)
                if _exceeds(found, bound):
                    return found
                peaks += [found] * bool(found.is_peak.any())
        if not peaks:
            return None
        # The boxes locate a peak well. They know its height, and the other axes, only roughly.
        theta, estimator = self._at_peak(bound, peaks[0]), Estimator(self.run)
        own = estimator.draw_until(estimator.sampler(theta, _AT_PEAK.calls, 0.02), _AT_PEAK)
        found = replace(peaks[0], theta=theta, value=own.value, error=own.error, u=peaks[0].u[:0])
        return found if _exceeds(found, bound) else None

    def _at_peak(self, bound: Bound, found: Finding) -> Array:
        """The bound's own θ, moved to the finding's along the axes on which that has a peak."""
        space = self.run.space
        at = space.searched(bound.at)
        own = [at.get(name, x) for name, x in space.named(found.theta).items()]
        return space.inside(np.where(found.is_peak, found.theta, own), self.alpha)

    def _solved_anew(self, bound: Bound, miss: Finding, again: Again) -> Bound:
        """The bound by a new search, or else the value that the boxes showed, as `stopped`."""
        self.run.log.explain(
            "The proof's boxes showed failures that the search had missed, and it began anew."
        )
        bound = again(miss, start := self._at_peak(bound, miss))
        if _exceeds(miss, bound, 1.0) and bound.is_complete and (start != miss.theta).any():
            bound = max(again(miss, miss.theta), bound, key=lambda own: own.value or 0.0)
        if not (bound.is_complete and _exceeds(miss, bound, 5.0)):
            return bound
        message = "the proof's boxes hold this probability, and the search could not follow it"
        at = self.run.space.named(miss.theta)
        return Bound(miss.value, "stopped", at, calls=bound.calls, message=message)


def _seen(bound: Bound) -> float:
    """The value, or 0 where it only says that no sample failed."""
    return 0.0 if bound.ci and not bound.ci[0] else bound.value or 0.0


def _exceeds(found: Finding, bound: Bound, errors: float = _SIGNIFICANT) -> bool:
    value = _seen(bound)
    error = math.hypot(error_of(bound) / 1.96 * bool(value), found.error)
    return found.value > 1.01 * value + errors * error

"""The sweep over levels: the cautious bound, then the core, then the rest."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from scipy.special import ndtri

from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped
from optrel.formulations.proof import Again, Proof, capped
from optrel.methods.base import Analysis
from optrel.programs import audit
from optrel.programs.program import attempt
from optrel.proofs.sampling import Finding
from optrel.results.bound import SIDES, Bound, Cut, Side

Place = tuple[float, Side]

_FAIR_SHARES = 4  # under a time limit, a bound may take so many times its share while others wait
_FALSE_ALARMS = 0.1  # the chance that noise alone sets some two bounds of a sweep out of order


def order(alphas: Sequence[float], sides: Sequence[Side]) -> list[Place]:
    """The bounds in the order in which they are solved. `sides` has the cautious one first."""
    widest, *inner = sorted(alphas)
    first = [(widest, sides[0]), *((core, side) for core in inner[-1:] for side in sides)]
    # One side after the other, so that each level starts from its neighbour's design points.
    rest = [(alpha, side) for side in sides for alpha in inner[-2::-1]]
    return list(dict.fromkeys([*first, (widest, sides[-1]), *rest]))


def sweep(
    analysis: Analysis,
    alphas: Sequence[float],
    progress: Callable[[int, int], None],
    sides: Sequence[Side] = SIDES,
    proof: Proof | None = None,
) -> list[Cut]:
    """Nested cuts at the given levels, rising in alpha. A side that is not wanted is None.

    A `proof` audits the cautious bound before the others are solved, and goes on after them.
    """
    analysis.sides = tuple(sides)
    state = _Sweep(analysis, order(alphas, sides), proof)
    state.solve_all(alphas, progress)
    state.finish_proof()
    # From the core outward, so that a mended level can show up the next.
    for place in sorted(state.bounds, key=lambda place: -place[0]):
        state.nest(place)
    found: Any = state.bounds
    cuts = [Cut(alpha, *(found.get((alpha, side)) for side in SIDES)) for alpha in sorted(alphas)]
    if not state.is_interrupted:
        with contextlib.suppress(Stopped, BoundFailed, KeyboardInterrupt):
            cuts = analysis.finish(cuts)
    if proof:
        cuts[0] = replace(cuts[0], upper=proof.attached(cuts[0].upper))
        if (limit := cuts[0].upper.limit) is not None:  # it holds for every cut inside, too
            own: Any = [{s: capped(b, limit) for s, b in cut.bounds.items()} for cut in cuts]
            cuts = [replace(cut, **bounds) for cut, bounds in zip(cuts, own, strict=True)]
    return cuts


class _Sweep:
    def __init__(self, analysis: Analysis, places: list[Place], proof: Proof | None) -> None:
        self.proof = proof
        self.analysis, self.places, self.budget = analysis, places, analysis.run.budget
        self.bounds: dict[Place, Bound] = {}
        self.is_interrupted = False

    def solve_all(self, alphas: Sequence[float], progress: Callable[[int, int], None]) -> None:
        total, postponed = len(self.places), []
        progress(0, total)

        def prepare() -> Bound:
            self.analysis.prepare(alphas)
            return ready

        ready = Bound(None, "stopped")
        prepared, self.is_interrupted = attempt(prepare, lambda: None)
        for done, place in enumerate(self.places):
            if prepared is not ready:
                self.bounds[place] = replace(prepared, calls=self.budget.calls * (not done))
            elif self.is_interrupted:
                self.bounds[place] = Bound(None, "stopped", message="interrupted")
            else:
                with self.budget.sharing_time(min(_FAIR_SHARES / (total - done), 1) if done else 1):
                    self.bounds[place] = self._solved(place, self._neighbour(place))
                    postponed += [place] * (self.budget.seconds_left <= 0)
                if self.proof and not done:
                    self._prove(self.proof.begin)
            progress(done + 1, total)
        for place in postponed:
            if self.bounds[place].status == "stopped" and self._may_go_on():
                self._solve_again(place, self.bounds[place].at or None)

    def finish_proof(self) -> None:
        if proof := self.proof:
            misses = proof.misses
            self._prove(proof.go_on)
            for place in self.places[1:] if proof.misses > misses else ():
                if self._may_go_on():
                    self._solve_again(place, None)

    def _prove(self, work: Callable[[Bound, Again | None], Bound]) -> None:
        place, run, proof = self.places[0], self.analysis.run, self.proof
        assert proof is not None

        def again(miss: Finding, start: Array) -> Bound:
            self.analysis.learn(miss.theta, miss.clouds(run.rng))
            found = self._solved(place, run.space.named(start))
            return found if found.value is not None or found.status == "failed" else old

        if not self.is_interrupted:
            old, before = self.bounds[place], self.budget.calls
            bound = work(old, again if proof.is_audit else None)
            self.bounds[place] = replace(bound, calls=old.calls + self.budget.calls - before)
            self.is_interrupted |= proof.is_interrupted

    def nest(self, place: Place) -> None:
        """Give the bound any value that was attained inside its cut and goes further."""
        run, bound, best = self.analysis.run, self.bounds[place], self._best_inside(place)
        if bound.status == "failed" or best is bound:
            return
        if best is None:
            self.bounds[place] = replace(bound, status="failed")
            return
        if bound.value is None:
            message = f"{bound.message}: it was not searched, and has a value from inside its cut"
            own = Bound(best.value, "stopped", best.at, calls=bound.calls, message=message)
            self.bounds[place] = replace(own, message=bound.message) if self.is_interrupted else own
            return
        if bound.status != "stopped" and self._differ(bound, best):
            if run.can.gradients and self._may_go_on():
                self._solve_again(place, best.at)
                bound, best = self.bounds[place], self._best_inside(place) or best
            if bound.status != "stopped" and self._differ(bound, best):
                bound = audit.beaten(run, replace(bound, limit=None), best.value)
        limit = bound.limit
        if (
            limit is not None
            and best.value is not None
            and _sense(place) * (best.value - limit) < 0
        ):
            limit = best.value  # within the solver's tolerance, the limit gives way
        kept: dict[str, Any] = {key: getattr(bound, key) for key in ("status", "calls", "message")}
        ci = best.ci if bound.status != "stopped" or best is bound else None
        self.bounds[place] = replace(best, limit=limit, ci=ci, **kept)

    def _solved(self, place: Place, start: Any) -> Bound:
        before, work = self.budget.calls, partial(self.analysis.bound, *place, start)
        bound, self.is_interrupted = attempt(work, partial(self.analysis.so_far, place[1]))
        return replace(bound, calls=self.budget.calls - before)

    def _solve_again(self, place: Place, start: Any) -> None:
        old, new = self.bounds[place], self._solved(place, start)
        self.bounds[place] = replace(old if new.value is None else new, calls=old.calls + new.calls)

    def _neighbour(self, place: Place) -> Any:
        """Where a neighbouring problem has this bound, if the run was told of one."""
        is_widest = place[0] == self.places[0][0]
        return (self.analysis.run.starts.get(place[1]) or None) if is_widest else None

    def _may_go_on(self) -> bool:
        return (
            not (self.is_interrupted or self.budget.ran_out_of_calls)
            and self.budget.seconds_left > 0
        )

    def _best_inside(self, place: Place) -> Bound | None:
        inside = [self.bounds[place], *(b for p, b in self.bounds.items() if p[0] >= place[0])]
        known = [(_sense(place) * b.value, i) for i, b in enumerate(inside) if b.value is not None]
        return inside[min(known)[1]] if known else None

    def _differ(self, bound: Bound, other: Bound) -> bool:
        """Whether two values differ by more than their errors."""
        if bound.value == other.value or bound.value is None or other.value is None:
            return False
        values = [abs(b.value) for b in self.bounds.values() if b.value and math.isfinite(b.value)]
        size = min(abs(bound.value), abs(other.value)) + _floor(bound, values)
        widths = [(b.ci[1] - b.ci[0]) / 2 for b in (bound, other) if b.ci]
        errors = -ndtri(_FALSE_ALARMS / max(len(self.bounds), 20))  # Bonferroni's rule
        slack = errors / 1.96 * math.hypot(*widths) + self.analysis.accuracy * size
        return abs(bound.value - other.value) > slack


def _sense(place: Place) -> int:
    return 1 if place[1] == "lower" else -1


def _floor(bound: Bound, sizes: list[float]) -> float:
    """Near zero, a value is known no better than to a small share of the others."""
    return 0.0 if bound.ci else 1e-6 * max(sizes, default=0.0)

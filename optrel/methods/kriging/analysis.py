"""Adaptive kriging: one surrogate, refined for all the bounds together.

It follows AK-MCS (Echard, Gayton and Lemaire, 2011), with calls in batches, where the intervals
of the bounds are widest. Real calls then test it, before any bound counts as converged.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped, UnsupportedError
from optrel.methods.base import Analysis
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.quantity import Predictor, Quantity
from optrel.methods.kriging.search import Assessment, SurrogateProgram
from optrel.methods.kriging.surrogate import Surrogate
from optrel.methods.kriging.validation import Place, Validation
from optrel.programs.attained import stopped
from optrel.results.bound import Bound, Cut, Side
from optrel.results.digits import error_of

MOST_INPUTS = 50
MOST_POINTS = 1000  # the work of a fit grows with their cube
_GROWTH = 0.16  # of the points so far, in each batch
_SAFE = 0.85  # the excess at which a quick assessment leaves room for the final one
_NEAR = 20  # the excess below which a design point is worth a scan of the ranges
_DECIDED = 4  # a bound so many errors away from the target is known well enough
_RESERVE = 110  # of the last calls, which go to the surrogate's test first
_FEW = 40  # calls in all, which are better spent on the value than on its test
_CAUTIOUS_SHARE = 0.05  # of the calls: the last, which only the cautious bound may take
_UNTESTED = (
    "The work ended before the surrogate was tested far from its points: it may have missed a "
    "region that matters, and the bounds may be too narrow. Allow more calls or more time."
)


class Adaptive(Analysis):
    """A few levels are watched from the start, and any other once it has been found wanting.

    A `surrogate` of the same g, over the same inputs, may be handed over with its calls. A bound
    that lies far from a `target` needs no narrow interval. A preview makes no tests.
    """

    def __init__(
        self,
        quantity: Quantity,
        surrogate: Surrogate | None = None,
        target: float | None = None,
        *,
        is_preview: bool = False,
    ) -> None:
        super().__init__(quantity.run, "adaptive")
        self.quantity, self.options, self.surrogate = quantity, quantity.options, surrogate
        self._inputs = len(self.run.evaluator.used)
        if self._inputs > MOST_INPUTS:
            raise UnsupportedError(
                f"the method adaptive takes at most {MOST_INPUTS} inputs, and the limit state has "
                f"{self._inputs}"
            )
        self._widest = math.inf if surrogate is None else 0.0  # that its first points cover
        self._validation = Validation(surrogate, is_passed=is_preview) if surrogate else None
        self._target = target
        self._kept = 0  # 1 while a call is kept back for the worst design point
        self._is_preview, self._is_cut_off = is_preview, False
        self._found: dict[Place, Assessment] = {}
        self._bounds: dict[tuple[float, Side], Bound] = {}

    def program(self, side: Side) -> SurrogateProgram:
        return SurrogateProgram(self.quantity, side, lambda own: self.settle([(own.alpha, own)])[0])

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        if not self._bounds:
            is_wanted = self.quantity.cautious in self.sides and not self._is_preview
            self._kept = int(is_wanted and self.run.budget.calls_left > 1)
            searches = [self.moved(self.alphas[0], end) for end in self.sides]
            places = [
                (a, s) for a in self.alphas for s in searches if isinstance(s, SurrogateProgram)
            ]
            try:
                bounds = self.settle(places)
            except BoundFailed as failure:
                bounds = [Bound(None, "failed", message=str(failure))] * len(places)
            self._bounds = {
                (a, s.side): bound for (a, s), bound in zip(places, bounds, strict=True)
            }
        return self._bounds.get((alpha, side)) or super().bound(alpha, side, start)

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        """Give the cautious bound its design point, and the real value of g there."""
        side = self.quantity.cautious
        if side is None or (bound := cuts[0].bounds.get(side)) is None:
            return super().finish(cuts)
        bound, x = self._located(bound)
        is_wanted = self._kept and not self._is_cut_off
        with suppress(Stopped):
            if is_wanted and len(x) and math.isfinite(g := float(self.run.evaluator(x)[0])):
                bound = replace(bound, details={**bound.details, "real_g": g})
        changed: dict[str, Any] = {side: bound}
        self._kept = 0
        return super().finish([replace(cuts[0], **changed), *cuts[1:]])

    def described(self, bound: Bound) -> Bound:
        for predictor, theta, _ in self._origins(bound):
            return predictor.described(bound, theta)
        return bound

    def _located(self, bound: Bound) -> tuple[Bound, Array]:
        """The bound with its design point, and that point's inputs as a row, if it has one."""
        for predictor, theta, point in self._origins(bound):
            bound, q = predictor.located(bound, theta, point)
            return bound, self.quantity.inputs(q[None], theta)
        return bound, np.empty(0)

    def _origins(self, bound: Bound) -> list[tuple[Predictor, Array, Array]]:
        """What predicted this bound, at which θ, and with which design point."""
        return [
            (search.predictors[alpha], found.theta, found.prediction.point)
            for (alpha, search), found in self._found.items()
            if (found.bound.at, found.bound.value) == (bound.at, bound.value)
            if found.prediction.point is not None
        ]

    def settle(self, places: list[Place]) -> list[Bound]:
        """The bound of each search at its level. The levels rise."""
        self._found, enough = {}, 1.0
        try:
            first = places[0][1]
            first.estimand.admit_solver(first.search.cut)
            validation = self._started(places[0][0])
            shortfall = self._refine(validation, places)
            enough = 1.0 if validation.is_passed else -1.0
        except (Stopped, KeyboardInterrupt) as stop:
            shortfall, enough, self._is_cut_off = str(stop) or "interrupted", -1.0, True
        if self._found and not (self._validation and self._validation.is_passed):
            self.run.log.warn(_UNTESTED)
        bounds = [Bound(None, "stopped", message=shortfall)] * len(places)
        for i, place in enumerate(places):
            if found := self._found.get(place):
                is_short = found.excess > enough and found.bound.value is not None
                bounds[i] = stopped(found.bound, shortfall) if is_short else found.bound
        return bounds

    def _started(self, alpha: float) -> Validation:
        """Call g at first points that are spread over the region of this level."""
        quantity, budget, surrogate = self.quantity, self.run.budget, self.surrogate
        if surrogate is None:
            typical = quantity.spread(0, 500)  # so that its scales suit any level that may follow
            least = quantity.least(typical)
            surrogate = Surrogate(self.run, typical, least, quantity.is_about_sign)
        if alpha < self._widest or self._validation is None:
            budget.require(1)
            wanted = min(2 * self._inputs + 8, max(self._inputs + 2, budget.calls_left / 2))
            room = min(budget.calls_left - self._kept, MOST_POINTS)
            count = int(min(max(wanted, self.options.batch), room))
            centre = quantity.inputs(np.zeros((1, quantity.size)), quantity.space.center()[None])
            first = centre[surrogate.tried :]
            # The most remote of a few times as many lie evenly, and not all at the very edge.
            others = surrogate.remote(quantity.spread(alpha, 3 * count), count - len(first), first)
            surrogate.learn(np.vstack([first, others]))
            self.surrogate, self._widest = surrogate, alpha
            self._validation = Validation(surrogate)
        return self._validation

    def _refine(self, validation: Validation, places: list[Place]) -> str:
        """Leave a final assessment of each place. Say why, if the work ended early."""
        surrogate, levels = validation.surrogate, sorted({alpha for alpha, _ in places})
        chosen = {levels[0], levels[len(levels) // 2], levels[-1]}
        watched = [place for place in places if place[0] in chosen]
        cautious, total = places[0], surrogate.tried + self._room(surrogate)
        wanting, is_late, spare = dict[Place, Assessment](), False, int(total * _CAUTIOUS_SHARE)
        while (room := self._room(surrogate)) > 0:
            had, is_final = self.run.budget.seconds_left, room <= spare
            # Those that had settled wait for the others.
            due = [place for place in watched if place in wanting]
            wanting = self._wanting(surrogate, due, final=False)
            if not wanting or (cautious not in due and room < total / 2):
                rest = [place for place in watched if place not in due]
                wanting |= self._wanting(surrogate, rest[:1] if wanting else rest, final=False)
            # What is left of a time limit goes to a final look, so that each level has a value.
            left = self.run.budget.seconds_left
            if is_late := left < 3 * (had - left) * len(places) / len(watched):
                break
            # A bound that will not settle must not leave those that have untested.
            is_due = not wanting or (room <= min(_RESERVE, total * 0.4) and total > _FEW)
            # A dip that came to light late would undo the work, so the ranges are scanned early.
            is_near = self._found[cautious].excess < _NEAR or surrogate.tried > total / 5
            if not validation.has_scanned and (is_due or (is_near and room > _RESERVE)):
                validation.scan(cautious, self._found[cautious], room)
                if self._room(surrogate) < room:
                    continue
            if is_due and not validation.is_passed:
                validation.next({place: self._found[place] for place in watched}, room)
                continue
            if not wanting or (is_final and cautious not in wanting):
                wanting = self._wanting(surrogate, places, final=True)
                if not wanting or (is_final and cautious not in wanting):
                    return self._unsettled(surrogate)
                watched += [place for place in wanting if place not in watched][:3]
            # The cautious bound gets half of a batch or more, and all of the last calls.
            shares = {place: min(own.excess, 4) ** 2 for place, own in wanting.items()}
            if cautious in shares:
                shares = {cautious: 1.0} if is_final else shares | {cautious: sum(shares.values())}
            parts = [wanting[place].candidates.scaled(shares[place]) for place in shares]
            count = self._batch(surrogate, room if is_final else room - spare)
            if not len(x := surrogate.proposals(Candidates.joined(parts), count)):
                self._wanting(surrogate, places, final=True)
                return "further calls would not narrow the interval; the model may be noisy"
            surrogate.learn(x)
        with surrogate.widened(1 if validation.is_passed else 2):
            self._wanting(surrogate, places, final=True)
        if is_late:
            return str(self.run.budget.out_of_time())
        return self._unsettled(surrogate)

    def _unsettled(self, surrogate: Surrogate) -> str:
        try:
            self.run.budget.require(1 + self._kept)
        except Stopped as stop:
            return str(stop)
        more = "; max_calls allows more" * (surrogate.tried < MOST_POINTS)
        return f"the surrogate has not settled after {surrogate.tried} points{more}"

    def _batch(self, surrogate: Surrogate, room: int) -> int:
        return min(room, max(self.options.batch, round(_GROWTH * surrogate.tried)))

    def _room(self, surrogate: Surrogate) -> int:
        budget = self.run.budget
        budget.require()
        most = 300 + 10 * self._inputs if budget.max_calls is None else MOST_POINTS
        return int(min(most - surrogate.tried, budget.calls_left - self._kept))

    def _is_decided(self, bound: Bound) -> bool:
        if self._target is None or bound.value is None:
            return False
        return _DECIDED * error_of(bound) < abs(bound.value - self._target)

    def _wanting(
        self, surrogate: Surrogate, places: list[Place], *, final: bool
    ) -> dict[Place, Assessment]:
        """Assess the places, and give those whose intervals are too wide, the widest first."""
        wanting, single = dict[Place, Assessment](), dict[float, Place]()
        for alpha, search in places:
            if twin := single.get(alpha):
                self._found[alpha, search] = self._found[twin]
                search.predictors[alpha] = twin[1].predictors[alpha]
                continue
            found = search.assess(surrogate, alpha, final=final)
            if self._is_decided(found.bound):
                found = replace(found, excess=0.0)
            self._found[alpha, search] = found
            if found.excess > (1 if final else _SAFE):
                wanting[alpha, search] = found
            if not np.less(*search.compiler.box()).any():
                single[alpha] = alpha, search
        return dict(sorted(wanting.items(), key=lambda pair: -pair[1].excess))

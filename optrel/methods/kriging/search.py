"""The bounds of one side on the surrogate, and how far its error can move each of them.

Two searches over θ serve a bound. One is on the surrogate's mean. The other is on the end of its
band that would widen the bound, as a confidence-bound rule does in Bayesian optimisation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from optrel.arrays import Array
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.quantity import OnSurrogate, Prediction, Predictor, Quantity
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs import audit
from optrel.programs.attained import Attained
from optrel.programs.estimand import Optimum, Screening
from optrel.programs.screening import distance
from optrel.programs.search import Search, SearchedProgram
from optrel.results.bound import Bound, Side

_LEAST_ARM = 0.3  # of the tolerance
_NEARLY = 3.0  # up to this excess, it is worth asking whether another θ may hold the bound
_SLACK = 4  # times the least gain that matters, in a search that only guides the calls
_ELSEWHERE = 0.02  # of a range


@dataclass(frozen=True)
class Assessment:
    """`excess` is the longer arm of the bound's interval over the tolerance: 1 or less will do."""

    bound: Bound
    theta: Array
    excess: float
    prediction: Prediction
    candidates: Candidates


class SurrogateProgram(SearchedProgram):
    """`settle` refines the surrogate until the bound at one level is known.

    The searches that only guide the calls are `auto`'s. A named back-end finds the reported θ.
    """

    estimand: OnSurrogate

    def __init__(
        self, quantity: Quantity, side: Side, settle: Callable[["SurrogateProgram"], Bound]
    ) -> None:
        super().__init__(quantity.run, quantity.space, side, OnSurrogate(quantity))
        self.quantity, self._settle, self._rounds = quantity, settle, 0
        self.predictors: dict[float, Predictor] = {}  # by level
        self._on_mean, self._on_band = (Search(self, self.estimand, is_auto=True) for _ in range(2))

    def optimise(self) -> Bound:
        self.widest = self.alpha
        return self._settle(self)

    def offer(self, bound: Bound) -> None:
        """A value that the surrogate had on the way is not one that was attained."""
        if bound.ci:
            super().offer(bound)

    def assess(self, surrogate: Surrogate, alpha: float, *, final: bool) -> Assessment:
        """Find the bound anew. Only a `final` one is audited, and sampled in full."""
        self.move_to(alpha)
        self._rounds += self.search.cut.is_widest
        if alpha not in self.predictors:
            self.predictors[alpha] = self.quantity.predictor(surrogate, alpha)
        predictor, (low, high) = self.predictors[alpha], self.compiler.box()
        theta, searched, is_one_point = low, Attained(None).unaudited(), not (low < high).any()
        if not is_one_point:
            best = self._guided(0, final=final)
            theta, searched = self._reported(best) if final else (best.estimate.theta, searched)
        elif final:
            searched = replace(searched, status=audit.status_of())  # there is no other θ
        predictions = [predictor.predict(theta, precisely=final)]
        found = self._assessment(theta, predictions, searched)
        if self.run.is_auto and not is_one_point and (final or found.excess < _NEARLY):
            band_optimum = self.band_optimum(alpha, final=final and found.excess < _NEARLY)
            if distance(band_optimum, theta, (low, high)) > _ELSEWHERE:
                predictions.append(predictor.predict(band_optimum, precisely=final))
                found = self._assessment(theta, predictions, searched)
                parts = [own.scaled(1) for own in (found.candidates, *predictor.contenders)]
                found = replace(found, candidates=Candidates.joined(parts))
        self.compiler.set_theta(theta)
        if final:
            self.offer(found.bound)
        return found

    def band_optimum(self, alpha: float, *, final: bool = True) -> Array:
        """The θ at which the band allows the widest bound."""
        self.move_to(alpha)
        return self._guided(-int(self.sense), final=final).estimate.theta

    def _guided(self, shift: int, *, final: bool) -> Optimum:
        search, is_widest = self._on_band if shift else self._on_mean, self.search.cut.is_widest
        plan: Screening | None = self.quantity.widest if is_widest else self.quantity.inner
        if not final:  # it only guides the next calls, and the next round goes on from there
            is_due = plan and ((shift and is_widest) or self._rounds % 3 == 1)
            plan = replace(plan, starts=1) if plan and is_due else None
        self.estimand.use(self.predictors[self.alpha], shift, plan, 1 if final else _SLACK)
        own = self._on_mean.cut.optima.get(self.alpha)
        self.start, search.known = own[0] if own else None, []
        best = search.explore()
        search.cut.settle_at(best.estimate.theta)
        return best

    def _reported(self, best: Optimum) -> tuple[Array, Bound]:
        search = self._on_mean
        if not self.run.is_auto:
            search, self.start, self.search.known = self.search, None, [best.estimate]
            best = search.explore()
        bound = search.audited(best)
        return search.optimum.estimate.theta, bound

    def _assessment(
        self, theta: Array, predictions: list[Prediction], searched: Bound
    ) -> Assessment:
        own, pick = predictions[0], min if self.side == "lower" else max
        low, high = pick(p.low for p in predictions), pick(p.high for p in predictions)
        (floor, ceiling), allowed = self.quantity.limits, self.quantity.options.tolerance * own.size
        # The process knows nothing of the searches' errors, and too little of a kink at the bound.
        least = _LEAST_ARM * allowed
        low, high = (
            max(min(low, own.value - least), floor),
            min(max(high, own.value + least), ceiling),
        )
        arm = max(abs(end - own.value) if end != own.value else 0.0 for end in (low, high))
        parts = [p.candidates.scaled(min(p.high - p.low, 1e100)) for p in predictions]
        if own.is_refusal:
            bound, arm = Bound(None, "failed", message=own.message), 0.0
        else:
            bound = replace(
                searched,
                value=own.value,
                at=self.space.named(theta),
                ci=(max(low - own.noise, floor), min(high + own.noise, ceiling)),
                point=None if own.point is None else self.quantity.named(own.point, theta),
                message=searched.message or own.message,
            )
        excess = arm and min(arm / allowed, 1e6)
        return Assessment(bound, theta, excess, own, Candidates.joined(parts))

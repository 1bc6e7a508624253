"""How far the bounds of p_F would narrow, were one imprecise quantity known exactly."""

import math
from collections.abc import Callable
from dataclasses import replace

from scipy.special import ndtr

from optrel.formulations.sweep import sweep
from optrel.methods.sensitivity import measures
from optrel.methods.sensitivity.analysis import FirstOrder, Linearisation
from optrel.methods.sensitivity.program import SlopeProgram
from optrel.results.bound import Bound, Cut, Side
from optrel.results.sensitivity_table import Narrowing


class _Pinched(FirstOrder):
    """The bounds of β, with some of θ held at given values."""

    def __init__(self, linearisation: Linearisation, known: dict[str, float]) -> None:
        super().__init__(linearisation, measures.index())
        self.known = known

    def program(self, side: Side) -> SlopeProgram:
        program = super().program(side)
        for name, value in self.known.items():
            program.model.theta[name].fix(value)
        return program


class Pinching:
    """Each quantity that has a width at `alpha` is fixed in turn, at the middle of its core."""

    def __init__(self, linearisation: Linearisation, alpha: float) -> None:
        self.linearisation, self.alpha = linearisation, alpha
        space = linearisation.run.space
        low, high = space.box(alpha)
        middles = space.named(space.center())
        self._known = [
            {n: middles[n]} for n in space.names if low[space.index[n]] < high[space.index[n]]
        ]
        self.count = 1 + len(self._known)

    def rank(self, report: Callable[[int], None]) -> tuple[Cut | None, list[Narrowing]]:
        """FORM's bounds of p_F, and each quantity's narrowing, the greatest first."""
        cuts: list[Cut] = []
        for known in [{}, *self._known]:
            cuts += sweep(_Pinched(self.linearisation, known), [self.alpha], lambda *_: None)
            report(len(cuts))
            if "interrupted" in (cuts[-1].lower.message, cuts[-1].upper.message):
                return None, []
        whole = Cut(self.alpha, _widest(cuts, "lower"), _widest(cuts, "upper"))
        rows = [
            Narrowing(name, value, _probability(cut), _share(cut, whole))
            for known, cut in zip(self._known, cuts[1:], strict=True)
            for name, value in known.items()
        ]
        rows.sort(
            key=lambda row: (row.share is None, -(row.share or 0), row.bounds.upper.value or 0)
        )
        return _probability(whole), rows


def _widest(cuts: list[Cut], side: Side) -> Bound:
    """The first cut's bound, unless a pinched one goes further: that lies in the same cut."""
    own, sense = getattr(cuts[0], side), 1 if side == "lower" else -1
    if own.value is None or own.limit is not None:
        return own
    bounds = (getattr(cut, side) for cut in cuts)
    best = min((b for b in bounds if b.value is not None), key=lambda b: sense * b.value)
    return replace(best, status=own.status)


def _share(cut: Cut, whole: Cut) -> float | None:
    ends = [
        b.value for b in (cut.lower, cut.upper, whole.lower, whole.upper) if b.value is not None
    ]
    if len(ends) < 4 or not all(map(math.isfinite, ends)):
        return None
    return max(0.0, 1 - (ends[1] - ends[0]) / (ends[3] - ends[2])) if ends[2] < ends[3] else 0.0


def _probability(cut: Cut) -> Cut:
    """The bounds of Φ(−β), from those of β."""

    def turned(bound: Bound) -> Bound:
        value, limit = (None if x is None else float(ndtr(-x)) for x in (bound.value, bound.limit))
        return replace(bound, value=value, limit=limit)

    return Cut(cut.alpha, turned(cut.upper), turned(cut.lower))

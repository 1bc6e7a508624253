"""How far the bounds of p_F would narrow, were one imprecise quantity known exactly."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from optrel.formulations.sweep import sweep
from optrel.inputs.fits.quantities import Coordinate
from optrel.inputs.sets.fuzzy import Interval
from optrel.inputs.space import Imprecise, Space
from optrel.methods.sensitivity import measures
from optrel.methods.sensitivity.analysis import FirstOrder, Linearisation
from optrel.methods.sensitivity.program import SlopeProgram
from optrel.results.bound import Bound, Cut, Side
from optrel.results.sensitivity_table import Narrowing


class _Pinched(FirstOrder):
    """The bounds of β, with some of θ held at given values, or in `narrower` sets."""

    def __init__(
        self,
        linearisation: Linearisation,
        known: Mapping[str, float],
        narrower: Mapping[str, Imprecise],
    ) -> None:
        super().__init__(linearisation, measures.index())
        self.known, self.space = known, self.space.with_sets(narrower)

    def program(self, side: Side) -> SlopeProgram:
        program = super().program(side)
        for name, value in self.known.items():
            program.model.theta[name].fix(value)
        return program


class Pinching:
    """Each quantity that has a width at `alpha` is fixed in turn, at the middle of its core.

    A variable that was fitted to data is fixed as a whole, at its estimates. It is also given
    twice as many tests, which scatter as those at hand do.
    """

    def __init__(self, linearisation: Linearisation, alpha: float) -> None:
        self.linearisation, self.alpha = linearisation, alpha
        self._space = space = linearisation.run.space
        is_wide = space.named(np.less(*space.box(alpha)))
        fitted = {name for names in space.groups.values() for name in names}
        self._singles = [name for name in space.names if is_wide[name] and name not in fitted]
        self._fits = [name for name, own in space.groups.items() if is_wide[own[0]]]
        self.count = 1 + len(self._singles) + 2 * len(self._fits)

    def rank(self, report: Callable[[int], None]) -> tuple[Cut | None, list[Narrowing]]:
        """FORM's bounds of p_F, and each quantity's narrowing, the greatest first."""
        space, transform = self._space, self.linearisation.run.transform
        middles = space.named(space.center())
        cases: list[tuple[dict[str, float], dict[str, Imprecise]]]
        cases = [({}, {}), *(({name: middles[name]}, {}) for name in self._singles)]
        cases += [({}, self._exact(name)) for name in self._fits]
        cases += [({}, self._doubled(name)) for name in self._fits]
        cuts: list[Cut] = []
        for known, narrower in cases:
            pinched = _Pinched(self.linearisation, known, narrower)
            cuts += sweep(pinched, [self.alpha], lambda *_: None)
            report(len(cuts))
            if "interrupted" in (cuts[-1].lower.message, cuts[-1].upper.message):
                return None, []
        whole = Cut(self.alpha, _widest(cuts, "lower"), _widest(cuts, "upper"))
        medians = transform.to_x(np.zeros(len(transform.random)), space.center()).tolist()
        values = dict(zip(transform.inputs, medians, strict=True)) | middles
        names = [*self._singles, *self._fits]
        doubled = dict(zip(self._fits, cuts[1 + len(names) :], strict=True))
        rows = [
            Narrowing(
                name,
                values[name],
                _probability(cut, space),
                _share(cut, whole),
                _share(doubled[name], whole) if name in doubled else None,
            )
            for name, cut in zip(names, cuts[1:], strict=False)
        ]
        rows.sort(
            key=lambda row: (row.share is None, -(row.share or 0), row.bounds.upper.value or 0)
        )
        return _probability(whole, space), rows

    def _exact(self, variable: str) -> dict[str, Imprecise]:
        middles = self._space.named(self._space.center())
        return {n: Interval(middles[n], middles[n]) for n in self._space.groups[variable]}

    def _doubled(self, variable: str) -> dict[str, Imprecise]:
        return Coordinate.all_of(self._space.regions[variable].repeated(2), variable)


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


def _probability(cut: Cut, space: Space) -> Cut:
    """The bounds of Φ(−β), from those of β."""

    def turned(bound: Bound) -> Bound:
        value, limit = (None if x is None else float(ndtr(-x)) for x in (bound.value, bound.limit))
        return replace(bound, value=value, limit=limit, at=space.stated(bound.at))

    return Cut(cut.alpha, turned(cut.upper), turned(cut.lower))

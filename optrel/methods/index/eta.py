"""η over all levels, and the level at which it falls below one (Xia et al., 2023)."""

import math

from optrel.estimators.design_points.geometry import convex_sets
from optrel.methods.base import Analysis
from optrel.methods.index.analysis import IndexAnalysis
from optrel.programs.run import Run
from optrel.results.bound import Cut

_ONE = 1 - 1e-8  # an index of exactly 1 may be rounded to just below it


class BelowOne(Analysis):
    """Adds `alpha_below_one`: the largest α at which η can fall below 1, or None."""

    def is_exact(self) -> bool:
        """Whether further levels cost little and are precise."""
        return False

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        if "lower" in self.sides and all(cut.lower.is_complete for cut in cuts):
            known = {cut.alpha: cut.lower.value for cut in cuts if cut.lower.value is not None}
            self.run.log.observer = None
            self.run.log.details["alpha_below_one"] = self._last_level_below_one(known)
        return cuts

    def _last_level_below_one(self, known: dict[float, float]) -> float | None:
        """The lower bound rises with α, so false position finds where it passes 1."""
        if not self.run.space.is_fuzzy:
            return 1.0 if min(known.values()) < _ONE else None

        def lowest(alpha: float) -> float:
            if alpha not in known:
                value = self.bound(alpha, "lower").value
                known[alpha] = math.inf if value is None else value
            return known[alpha]

        if max(known.values()) < _ONE and lowest(1.0) < _ONE:
            return 1.0
        if min(known.values()) >= _ONE and lowest(0.0) >= _ONE:
            return None
        exact = self.is_exact()
        guess = 0.0
        for step in range(12 if exact else 4):
            low = max(alpha for alpha, value in known.items() if value < _ONE)
            high = min(alpha for alpha in known if alpha > low)
            (a, f), (b, h) = sorted(known.items(), key=lambda pair: abs(pair[1] - 1))[:2]
            before, guess = (
                guess,
                a + (1 - f) * (b - a) / (h - f) if math.isfinite(h) and h != f else -1.0,
            )
            if not low <= guess <= high:
                guess = (low + high) / 2
            if step and abs(guess - before) < (1e-5 if exact else 1e-3):
                break
            if abs(lowest(guess) - 1) < 1e-7:
                break
        return guess


class EtaAnalysis(IndexAnalysis, BelowOne):
    def __init__(self, run: Run, loop: str) -> None:
        super().__init__(run, convex_sets(run.transform), loop)

    def is_exact(self) -> bool:
        return self.run.effort.scans_densely and self.method != "sampling"

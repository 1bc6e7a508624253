"""Bounds of the non-probabilistic reliability index of Xia et al. (2023)."""

import math

from optrel.errors import InputError, UnsupportedError, choose
from optrel.estimators.geometry import convex_sets
from optrel.formulations.adaptive.options import options_for
from optrel.formulations.adaptive.thrift import Thrift
from optrel.formulations.analysis import Analysis
from optrel.formulations.base import Formulation
from optrel.formulations.index.analysis import IndexAnalysis
from optrel.inputs.numbers import whole
from optrel.problem import Problem
from optrel.programs.run import Run
from optrel.results.bound import Cut
from optrel.solvers.random_search import RandomSearch

_METHODS = ("auto", "single-loop", "double-loop", "sampling", "adaptive")
_ONE = 1 - 1e-8  # an index of exactly 1 may be rounded to just below it


class NonProbabilisticIndex(Formulation):
    """η: the factor by which all ellipsoids and intervals can grow before some point fails.

    It is negative where the centre fails. Above 1, no point of the sets fails. Fuzzy numbers
    make it fuzzy. `method` is `single-loop`, `double-loop`, `sampling` (the best of `samples`
    random θ, by default 1,000), `adaptive` (on a surrogate of g, until each bound is known within
    `tolerance`, with calls in batches of at least `batch`) or `auto`.

    >>> from optrel import Fuzzy, Interval, Problem
    >>> problem = Problem("r - s", {"r": Fuzzy(6, 7, 9), "s": Interval(1, 5)})
    >>> cut = NonProbabilisticIndex(problem).solve(levels=2).cut(0)
    >>> round(cut.lower.value, 6), round(cut.upper.value, 6)
    (1.5, 3.0)
    """

    quantity = "eta"

    def __init__(
        self,
        problem: Problem,
        method: str = "auto",
        *,
        samples: int | None = None,
        tolerance: float | None = None,
        batch: int | None = None,
    ) -> None:
        super().__init__(problem)
        self.method = choose("method", method, _METHODS)
        if samples is not None and self.method != "sampling":
            raise InputError(f"samples belongs to the method sampling, and not to {self.method}")
        self.samples = 1000 if samples is None else whole("samples", samples)
        self._options = options_for(self.method, tolerance=tolerance, batch=batch)
        self._refuse_random()
        if not convex_sets(problem._transform).size:
            raise UnsupportedError(
                "eta needs an ellipsoid or an interval variable of some width, and the problem has "
                "none; ask for the quantity g (Response) instead"
            )

    def _analysis(self, run: Run) -> Analysis:
        if self.method == "adaptive":
            return self._adaptive(run)
        if self.method == "auto":
            return Thrift(EtaAnalysis(run, "auto"), self._adaptive, steps=8)
        if self.method != "sampling":
            return EtaAnalysis(run, self.method)
        if run.solver is not None and not isinstance(run.solver, RandomSearch):
            raise UnsupportedError(
                "the method sampling is its own outer search; "
                f"use double-loop with {run.solver.name}"
            )
        run.solver = (
            run.solver
            if run.solver and self.samples == 1000
            else RandomSearch(samples=self.samples)
        )
        analysis = EtaAnalysis(run, "double-loop")
        analysis.method = "sampling"
        return analysis

    def _adaptive(self, run: Run) -> Analysis:
        from optrel.formulations.adaptive.index import index_analysis

        return index_analysis(run, self._options)


class BelowOne(Analysis):
    """Adds `alpha_below_one`: the largest α at which η can fall below 1, or None."""

    def is_exact(self) -> bool:
        """Whether further levels cost little and are precise."""
        return False

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        if all(cut.lower.status in ("converged", "proved") for cut in cuts):
            known = {cut.alpha: cut.lower.value for cut in cuts if cut.lower.value is not None}
            self.run.observer = None
            self.run.details["alpha_below_one"] = self._last_level_below_one(known)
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
        return self.finder.is_lavish and self.method != "sampling"

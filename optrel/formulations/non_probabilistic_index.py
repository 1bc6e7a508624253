"""Bounds of the non-probabilistic reliability index of Xia et al. (2023)."""

from optrel.errors import InputError, UnsupportedError, choose
from optrel.estimators.design_points.geometry import convex_sets
from optrel.formulations.base import Formulation
from optrel.inputs.numbers import whole
from optrel.methods.base import Analysis
from optrel.methods.index.eta import EtaAnalysis
from optrel.methods.kriging.index import index_analysis
from optrel.methods.kriging.options import options_for
from optrel.methods.selection import Automatic, gradients_for_each_bound
from optrel.problem import Problem, resolved
from optrel.programs.run import Run
from optrel.solvers.random_search import RandomSearch

_METHODS = ("auto", "single-loop", "double-loop", "sampling", "adaptive")


class NonProbabilisticIndex(Formulation):
    """η: the factor by which all ellipsoids and intervals can grow before some point fails.

    Each set is a unit ball in its coordinates qᵢ, and θ are the fuzzy numbers (Xia et al., 2023)::

        η(θ) = ± min { δ : g(q, θ) = 0, ‖qᵢ‖ ≤ δ }

    It is negative where the centre fails. Above 1, no point of the sets fails.

    Parameters
    ----------
    problem : Problem
        One without random variables.
    method : {"auto", "single-loop", "double-loop", "sampling", "adaptive"}
        The loops are those of ReliabilityIndex. `sampling` takes the best of some random θ, and
        `adaptive` works on a surrogate of g.
    samples : int, optional
        The number of θ for `sampling`: by default 1,000.
    tolerance : float, optional
        `adaptive` stops once each bound is known within this share.
    batch : int, optional
        The least number of calls that `adaptive` sends out together.

    Examples
    --------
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
        if not convex_sets(resolved(problem).transform).size:
            raise UnsupportedError(
                "eta needs an ellipsoid or an interval variable of some width, and the problem has "
                "none; ask for the quantity g (Response) instead"
            )

    def _analysis(self, run: Run) -> Analysis:
        if self.method == "adaptive":
            return self._adaptive(run)
        if self.method == "auto":
            return Automatic(EtaAnalysis(run, "auto"), gradients_for_each_bound(8), self._adaptive)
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
        return index_analysis(run, self._options)

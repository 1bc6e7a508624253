"""Bounds of the Hasofer-Lind reliability index."""

from optrel.errors import choose
from optrel.estimators.design_points.geometry import standard_normal
from optrel.formulations.base import Formulation
from optrel.methods.base import Analysis
from optrel.methods.index.analysis import IndexAnalysis
from optrel.problem import Problem
from optrel.programs.run import Run


class ReliabilityIndex(Formulation):
    """The least and the greatest first-order index β over each cut (Hasofer and Lind, 1974).

    With x = T(u, θ) for standard normal u, and a negative sign where the origin fails::

        β(θ) = ± min { ‖u‖ : g(T(u, θ)) = 0 }

    Parameters
    ----------
    problem : Problem
        It needs a random variable.
    method : {"auto", "single-loop", "double-loop"}
        The single loop solves Pyomo models in θ and the design point together. The double loop
        searches over θ, and finds the design point at each step.

    Examples
    --------
    >>> from optrel import Interval, Normal, Problem
    >>> problem = Problem("5 - load", {"load": Normal(mean=Interval(1, 2), std=2)})
    >>> cut = ReliabilityIndex(problem).solve().cut(0)
    >>> round(cut.lower.value, 6), round(cut.upper.value, 6)
    (1.5, 2.0)
    """

    quantity = "beta"

    def __init__(self, problem: Problem, method: str = "auto") -> None:
        super().__init__(problem)
        self.method = choose("method", method, ("auto", "single-loop", "double-loop"))
        self._require_random()

    def _analysis(self, run: Run) -> Analysis:
        return IndexAnalysis(run, standard_normal(run.transform), self.method)

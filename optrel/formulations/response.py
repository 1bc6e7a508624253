"""The range of g over each cut."""

from optrel.errors import InputError, choose
from optrel.formulations.base import Formulation
from optrel.methods.base import Analysis
from optrel.methods.kriging.options import options_for
from optrel.methods.kriging.response import response_analysis
from optrel.methods.response import DirectResponse
from optrel.methods.selection import Automatic, gradients_for_each_bound
from optrel.problem import Problem, resolved
from optrel.programs.run import Run
from optrel.solvers.vertex import Vertex


class Response(Formulation):
    """The least and the greatest g over each cut, where no input is random.

    Parameters
    ----------
    problem : Problem
        One of intervals, fuzzy numbers and ellipsoids.
    method : {"auto", "direct", "adaptive"}
        `direct` optimises g itself, and `adaptive` a surrogate of it.
    tolerance : float, optional
        `adaptive` stops once each bound is known within this share.
    batch : int, optional
        The least number of calls that `adaptive` sends out together.

    Examples
    --------
    >>> from optrel import Interval, Problem
    >>> cut = Response(Problem("1 - x**2", {"x": Interval(-1, 2)})).solve().cut(0)
    >>> round(cut.lower.value, 6), round(cut.upper.value, 6)
    (-3.0, 1.0)
    """

    quantity = "g"

    def __init__(
        self,
        problem: Problem,
        method: str = "auto",
        *,
        tolerance: float | None = None,
        batch: int | None = None,
    ) -> None:
        super().__init__(problem)
        self.method = choose("method", method, ("auto", "direct", "adaptive"))
        self._options = options_for(self.method, tolerance=tolerance, batch=batch)
        self._refuse_random()
        if not resolved(problem).transform.inputs:
            raise InputError("every variable is a constant, so g has no range to bound")

    def _analysis(self, run: Run) -> Analysis:
        if self.method == "adaptive":
            return self._adaptive(run)
        direct = DirectResponse(run, "direct")
        if self.method == "direct" or isinstance(run.solver, Vertex):  # which names its own calls
            return direct
        return Automatic(direct, gradients_for_each_bound(4), self._adaptive)

    def _adaptive(self, run: Run) -> Analysis:
        return response_analysis(run, self._options)

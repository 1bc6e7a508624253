"""Bounds of an importance factor."""

from optrel.errors import InputError, suggest
from optrel.formulations.base import Formulation
from optrel.inputs.numbers import switch
from optrel.methods.base import Analysis
from optrel.methods.sensitivity import measures
from optrel.methods.sensitivity.analysis import FirstOrder, Linearisation
from optrel.problem import Problem, resolved
from optrel.programs.run import Run


class Importance(Formulation):
    """The FORM factor αᵢ of a random variable: positive for a resistance, negative for a load.

    It is the variable's share of the unit normal at the design point, so the squares sum to one::

        αᵢ = (∂g/∂uᵢ) / ‖∇g‖

    With correlation, the normal is taken in the variables' own normal scores, and does not depend
    on their order.

    Parameters
    ----------
    problem : Problem
        The limit state and its inputs.
    variable : str
        The name of a random variable.
    frozen : bool
        As for Sensitivity.

    Examples
    --------
    >>> from optrel import Interval, Normal, Problem
    >>> problem = Problem("r - s", {"r": Normal(20, Interval(3, 4)), "s": Normal(5, 4)})
    >>> round(Importance(problem, "r").solve().cut(0).lower.value, 6)
    0.6
    """

    def __init__(self, problem: Problem, variable: str, *, frozen: bool = False) -> None:
        super().__init__(problem)
        self.quantity = f"importance:{variable}"
        self._require_random()
        random = resolved(problem).transform.random
        if not isinstance(variable, str) or variable not in random:
            raise InputError(
                f"only a random variable has an importance factor, and '{variable}' is none."
                f"{suggest(variable, random)} The random variables are: {', '.join(random[:30])}."
            )
        self.variable, self.frozen = variable, switch("frozen", frozen)

    def _analysis(self, run: Run) -> Analysis:
        measure = measures.importance(self.variable, run.transform)
        return FirstOrder(Linearisation(run, [measure], self.frozen), measure)

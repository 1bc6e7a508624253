"""A quantity or a design, as a study drives it: with a run of its own making."""

from typing import Any

from optrel.formulations.base import Formulation
from optrel.formulations.design import Design
from optrel.formulations.progress import Report
from optrel.inputs.sets.fuzzy import Interval
from optrel.problem import Problem
from optrel.programs.run import Run
from optrel.results.bound import Side
from optrel.results.design_result import DesignResult
from optrel.results.result import Result


class Question:
    """It keeps these steps out of the public classes."""

    def __init__(self, asked: Formulation | Design) -> None:
        self._asked = asked
        self._quantity = asked._quantity if isinstance(asked, Design) else asked

    @property
    def problem(self) -> Problem:
        """That of its run. In a design's, each design variable has its whole range."""
        asked = self._asked
        return asked._specification.widened if isinstance(asked, Design) else asked.problem

    @property
    def sides(self) -> list[Side]:
        """The cautious one first."""
        return self._quantity._sides(None)

    def alphas(self, levels: int | None, alpha: Any) -> tuple[float, ...]:
        """Without a fuzzy number, one level is all of them."""
        alphas = self._quantity._alphas(levels, alpha)
        return tuple(alphas if self._quantity._is_fuzzy() else alphas[:1])

    def solve(self, run: Run, alphas: list[float], progress: Report) -> Result | DesignResult:
        return self._asked._solve(run, alphas, progress)


def restated(design: Design, problem: Problem, method: str, cov: float | None) -> Design:
    """The same design, of another statement of its problem and by another method."""
    own = design._specification
    variables: dict[str, Any] = {name: Interval(*ends) for name, ends in own.ranges.items()}
    variables |= {name: list(sizes) for name, sizes in own.choices.items()}
    return Design(problem, own.cost_text, variables, terms(design)["constraints"], method, cov=cov)


def terms(design: Design) -> dict[str, Any]:
    """What the design asks, as plain data."""
    return design._asked()

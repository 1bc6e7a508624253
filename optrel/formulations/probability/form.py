"""The first-order probability Φ(−β)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from scipy.special import ndtr

from optrel.errors import InputError
from optrel.estimators.finder import Finder
from optrel.estimators.geometry import standard_normal
from optrel.formulations.analysis import Analysis
from optrel.formulations.index.analysis import IndexAnalysis
from optrel.formulations.index.found import Found
from optrel.formulations.index.program import IndexProgram
from optrel.programs.run import Run
from optrel.results.bound import Bound

if TYPE_CHECKING:
    from optrel.formulations.failure_probability import FailureProbability


@dataclass(frozen=True)
class Options:
    """FORM has none."""


def analyse(run: Run, formulation: FailureProbability) -> Analysis:
    if formulation.cov is not None or formulation.samples is not None:
        raise InputError("method form draws no samples, so it takes neither cov nor samples")
    return Form(run)


class Form(IndexAnalysis):
    """The programs of β, with the sides exchanged."""

    rises_with_index = False

    def __init__(self, run: Run) -> None:
        super().__init__(run, standard_normal(run.transform), "auto")
        self.method = "form"

    def reported(self, index: float) -> float:
        return float(ndtr(-index))

    def bound_at(self, found: Found, finder: Finder) -> Bound:
        return replace(super().bound_at(found, finder), details={"beta": found.point.index})

    def conclude(self, found: Found, program: IndexProgram) -> Bound:
        point = found.point
        rivals = sum(ndtr(-other.radius) for other in program.finder.beside(point))
        if rivals > 0.1 * ndtr(-point.radius):
            self.run.warn(
                "FORM counts only the nearest design point, and others matter here: the true "
                "probability may lie well outside these bounds. Use the method auto."
            )
        return super().conclude(found, program)

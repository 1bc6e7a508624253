"""The first-order probability Φ(−β)."""

from __future__ import annotations

from dataclasses import replace

from scipy.special import ndtr

from optrel.estimators.finder import Finder
from optrel.estimators.geometry import standard_normal
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.index.analysis import IndexAnalysis
from optrel.methods.index.found import Found
from optrel.methods.index.program import IndexProgram
from optrel.programs.run import Run
from optrel.results.bound import Bound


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
            self.run.log.warn(
                "FORM counts only the nearest design point, and others matter here: the true "
                "probability may lie well outside these bounds. Use the method auto."
            )
        return super().conclude(found, program)


class FormMethod(Method):
    """The first-order reliability method (Hasofer and Lind, 1974)."""

    draws_samples = False

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Form(run)

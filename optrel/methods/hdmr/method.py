"""Every cut from a multicut high dimensional model representation of g (Rao and Balu)."""

from collections.abc import Sequence

from optrel.errors import InputError
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.hdmr.estimand import HdmrProbability
from optrel.methods.hdmr.fitter import Fitter
from optrel.methods.hdmr.integration import Integration
from optrel.methods.hdmr.options import Options
from optrel.problem import Problem
from optrel.programs.run import Run
from optrel.programs.search import SearchedProgram
from optrel.results.bound import Side


class Hdmr(Analysis):
    accuracy = 0.02  # the fit is refined from bound to bound

    def __init__(self, run: Run, settings: Settings) -> None:
        super().__init__(run, "hdmr")
        self.settings = settings

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        fitter = Fitter(self.run, self.settings.options)
        integration = Integration(fitter, self.settings.cov, self.settings.samples)
        self._probability = HdmrProbability(fitter, integration)
        if references := fitter.listed_references():
            self.run.log.details["references"] = references

    def program(self, side: Side) -> SearchedProgram:
        return SearchedProgram(self.run, self.run.space, side, self._probability)


class HdmrMethod(Method):
    """Multicut high dimensional model representation (Rao and Balu)."""

    options = Options

    def check(self, problem: Problem, settings: Settings) -> None:
        super().check(problem, settings)
        if settings.is_sized and settings.options.integration == "fft":
            raise InputError(
                "integration by fft draws no samples, so it takes neither cov nor samples"
            )
        if settings.on_undefined != "stop":
            raise InputError(
                "method hdmr fits the values of g, and cannot count a point without one as failed; "
                "leave on_undefined at stop, or use a sampling method"
            )

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Hdmr(run, settings)

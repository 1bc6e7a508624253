"""Every cut from a multicut high dimensional model representation of g (Rao and Balu)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from optrel.errors import InputError
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.hdmr.fitter import Fitter
from optrel.methods.hdmr.integration import Integration
from optrel.methods.hdmr.model import Model
from optrel.methods.hdmr.options import Options
from optrel.methods.hdmr.program import HdmrProgram
from optrel.problem import Problem
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side


class Hdmr(Analysis):
    accuracy = 0.02  # the fit is refined from bound to bound
    fit: Model  # what a new program starts from

    def __init__(self, run: Run, settings: Settings) -> None:
        super().__init__(run, "hdmr")
        options = settings.options
        self.fitter = Fitter(run, options)
        self._integration = Integration(self.fitter, settings.cov, settings.samples)
        self._at_a_point: dict[float, Bound] = {}

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        self.fit = self.fitter.first()
        if references := self.fitter.listed_references():
            self.run.log.details["references"] = references

    def program(self, side: Side) -> HdmrProgram:
        return HdmrProgram(self.fitter, self.fit, self._integration, side)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        """Where the cut is one point, both sides share the bound and the fit that it came to."""
        low, high = self.run.space.box(alpha)
        if (low < high).any():
            return super().bound(alpha, side, start)
        if alpha not in self._at_a_point:
            self._at_a_point[alpha] = super().bound(alpha, side, start)
            program = self.programs[side]
            assert isinstance(program, HdmrProgram)
            self.fit = program.fit
        return self._at_a_point[alpha]


class HdmrMethod(Method):
    """Multicut high dimensional model representation (Rao and Balu)."""

    options = Options

    def check(self, problem: Problem, settings: Settings) -> None:
        super().check(problem, settings)
        sized = settings.cov is not None or settings.samples is not None
        if sized and settings.options.integration == "fft":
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

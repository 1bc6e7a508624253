"""Every cut from a multicut high dimensional model representation of g (Rao and Balu)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from optrel.errors import InputError
from optrel.formulations.analysis import Analysis
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side
from optrel.surrogates.hdmr.fitter import Fitter
from optrel.surrogates.hdmr.integration import Integration
from optrel.surrogates.hdmr.model import Model
from optrel.surrogates.hdmr.options import Options
from optrel.surrogates.hdmr.program import HdmrProgram
from optrel.surrogates.hdmr.surrogate import HdmrSurrogate

if TYPE_CHECKING:
    from optrel.formulations.failure_probability import FailureProbability

__all__ = ["Options", "analyse", "check", "surrogate"]


def check(formulation: FailureProbability) -> None:
    """Refuse the settings that would go unused."""
    sized = formulation.cov is not None or formulation.samples is not None
    if sized and formulation._options.integration == "fft":
        raise InputError("integration by fft draws no samples, so it takes neither cov nor samples")
    if formulation.on_undefined != "stop":
        raise InputError(
            "method hdmr fits the values of g, and cannot count a point without one as failed; "
            "leave on_undefined at stop, or use a sampling method"
        )


def analyse(run: Run, formulation: FailureProbability) -> Analysis:
    return Hdmr(run, formulation)


def surrogate(run: Run, formulation: FailureProbability) -> HdmrSurrogate:
    return HdmrSurrogate(Fitter(run, formulation._options))


class Hdmr(Analysis):
    fit: Model  # what a new program starts from

    def __init__(self, run: Run, formulation: FailureProbability) -> None:
        super().__init__(run, "hdmr")
        options = formulation._options
        self.fitter = Fitter(run, options)
        self._integration = Integration(self.fitter, formulation.cov, formulation.samples)
        self._widest = 0.0
        self._at_a_point: dict[float, Bound] = {}

    def prepare(self, alphas: Sequence[float]) -> None:
        self._widest, self.fit = min(alphas), self.fitter.first()
        if references := self.fitter.listed_references():
            self.run.details["references"] = references

    def program(self, side: Side) -> HdmrProgram:
        return HdmrProgram(self.fitter, self.fit, self._integration, side, self._widest)

    def bound(self, alpha: float, side: Side) -> Bound:
        """Where the cut is one point, both sides share the bound and the fit that it came to."""
        low, high = self.run.space.box(alpha)
        if (low < high).any():
            return super().bound(alpha, side)
        if alpha not in self._at_a_point:
            self._at_a_point[alpha] = super().bound(alpha, side)
            program = self._programs[side]
            assert isinstance(program, HdmrProgram)
            self.fit = program.fit
        return self._at_a_point[alpha]

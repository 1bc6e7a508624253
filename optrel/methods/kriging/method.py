"""The failure probability on an adaptive surrogate of g."""

from __future__ import annotations

from dataclasses import replace

from optrel.errors import InputError
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.evidence.analysis import EvidenceMethod
from optrel.methods.kriging.analysis import Adaptive
from optrel.methods.kriging.margin import Z95
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.p_boxes import FreeBoxes
from optrel.methods.kriging.probability import Probability
from optrel.problem import Problem, resolved
from optrel.programs.run import Run


class KrigingMethod(Method):
    """Kriging with active learning, after Echard, Gayton and Lemaire (2011)."""

    options = Options

    def check(self, problem: Problem, settings: Settings) -> None:
        if resolved(problem).evidence:
            EvidenceMethod().check(problem, replace(settings, method="auto"))

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        options = settings.options
        if settings.samples is not None:
            raise InputError("method adaptive takes no samples; max_calls limits its calls")
        if settings.cov is not None:
            if options.tolerance != Options.tolerance:
                raise InputError("give either cov or tolerance, not both")
            options = replace(options, tolerance=Z95 * settings.cov)
        if resolved(run.problem).evidence:
            return FreeBoxes(run, options, settings)
        return Adaptive(Probability(run, options, settings.on_undefined))

"""The failure probability on an adaptive surrogate of g."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from optrel.errors import InputError
from optrel.formulations.adaptive.analysis import Adaptive
from optrel.formulations.adaptive.options import Options
from optrel.formulations.adaptive.probability import Probability
from optrel.formulations.analysis import Analysis
from optrel.programs.run import Run
from optrel.surrogates.adaptive.surrogate import Z95

if TYPE_CHECKING:
    from optrel.formulations.failure_probability import FailureProbability

__all__ = ["Options", "analyse"]


def analyse(run: Run, formulation: FailureProbability) -> Analysis:
    options = formulation._options
    if formulation.samples is not None:
        raise InputError("method adaptive takes no samples; max_calls limits its calls")
    if formulation.cov is not None:
        if options.tolerance != Options.tolerance:
            raise InputError("give either cov or tolerance, not both")
        options = replace(options, tolerance=Z95 * formulation.cov)
    return Adaptive(Probability(run, options, formulation.on_undefined))

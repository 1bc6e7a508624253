"""The default method of the failure probability."""

from dataclasses import replace

from optrel.errors import UnsupportedError
from optrel.methods.base import Analysis, Settings
from optrel.methods.evidence.analysis import EvidenceMethod
from optrel.methods.kriging.method import KrigingMethod
from optrel.methods.sampling.method import Sampled, SamplingMethod
from optrel.methods.selection import Automatic
from optrel.programs.run import Run

# What sampling a black box takes: for the cautious bound, and for each other.
_FIRST_CALLS, _CALLS = 5_000, 1_000


class AutoMethod(SamplingMethod):
    """Importance sampling with a cross-check, or kriging where the calls are too dear."""

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return _or_kriging(Sampled(run, settings), settings)


class AutoForFreeBoxes(EvidenceMethod):
    """The evidence method on g itself, or on kriging where the calls are too dear."""

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return _or_kriging(super().analysis(run, settings), settings)


def _or_kriging(direct: Analysis, settings: Settings) -> Analysis:
    def needs(analysis: Analysis) -> int:
        return _FIRST_CALLS + (settings.samples or _CALLS) * (analysis.distinct_bounds() - 1)

    def surrogate(run: Run) -> Analysis:
        if settings.samples is not None:
            raise UnsupportedError("samples asks for sampling")
        return KrigingMethod().analysis(run, replace(settings, options=KrigingMethod.options()))

    return Automatic(direct, needs, surrogate)

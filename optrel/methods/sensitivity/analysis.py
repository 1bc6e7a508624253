"""A first-order measure over all levels."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from optrel.inputs.shifts import Shifted
from optrel.methods.base import Analysis
from optrel.methods.sensitivity.measures import Measure, slopes_of
from optrel.methods.sensitivity.plane import exact_plane, frozen_plane
from optrel.methods.sensitivity.program import SlopeProgram
from optrel.methods.sensitivity.source import Following, Source
from optrel.programs.run import Run
from optrel.results.bound import Side


class Linearisation:
    """The source that some measures share. It is made on first use, since that may call g."""

    def __init__(self, run: Run, measures: Iterable[Measure], frozen: bool) -> None:
        self.run, self.frozen = run, frozen
        self.transform = Shifted(run.transform, slopes_of(measures))

    @cached_property
    def source(self) -> Source:
        if plane := exact_plane(self.run, self.transform):
            self.run.log.explain("The limit state is a plane, so beta and its slopes are algebra.")
            return plane
        if self.frozen:
            return frozen_plane(self.run, self.transform)
        self.run.log.explain("The design point is found anew at each theta, by the HL-RF method.")
        return Following(self.run, self.transform)


class FirstOrder(Analysis):
    def __init__(self, linearisation: Linearisation, measure: Measure) -> None:
        super().__init__(linearisation.run, "form")
        self.linearisation, self.measure, self.space = linearisation, measure, self.run.space

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        self.source = self.linearisation.source

    def program(self, side: Side) -> SlopeProgram:
        return SlopeProgram(self.run, self.source, self.measure, side, self.space)

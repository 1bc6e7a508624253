"""The program of one side of a first-order measure."""

from dataclasses import replace

from optrel.inputs.space import Space
from optrel.methods.sensitivity.estimand import FirstOrderMeasure
from optrel.methods.sensitivity.measures import Measure
from optrel.methods.sensitivity.model import Statement
from optrel.methods.sensitivity.plane import Plane
from optrel.methods.sensitivity.source import Source
from optrel.programs.attained import stopped
from optrel.programs.run import Run
from optrel.programs.search import SearchedProgram
from optrel.results.bound import Bound, Side

_ROUNDS = 4


class SlopeProgram(SearchedProgram):
    """The model holds all of the measure where β is algebra, and else θ alone."""

    estimand: FirstOrderMeasure

    def __init__(
        self, run: Run, source: Source, measure: Measure, side: Side, space: Space
    ) -> None:
        super().__init__(run, space, side, FirstOrderMeasure(source, measure))
        if isinstance(source, Plane) and (statement := Statement(source, measure)).fits_pyomo:
            self.estimand.statement = statement
            statement.add_to(self)
            verb = "minimise" if side == "lower" else "maximise"
            self.step = f"the whole bound: {verb} {measure.quantity} / exp(log_scale) over theta"

    def show(self) -> None:
        if self.estimand.statement:
            first = self.estimand.start(self.search.cut)
            self.estimand.task(self.search.cut, first.objective, first.theta)

    def optimise(self) -> Bound:
        source = self.estimand.source
        for _ in range(_ROUNDS):
            self.search.known = []
            bound, theta = super().optimise(), self.search.optimum.estimate.theta
            if source.confirms(psi := source.transform.lifted(theta)):
                break
        else:
            why = "each search met a nearer design point than the one that it had followed"
            bound = stopped(replace(bound, value=self.estimand.at(theta).value), why)
        return source.described(bound, psi)

"""An index over all levels."""

from collections.abc import Mapping

from optrel.estimators.design_points.geometry import Geometry
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.methods.base import Analysis
from optrel.methods.index.loops import IndexByLoops, choose_loop
from optrel.methods.index.program import IndexProgram
from optrel.programs.estimand import Optimum
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side


class IndexAnalysis(Analysis):
    """`loop` is `auto`, `single-loop` or `double-loop`."""

    index: type[IndexByLoops] = IndexByLoops

    def __init__(self, run: Run, geometry: Geometry, loop: str) -> None:
        chosen, why = choose_loop(run, geometry.size + len(geometry.space))
        super().__init__(run, chosen if loop == "auto" else loop)
        self.loop, self.design_points = loop, DesignPoints(run, geometry)
        self._solved = 0
        self._at_one_point: dict[float, Optimum] = {}
        if loop == "auto":
            run.log.explain(f"auto chose the {chosen.replace('-', ' ')}: {why}.")
        run.log.explain(
            "The inner search for design points is a quasi-Newton HL-RF method, with SLSQP at "
            "corners, started from a scan along rays."
        )

    def program(self, side: Side) -> IndexProgram:
        """It starts from the design points of the other side, if that has any."""
        known = [
            p.estimand.design_points for p in self.programs.values() if isinstance(p, IndexProgram)
        ]
        return IndexProgram(self.run, self.index([*known, self.design_points][0], self.loop), side)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        program = self.moved(alpha, side, start)
        assert isinstance(program, IndexProgram)
        self._solved += 1
        program.estimand.bounds_left = max(len(self.alphas) * len(self.sides) - self._solved, 0)
        search, index = program.search, program.estimand
        index.levels = self.alphas
        if not search.cut.is_one_point:
            return program.optimise()
        if alpha not in self._at_one_point:  # both sides have the same design point
            self._at_one_point[alpha] = index.at_one_point(search.cut, program.compiler.box()[0])
        optimum = self._at_one_point[alpha]
        return index.finished(search.cut, optimum, search.concluded(optimum))

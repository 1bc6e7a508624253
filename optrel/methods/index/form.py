"""The first-order probability Φ(−β)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from scipy.special import ndtr

from optrel.estimators.design_points.geometry import standard_normal
from optrel.estimators.design_points.point import DesignPoint
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.index.analysis import IndexAnalysis
from optrel.methods.index.loops import IndexByLoops
from optrel.methods.index.program import IndexProgram
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimate
from optrel.programs.run import Run
from optrel.results.bound import Bound, Side

_MATTERS = 0.1  # the share of the probability from which further design points are told of


class _FirstOrderProbability(IndexByLoops):
    """β, with the sides exchanged."""

    direction = -1

    def reported(self, value: float) -> float:
        return float(ndtr(-value))

    def attained(self, estimate: Estimate[DesignPoint], aim: float) -> Attained:
        return replace(super().attained(estimate, aim), details={"beta": estimate.value})


class Form(IndexAnalysis):
    index = _FirstOrderProbability
    accuracy = 2e-3

    def __init__(self, run: Run) -> None:
        super().__init__(run, standard_normal(run.transform), "auto")
        self.method = "form"
        self._beside: dict[float, list[DesignPoint]] = {}  # at the upper bounds

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        bound, program = super().bound(alpha, side, start), self.programs[side]
        assert isinstance(program, IndexProgram)
        point = program.estimand.points[alpha]
        others = program.estimand.design_points.beside(point)
        if side == "upper":
            self._beside[alpha] = others
        shares = ndtr([-other.radius for other in others]) / max(ndtr(-point.radius), 1e-300)
        bound = replace(
            bound, details={**bound.details, "design_points": 1 + int((shares > _MATTERS).sum())}
        )
        if shares.sum() > _MATTERS:
            self.run.log.warn(
                "FORM counts only the nearest design point, and others matter here: the true "
                "probability may lie well outside these bounds. Use the method auto."
            )
        return bound

    def described(self, bound: Bound) -> Bound:
        """Each mode of a series system has its own design points, which are at hand."""
        program, modes = self.programs["upper"], self.run.evaluator.modes
        assert isinstance(program, IndexProgram)
        if (point := program.estimand.points.get(self.alphas[0])) is None or point.sign < 0:
            return bound
        known = self._beside.get(self.alphas[0], [])
        radii = {
            name: min(
                (p.radius for p in (point, *known) if [m.graph for m in p.mode] == [g]),
                default=None,
            )
            for name, g in modes.items()
        }
        found = {name: float(ndtr(-radius)) for name, radius in radii.items() if radius is not None}
        return replace(bound, modes=found or None)


class FormMethod(Method):
    """The first-order reliability method (Hasofer and Lind, 1974)."""

    draws_samples = False

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Form(run)

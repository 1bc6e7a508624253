"""The second-order reliability method, summed over the design points."""

import math
from dataclasses import replace

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.estimators.design_points.point import DesignPoint
from optrel.estimators.sampling.cross_check import compare
from optrel.estimators.sorm import second_order
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.integration.analysis import Integrated, Integration
from optrel.programs.attained import Attained
from optrel.programs.run import Run


class Sorm(Integrated):
    def __init__(self, run: Run, settings: Settings) -> None:
        super().__init__(run, settings)
        if not run.evaluator.is_algebraic:
            self.tolerance = 1e-3

    def look_at(self, theta: Array) -> None:
        self.regions.design_points.all(theta)

    def mass(self, theta: Array, sign: int) -> float:
        nearest = self.regions.design_points.nearest(theta)
        mass = self._far_side([nearest, *self.regions.design_points.beside(nearest)])
        return mass if nearest.sign == sign else 1 - mass

    def conclude(self, theta: Array, found: Attained) -> Attained:
        points = self.regions.design_points.all(theta)
        nearest = points[0]
        self.regions.design_points.require_defined(nearest)
        mass = self._far_side(points)
        value = mass if nearest.sign > 0 else 1 - mass
        compare(self.estimator, theta, value, 0.0, self.settings.method)
        if nearest.radius == math.inf:
            self.run.log.warn(
                "SORM found no design point at some bounds. That is no proof of 0 or 1."
            )
            return replace(found, value=value)
        x = self.regions.design_points.geometry.inputs(nearest.q, theta).tolist()
        point = dict(zip(self.run.transform.inputs, x, strict=True))
        return replace(found, value=value, point=point, details={"beta": nearest.index})

    def _far_side(self, points: list[DesignPoint]) -> float:
        mass = second_order(points)
        if math.isnan(mass):
            raise BoundFailed(
                "the design point lies at a corner, a jump or an edge of the limit state, which "
                "has no curvatures there; use the method auto"
            )
        return mass


class SormMethod(Method):
    """The second-order reliability method (Tvedt, 1990)."""

    draws_samples = False

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Integration(run, Sorm(run, settings))

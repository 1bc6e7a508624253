"""The search for one side of an index, as far as its inner programs need to know it."""

import math

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points import ray_scan
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.design_points.point import DesignPoint
from optrel.inputs.space import scatter
from optrel.methods.index.estimand import Index
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.estimand import AnyEstimate
from optrel.programs.run import Run
from optrel.programs.search import Search
from optrel.results.bound import Side


class IndexSearch(Search):
    """The bound minimises aim · index. The quantity reported may fall as the index rises."""

    estimand: Index

    def __init__(self, run: Run, index: Index, side: Side) -> None:
        super().__init__(run, index.design_points.geometry.space, side, index)
        self.aim = 1 if (side == "lower") == index.rises_with_index else -1
        self.step = (
            f"a search over theta for the {'least' if self.aim > 0 else 'greatest'} {index.of}"
        )
        self.points: dict[float, DesignPoint] = {}  # the optimum of each level

    @property
    def design_points(self) -> DesignPoints:
        return self.estimand.design_points

    @property
    def is_one_point(self) -> bool:
        return not np.less(*self.compiler.box()).any()

    def shrinks(self, point: DesignPoint) -> bool:
        """Whether this bound is a min-min, among the θ that share the point's sign."""
        return point.sign == self.aim

    def note(self, point: DesignPoint) -> DesignPoint:
        """Keep a point in case the run stops."""
        if point.converged and point.radius < math.inf:
            self.offer(self.estimand.bound(self.estimand.estimate_of(point), self.aim))
        return point

    def forget(self) -> None:
        super().forget()
        self.points = {}

    def first_estimate(self) -> AnyEstimate:
        """At the optimum of the nearest level, or at the vertex that the centre's slopes point to.

        A population gets no such help, so that its bounds are its own.
        """
        solver, design_points, box = self.run.solver, self.design_points, self.compiler.box()
        is_warm = solver is None or solver.capabilities.gradients or solver.capabilities.proves
        if is_warm and self.points:
            nearest = min(self.points, key=lambda level: abs(level - self.alpha))
            point = design_points.resume(self.points[nearest])
        else:
            middle = admissible_start(self.compiler, np.clip(self.space.center(), *box))
            point = design_points.all(middle, brief=is_warm and solver is not None)[0]
        if is_warm:
            point = self._carried_from(point)
        if point.radius == math.inf and self.shrinks(point):
            point = self._within_reach(point)
        return self.estimand.estimate_of(self.note(point))

    def _carried_from(self, point: DesignPoint) -> DesignPoint:
        has_room = any((old[0] < old[1]).any() for _, old in self.optima.values())
        slopes = None if has_room or self.is_one_point else point.gradient()

        def moved(downhill: Array | None) -> DesignPoint:
            return self.design_points.nearest(
                admissible_start(self.compiler, self.carried(downhill))
            )

        if slopes is None:
            return moved(None)
        if not self.is_auto:
            self.run.log.explain(
                "The search starts at the vertex to which the index's slopes point."
            )
        vertex = moved(-self.aim * slopes)
        foretold = self.aim * float(slopes @ (vertex.theta - point.theta))
        has_passed_a_valley = (
            self.aim * (vertex.index - point.index) > 0.4 * min(foretold, 0) + 1e-9
        )
        return moved(None) if has_passed_a_valley else vertex

    def _within_reach(self, start: DesignPoint) -> DesignPoint:
        """A θ at which the limit state can be reached at all, if one is found; else the start."""
        design_points, rng, (low, high) = self.design_points, self.run.rng, self.compiler.box()
        whole, is_dense = design_points.limit_state.whole(start.sign), self.run.effort.scans_densely
        thetas = admissible(self.compiler, scatter(low, high, 600 if is_dense else 6, rng))
        if not len(thetas):
            return start
        directions = ray_scan.random_directions(design_points.geometry, len(thetas), 0, rng)
        radii = ray_scan.geometric_radii(0.5, 1e3, 1.5) if is_dense else np.array([2.0, 6.0])
        scanned = ray_scan.scan_rays(whole, directions, radii, thetas)
        q, theta = scanned.starts[scanned.order[0]], thetas[scanned.order[0]]
        if scanned.outside.min() < math.inf:
            return design_points.adopt(q, theta)
        slopes = whole.theta_slopes(q[None], theta[None])[0]
        downhill = np.where(slopes > 0, low, np.where(slopes < 0, high, theta))
        for theta in admissible(self.compiler, downhill[None]):
            if (point := design_points.nearest(theta)).radius < math.inf:
                return point
        return start

"""The worst point of one failure mode at one design: inverse FORM (Tu, Choi and Park, 1999).

It is the least g over the set of a given radius and over θ in the cut. The index of the mode is at
least that radius exactly where this least value is not negative.
"""

import math

import numpy as np
from pyomo import core

from optrel.algebra.graph import symbol, symbols
from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.estimators.design_points.corners import lagrange_multipliers
from optrel.estimators.design_points.transformed import Mode
from optrel.methods.design.specification import Sizes
from optrel.methods.index.model import Direction, along
from optrel.programs.compiler import Compiler
from optrel.programs.run import Run
from optrel.programs.theta import Theta

_HEIGHT = 1e3  # times its start, within which the highest piece of a parallel system stays
_TIED = 1e-5  # in the index: pieces this near the highest meet in the corner
_FLATTEST = 10  # times less than the secant from the centre, which a slope counts for at least
_WIDEST_MARGIN = 100  # in the index, as where no uncertain input moves a piece


class WorstPoint:
    """The search for one smooth mode, and its latest answer.

    The point is `radius` · `d` at `theta`, which holds the design. `margin` is g there in units of
    the radius, of which one unit of g is worth `weight`.
    """

    def __init__(self, run: Run, name: str, mode: Mode, alpha: float) -> None:
        self.run, self.name, self.mode = run, name, mode
        self.geometry = geometry = mode[0].geometry
        self.d, self.theta = np.zeros(geometry.size), geometry.space.center()
        self.radius, self.margin, self.weight = 0.0, math.nan, 1.0
        self._shares = np.zeros(len(mode))  # of the pieces, in their tangent combination
        self.starts: list[tuple[Array, Array]] = []
        self._model = model = core.ConcreteModel()
        theta = Theta(model, geometry.space)
        theta.set_level(alpha)
        model.d = core.Var(geometry.labels, bounds=(-1, 1), initialize=0.0)
        model.radius = core.Param(initialize=1.0, mutable=True)
        model.weight = core.Param(range(len(mode)), initialize=1.0, mutable=True)
        d = [symbol(key) for key in geometry.q_keys]
        graphs = [along(geometry, piece.graph, symbol("radius"), d) for piece in mode]
        leaves = dict(theta.leaves)
        leaves |= dict(zip(geometry.q_keys, model.d.values(), strict=True))
        pieces = to_pyomo(graphs, {**leaves, "radius": model.radius}, model)
        heights = [model.weight[k] * piece for k, piece in enumerate(pieces)]
        used = set(symbols(*graphs))
        balls = [[n for n in ball if (geometry.letter, n) in used] for ball in geometry.balls]
        model.ball = core.ConstraintList()
        for ball in filter(None, balls):
            model.ball.add(sum(model.d[label] ** 2 for label in ball) <= 1)
        model.height = core.Var(initialize=0.0)
        model.below = core.ConstraintList()
        for height in heights if len(mode) > 1 else ():
            model.below.add(height <= model.height)
        # With the offset the optimum is of size one, as the audit's relative tolerance needs.
        least = model.height if len(mode) > 1 else heights[0]
        model.objective = core.Objective(expr=1 + model.radius + least)
        self._compiler = Compiler(theta, run)
        self._compiler.own.add("below")
        self._compiler.is_shown = False
        self._compiler.natural["height"] = 1.0

    @property
    def inputs(self) -> Array:
        """The inputs of g at the point."""
        return self.geometry.inputs(self.radius * self.d, self.theta)

    def find(self, design: Sizes, radius: float, *, local: bool) -> None:
        """Search from the worst of the earlier points, and unless `local` from others too."""
        model, self.radius = self._model, radius
        for name, value in design.items():
            model.theta[name].bounds = value, value
        self._start()
        weights = self._weights()
        highest = float((weights * self._heights()).max())
        model.radius.set_value(radius)
        model.weight.store_values(dict(enumerate(weights.tolist())))
        reach = _HEIGHT * (1 + abs(highest)) if math.isfinite(highest) else _HEIGHT
        model.height.bounds = -reach, reach
        model.height.set_value(float(np.nan_to_num(highest)), skip_validation=True)
        model.d.set_values(dict(zip(self.geometry.labels, self.d.tolist(), strict=True)), True)
        self._compiler.set_theta(self.theta)
        task = self._compiler.task(copies=1, size=1.0)
        outcome = self.run.minimise(task, local=local, inner=True)
        if outcome.x is not None:
            self.theta = self._compiler.load(task, outcome.x)
            self.d = np.array([variable.value for variable in model.d.values()])
        self._combine()
        self.starts.append((self.d, self.theta))

    def direction(self) -> Direction:
        return Direction(self.d, self.mode, tuple(self._shares.tolist()), self.theta)

    def rise_to(self, theta: Array) -> float:
        """By how much the margin of this point grows at another θ."""
        q = self.radius * self.d[None]
        heights = np.array([piece.values(q, theta[None])[0] for piece in self.mode])
        return self.weight * float(self._shares @ (heights - self._heights()))

    def _combine(self) -> None:
        """Where several pieces have to fail together, their tangent combination stands for them."""
        (q, theta), weights, heights = self._point(), self._weights(), self._heights()
        scaled = weights * heights
        shares = weights * (np.arange(len(weights)) == np.argmax(scaled))
        if len(self.mode) > 1:
            normals = np.array([piece.slopes(q[None], theta[None])[0] for piece in self.mode])
            found = lagrange_multipliers(self.mode[0], q, normals, scaled > scaled.max() - _TIED)
            shares = np.array(found) if found else shares
        self.weight = float(shares.sum())
        self._shares, self.margin = shares / self.weight, float(shares @ heights)

    def _point(self) -> tuple[Array, Array]:
        return self.radius * self.d, self.theta

    def _start(self) -> None:
        """The earlier points at this design, and that of the tangent plane at the centre."""
        box, origin = self._compiler.box(), np.zeros((1, self.geometry.size))
        theta = np.clip(self.theta, *box)
        slopes = sum(np.nan_to_num(piece.slopes(origin, theta[None])[0]) for piece in self.mode)
        if not np.any(slopes):  # any direction leaves a saddle, but for one of symmetry
            slopes = -np.sqrt(np.arange(2.0, self.geometry.size + 2))
        starts = [(-self.geometry.outermost(np.asarray(slopes)), theta), *self.starts]
        d, thetas = (np.array(column) for column in zip(*starts, strict=True))
        thetas = np.clip(thetas, *box)
        heights = np.max([piece.values(self.radius * d, thetas) for piece in self.mode], axis=0)
        worst = int(np.argmin(np.nan_to_num(heights, nan=np.inf)))
        self.d, self.theta = d[worst], thetas[worst]

    def _heights(self, share: float = 1.0) -> Array:
        q, theta = self._point()
        return np.array([piece.values(share * q[None], theta[None])[0] for piece in self.mode])

    def _spans(self) -> Array:
        """By how much each piece changes over the ranges of the design and of θ."""
        (q, theta), (low, high) = self._point(), self.geometry.space.box(0.0)
        slopes = [piece.theta_slopes(q[None], theta[None])[0] for piece in self.mode]
        return np.abs(slopes) @ (high - low)

    def _weights(self) -> Array:
        """Radius for each unit of each piece. The secant serves where the point is stationary."""
        q, theta = self._point()
        with np.errstate(all="ignore"):
            slopes = np.array([piece.slopes(q[None], theta[None])[0] for piece in self.mode])
            heights = self._heights()
            secants = np.abs(self._heights(0.0) - heights) / np.float64(self.radius)
            sizes = np.fmax(np.abs(heights), 0 if slopes.any(axis=1).all() else self._spans())
            floors = np.fmax(secants / _FLATTEST, sizes / _WIDEST_MARGIN)
            sizes = np.fmax(self.geometry.dual(slopes), floors)
            return np.where(np.isfinite(sizes) & (sizes > 0), 1 / sizes, 1.0)

"""What the exchange method works on: g itself, or an approximation of a black box.

A slow black box is too dear for a master that holds it at many points. The exchange runs on an
interpolant instead, and the box is called at the worst points of each design that comes out, until
those have all been seen: sequential approximate optimisation (Barthelemy and Haftka, 1993).
"""

import copy
import math
from abc import abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.external import External
from optrel.algebra.graph import ZERO, call, symbol
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.limit_states.evaluator import Evaluator
from optrel.limit_states.model import typical_points
from optrel.limit_states.resolved import Algebra
from optrel.methods.design import stock
from optrel.methods.design.exchange import Exchange
from optrel.methods.design.hermite import Hermite
from optrel.methods.design.master import Master
from optrel.methods.design.specification import Sizes
from optrel.methods.design.worst_point import WorstPoint
from optrel.problem import resolved
from optrel.programs.outcome import Outcome
from optrel.programs.run import Run

REFINEMENTS = 40
_MOST_LISTED = 10  # new points for each mode and design variable; a moving peak takes ever more
_STEPS = 20  # of the exchange, between two refinements
_LAX = 0.85
_MOVE_LIMIT = 0.2  # of its range, by which a design variable may change in one step
_NEAR = 1.0  # in the index: a mode with a greater margin is left to the check
SEEN = 2e-3  # in the inputs' scales; the interpolant's error goes with the square of this
_SCALE_POINTS = 64


class Exact:
    """A formula. `run` is what the exchange method gets, and holds the index to `tolerance`."""

    tolerance = 2e-6

    def __init__(self, run: Run) -> None:
        self.run = run

    def optimise(self, exchange: Exchange) -> Outcome:
        return exchange.solve(everywhere=True)

    def hear_of(self, x: Array) -> None:
        """Take note of points that a check has shown to matter, a row each."""


class Called(Exact):
    """A black box that is cheap enough to sample. Its checks take most of the calls."""

    tolerance = 1e-3

    def optimise(self, exchange: Exchange) -> Outcome:
        return exchange.solve(everywhere=False)


class Approximate(Exact):
    """One function for each mode, of the inputs that g uses. `real` calls the black box."""

    tolerance = 5e-5

    def __init__(self, real: Run, functions: Sequence[External]) -> None:
        self.real, evaluator = real, real.evaluator
        inputs = [symbol(evaluator.inputs[i]) for i in evaluator.used]
        algebra = Algebra(tuple(evaluator.modes), tuple(call(f, inputs) for f in functions))
        budget = copy.copy(real.budget)  # with the same deadline, and calls of its own
        budget.max_calls = None
        super().__init__(copy.copy(real))
        problem = replace(resolved(real.problem), formula=algebra)
        self.run.evaluator = Evaluator(problem, budget)

    def optimise(self, exchange: Exchange) -> Outcome:
        if exchange.master.choices:
            # Stock sizes lie far apart. The continuous optimum shows where the limit runs between
            # them, and a laxer radius brings up the sizes that were only just rejected.
            with exchange.master.without_stock():
                self._settled(exchange)
            radii = exchange.radii
            exchange.hold_to({name: _LAX * radius for name, radius in radii.items()})
            self._settled(exchange)
            exchange.hold_to(radii)
        return self._settled(exchange)

    def _settled(self, exchange: Exchange) -> Outcome:
        master, points = exchange.master, exchange.points
        exchange.look(local=True)
        self.refine(points, math.inf)
        most = len(master.model.safe) + _MOST_LISTED * (len(points) + len(master.ranges))
        for _ in range(REFINEMENTS):
            before = master.design
            solve = partial(exchange.solve, everywhere=False, steps=_STEPS)
            outcome = within_move_limits(master, solve)
            has_settled = not self.refine(points, _NEAR) and is_short_step(master, before)
            # A design that no mode holds back may owe that to the approximation alone.
            if has_settled and not self.refine(points, min(point.margin for point in points)):
                return outcome
            if len(master.model.safe) > most:
                break
        message = "the design had not settled on the approximation of the black box"
        return replace(outcome, status="stopped", message=message)

    @abstractmethod
    def refine(self, points: Sequence[WorstPoint], margin: float) -> bool:
        """Call the black box at the points in doubt that may lie within a margin. False if none."""


def within_move_limits(master: Master, solve: Callable[[], Outcome]) -> Outcome:
    """Solve near the master's design, with room for the next stock size on either side."""
    box = {}
    for name, value in master.design.items():
        low, high = master.ranges[name]
        move = _MOVE_LIMIT * (high - low)
        box[name] = low, high = value - move, value + move
        if sizes := master.choices.get(name):
            below, above = bisect_right(sizes, low) - 1, bisect_left(sizes, high)
            box[name] = sizes[max(below, 0)], sizes[min(above, len(sizes) - 1)]
    try:
        with stock.within(master.model.design, box):
            return solve()
    except BoundFailed:  # the plain constraints leave no design this near
        return solve()


def is_short_step(master: Master, before: Sizes) -> bool:
    """Whether the move limits had no part in the master's design."""
    design, ranges = master.design, master.ranges.items()
    return all(abs(design[n] - before[n]) <= _MOVE_LIMIT / 2 * (b - a) for n, (a, b) in ranges)


class Interpolated(Approximate):
    """Values and slopes at the worst points so far, starting from the centre of a design."""

    def __init__(self, real: Run, centre: Array) -> None:
        evaluator, self._used = real.evaluator, real.evaluator.used
        evaluator.margins(centre[None])  # which tells the modes
        scales = typical_points(real.transform, _SCALE_POINTS)[:, self._used].std(axis=0)
        graphs = [*evaluator.modes.values()] or [evaluator.graph]
        names = [evaluator.inputs[i] for i in self._used]
        slopes = [derivatives.gradient(graph) for graph in graphs]
        self._slopes = Kernel([own.get(name, ZERO) for own in slopes for name in names], names)
        scales = np.where(scales > 0, scales, 1.0)
        self._functions = [Hermite(f"black_box_{k}", scales) for k in range(len(graphs))]
        self._scales, self._tried = scales, np.empty((0, len(names)))
        super().__init__(real, self._functions)
        self._learn(centre[None])
        if any(f.distance(centre[self._used]) > 0 for f in self._functions):
            where = evaluator.undefined_at(centre)
            raise BoundFailed(f"{where}, where the search starts. Start from another design")

    def hear_of(self, x: Array) -> None:
        self._learn(x)

    def refine(self, points: Sequence[WorstPoint], margin: float) -> bool:
        near = sorted((p for p in points if not p.margin > margin), key=lambda p: -p.margin)
        return bool(near) and self._learn(np.array([point.inputs for point in near]))

    def _learn(self, x: Array) -> bool:
        tried, new = self._tried, list[int]()
        for place, z in enumerate(x[:, self._used] / self._scales):
            if np.linalg.norm(tried - z, axis=1).min(initial=np.inf) > SEEN:
                tried, new = np.vstack([tried, z]), [*new, place]
        if not new:
            return False
        rows = x[new][:, self._used]
        values = self.real.evaluator.margins(x[new])
        slopes = self._slopes.batch(rows.T).reshape(len(self._functions), -1, len(rows))
        self._tried = tried
        for function, own, slope in zip(self._functions, values.T, slopes, strict=True):
            function.learn(rows, own, slope.T)
        return True

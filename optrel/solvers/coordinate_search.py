"""Coordinate search (Fermi and Metropolis, 1952), on a grid along every axis from a local optimum.

With many variables it finds what no number of random starts would.
"""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.task import Task

_STEPS = 25  # along an axis, which resolves about ten optima on it
_ROUNDS = 6  # a sum over the variables needs two
_OTHER_STARTS = 3  # from the grid's other local minima, in each round
_OWN_STEPS = 1.5  # a grid minimum within this many steps is the present optimum itself
_GRADES = np.r_[1.5 ** -np.arange(12), 0]  # shares of the way to an end
_LEAST_GAIN = 1e-7  # of a round, on a scale of one


@dataclass(frozen=True)
class CoordinateSearch(Solver):
    """From the start, the best value along each axis, then a local search; while that gains.

    It solves an objective that is nearly a sum over its variables, however many optima it has.
    A grid that `is_graded` grows finer towards the start, and so sees its neighbours at any scale.
    """

    local: Solver
    steps: int = _STEPS
    is_graded: bool = False

    @property
    def name(self) -> str:
        return "coordinate-search"

    @property
    def capabilities(self) -> Capabilities:  # type: ignore[override]
        return self.local.capabilities

    def solve(self, task: Task) -> Solution:
        found = self.local.solve(task)
        for _ in range(_ROUNDS):
            if task.best is None:
                break
            x, value = task.best, task.record.value
            low, high = (np.where(np.isfinite(end), end, x) for end in (task.lower, task.upper))
            lines = (
                _graded(x, low, high) if self.is_graded else along_axes(x, low, high, self.steps)
            )
            losses = task.merits(lines.reshape(-1, task.size)).reshape(lines.shape[:2]) - value
            task.merits(all_gains(x, lines, losses))
            # Another local minimum may lie between two steps.
            middle = losses[:, 1:-1]
            dips = (middle < losses[:, :-2]) & (middle < losses[:, 2:])
            own = 0.0 if self.is_graded else _OWN_STEPS / self.steps
            dips &= np.abs(lines[:, 1:-1] - x).max(axis=2) > own
            others = lines[:, 1:-1][dips][np.argsort(middle[dips])[:_OTHER_STARTS]]
            for start in [*others, *[task.best] * (task.record.value < value)]:
                self.local.solve(task.starting_at(start))
            if task.record.value > value - max(_LEAST_GAIN, 10 * task.tolerance):
                break
        return Solution(task.best, found.converged, message=found.message)


def along_axes(x: Array, low: Array, high: Array, steps: int = _STEPS) -> Array:
    """Points of shape (axis, step, coordinate): x, with one coordinate run from end to end."""
    free = np.flatnonzero(low < high)
    lines = np.tile(x, (len(free), steps, 1))
    lines[np.arange(len(free)), :, free] = np.linspace(low[free], high[free], steps).T
    return lines


def _graded(x: Array, low: Array, high: Array) -> Array:
    """The same, in steps that shrink from each end towards x."""
    ends = along_axes(x, low, high, 2)
    below, above = (x + (ends[:, [side]] - x) * _GRADES[:, None] for side in (0, 1))
    return np.concatenate([below, above[:, -2::-1]], axis=1)


def all_gains(x: Array, lines: Array, losses: Array) -> Array:
    """x with the best move along each axis, where that move is a gain."""
    rows, steps = np.arange(len(lines)), np.argmin(np.nan_to_num(losses, nan=np.inf), axis=1)
    moved = lines[rows, steps][losses[rows, steps] < 0]
    axes, columns = np.nonzero(moved != x)
    together = x.copy()
    together[columns] = moved[axes, columns]
    return together

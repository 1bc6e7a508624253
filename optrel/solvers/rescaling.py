"""A task stated anew around a point, in units of the bound there.

A task is first scaled by the spread of its objective over the whole box. Where the bound is far
smaller than that spread, a back-end's tolerances hide all that matters.
"""

from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.solvers.frame import Frame
from optrel.solvers.task import ACCURACY, Record, Task
from optrel.solvers.terms import SearchTerm

_FINEST = 1e-7  # the tolerance of a rescaled task is never coarser, unless its values are noisy
_COARSE = 1e-3  # a search is too coarse for a bound that is a smaller share of its scale
_NARROW = 0.01  # in a smaller share of the box, a black box's usual differences are too coarse


def is_too_coarse(task: Task, x: Array, scale: float) -> bool:
    """Whether a search on this scale cannot tell the value at x from better ones."""
    return task.accuracy(task.quantity(x)) / ACCURACY < _COARSE * scale


class Window(Frame):
    """A part of another frame's box, as the unit box. Each point is a point of that frame."""

    def __init__(self, whole: Frame, x: Array, lower: Array, upper: Array, kept: Array) -> None:
        vars(self).update(vars(whole))
        self._whole, self._x, self._ends = whole, x, (lower, upper)
        kept = kept | ~np.isfinite(upper - lower)  # these variables keep their units
        self._corner, self._width = np.where(kept, 0.0, lower), np.where(kept, 1.0, upper - lower)
        self.values = whole.slots(x)
        self.low, self.high = whole.slots(lower)[self.free], whole.slots(upper)[self.free]
        self.offset = whole.offset + whole.scale * self._corner
        self.scale = whole.scale * self._width
        self.lower, self.upper, self.origin = (
            (point - self._corner) / self._width for point in (lower, upper, x)
        )

    def outer(self, y: Array) -> Array:
        """The point in the other frame."""
        lower, upper = self._ends
        x = np.clip(self._x + self._width * (y - self.origin), lower, upper)
        return np.where(y <= self.lower, lower, np.where(y >= self.upper, upper, x))

    def slots(self, x: Array) -> Array:
        return self._whole.slots(self.outer(x))


class Rescaled(Task):
    """The task from x, in a part of its box. What it finds enters the record of the task."""

    def __init__(self, task: Task, x: Array, lower: Array, upper: Array) -> None:
        vars(self).update(vars(task))
        self.frame = self.window = window = Window(task.frame, x, lower, upper, task.integers)
        self.lower, self.upper, self.start = window.lower, window.upper, window.origin.copy()
        self.terms = [term.on(window) for term in task.terms]
        quantity = task.quantity(x)
        size = task.accuracy(quantity) / ACCURACY
        self.goal = goal = task.goal.on(window)
        goal.factor, goal.shift = task.sign / size, quantity
        if isinstance(goal, SearchTerm) and task.cost == "expensive":
            is_wide = bool((upper - lower > _NARROW).all())
            goal.uses_gradient = is_wide and not is_too_coarse(task, x, task.scale)
        self.tolerance = max(min(task.tolerance, _FINEST), task.error() / size / 10)
        self.record, self._derived, self._task = Record(), None, task

    def note(self, x: Array, quantity: float) -> None:
        super().note(x, quantity)
        self._task.note(self.window.outer(x), quantity)


class Compressed(Rescaled):
    """The objective is asinh of the rescaled one: the same optima, and no huge values or slopes."""

    def __init__(self, task: Task, x: Array, lower: Array, upper: Array) -> None:
        super().__init__(task, x, lower, upper)
        self.is_algebraic = False  # its terms no longer state it

    def gradient(self, x: Array) -> Array:
        return super().gradient(x) / np.cosh(self.objective(x))

    def _scaled(self, quantities: Any) -> Any:
        return np.arcsinh(super()._scaled(quantities))

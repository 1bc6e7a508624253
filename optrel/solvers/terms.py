"""The objective and the constraints of a task, as functions of its scaled variables."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from optrel.arrays import Array
from optrel.solvers.frame import Frame
from optrel.solvers.objective import Objective
from optrel.solvers.rows import Row

_STEPS = (1e-6, 1e-2)  # the least and the greatest step of a difference, as shares of the box


class Term:
    """factor · (row − shift). As a constraint it must be ≤ 0, or = 0 if it is an equality.

    A side constraint is one that the user or an ellipsoid puts on the variables. It does not hold
    the limit state, so it is free to evaluate.
    """

    def __init__(
        self,
        row: Row,
        frame: Frame,
        factor: float = 1.0,
        shift: float = 0.0,
        *,
        is_equality: bool = False,
        is_side: bool = False,
    ) -> None:
        self.row, self.frame, self.factor, self.shift = row, frame, factor, shift
        self.is_equality, self.is_side = is_equality, is_side

    def value(self, slots: list[float]) -> float:
        return self.factor * (self.quantity(slots) - self.shift)

    def values(self, slots: Array) -> Array:
        return self.factor * (self.quantities(slots) - self.shift)

    def quantity(self, slots: list[float]) -> float:
        """The row itself, in the model's own units."""
        return self.row.value.point(slots)[0]

    def quantities(self, slots: Array) -> Array:
        return self.row.value.batch(slots)[0]

    def on(self, frame: Frame) -> Term:
        """The same term as a function of other scaled variables."""
        kinds = {"is_equality": self.is_equality, "is_side": self.is_side}
        return Term(self.row, frame, self.factor, self.shift, **kinds)

    def excess(self, values: Array) -> Array:
        """By how much these values of the term miss it as a constraint."""
        return np.abs(values) if self.is_equality else values

    @cached_property
    def _first(self) -> tuple[Array, Array, Array]:
        places = self.frame.place[self.row.slope_slots]
        kept = np.flatnonzero(places >= 0)
        return kept, places[kept], self.factor * self.frame.scale[places[kept]]

    @property
    def columns(self) -> Array:
        """The variables on which it depends."""
        return self._first[1]

    def slopes(self, slots: list[float]) -> Array:
        """The derivatives in `columns`."""
        kept, _, factors = self._first
        return np.array(self.row.slopes.point(slots))[kept] * factors

    def many_slopes(self, slots: Array) -> Array:
        kept, _, factors = self._first
        return self.row.slopes.batch(slots)[kept].T * factors

    @cached_property
    def _second(self) -> tuple[Array, Array, Array]:
        places = self.frame.place[np.array(self.row.curvature_slots, int).reshape(-1, 2)]
        kept = np.flatnonzero((places >= 0).all(axis=1))
        return kept, places[kept], self.factor * self.frame.scale[places[kept]].prod(axis=1)

    @property
    def pairs(self) -> Array:
        """The (row, column) of each second derivative on or below the diagonal."""
        return self._second[1]

    def curvatures(self, slots: list[float]) -> Array:
        kept, _, factors = self._second
        return np.array(self.row.curvatures.point(slots))[kept] * factors


class SearchTerm:
    """An Objective of θ, which fills the model's first `size` slots, as a task's objective."""

    shift = 0.0

    def __init__(self, objective: Objective, frame: Frame, size: int, sign: float) -> None:
        self.objective, self.frame, self.size = objective, frame, size
        self.factor = sign / objective.scale
        self.columns = np.flatnonzero(frame.free < size)
        self.uses_gradient = True  # the objective's own, where it has one

    def quantity(self, slots: list[float]) -> float:
        return float(self.objective.values(np.array([slots[: self.size]]))[0])

    def quantities(self, slots: Array) -> Array:
        return np.asarray(self.objective.values(slots[: self.size].T.copy()), float)

    def on(self, frame: Frame) -> SearchTerm:
        return SearchTerm(self.objective, frame, self.size, float(np.sign(self.factor)))

    def slopes(self, slots: list[float]) -> Array:
        frame, theta = self.frame, np.array(slots[: self.size])
        free, scale = frame.free[self.columns], frame.scale[self.columns]
        exact = self.objective.gradient(theta) if self.uses_gradient else None
        if exact is not None:
            return self.factor * exact[free] * scale
        # Steps stay inside the box, outside which the objective may have no meaning.
        step = scale * np.clip(self.objective.tolerance**0.5 / 10, *_STEPS)
        rows = np.arange(len(free))
        ahead, behind = np.tile(theta, (2, len(free), 1))
        ahead[rows, free] = np.minimum(theta[free] + step, frame.high[self.columns])
        behind[rows, free] = np.maximum(theta[free] - step, frame.low[self.columns])
        values = self.objective.values(np.vstack([ahead, behind])).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            return self.factor * scale * (values[0] - values[1]) / (ahead - behind)[rows, free]

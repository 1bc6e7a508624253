"""What is chosen inside the focal sets: groups of rows of θ, and their places in one vector."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.methods.evidence.nested.effort import Effort
from optrel.methods.evidence.nested.focal_elements import Cells, Source
from optrel.methods.evidence.nested.margin import Margin


@dataclass(frozen=True, eq=False)
class Group:
    """Rows of θ that are chosen together, once for each joint focal set of `sources`."""

    rows: Array
    sources: tuple[Source, ...]


@dataclass(frozen=True, eq=False)
class Goal:
    """What a nest is built for: the box of θ at a level, a side, and an effort."""

    low: Array
    high: Array
    sense: float  # the bound minimises sense · probability
    faces: Array  # for each row, the face that is known to be best, or 0
    effort: Effort


class Block:
    """The choices of one group: `slots` gives their places in the selection's vector."""

    def __init__(self, margin: Margin, group: Group, cells: Cells, goal: Goal, first: int) -> None:
        self.rows, self.space, self._alpha = group.rows, margin.space(group.rows), margin.alpha
        self.own, self.of_cell = cells.seen_by(group.sources)
        self.low, self.high = self.own.boxes(goal.low, goal.high, group.rows)
        self.slots = first + np.arange(self.low.size).reshape(self.low.shape)
        self.faces = goal.faces[group.rows]
        self.size = int((self.faces == 0).sum())
        self.order = np.argsort(self.of_cell, kind="stable")  # the cells, choice by choice
        self.counts = np.bincount(self.of_cell, minlength=len(self.own))
        self.firsts = np.cumsum(self.counts) - self.counts

    def inside(self, points: Array) -> Array:
        """The points, drawn into the ellipsoids and the regions of fits."""
        return points if self.space.is_box else self.space.inside(points, self._alpha)

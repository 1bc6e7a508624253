"""One operator of a nest, such as a sum, an integral or a supremum, on a batch of states.

A state is a column of numbers; `Margin` says which is which. A layer gives either a margin, which
fails where it is at most zero, or a probability. A probability is complex: its imaginary part is
a hint that rises towards failure, and only breaks ties.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from optrel.arrays import Array

BATCH = 2**20  # numbers in one array


def batches(count: int, size: float) -> Iterator[slice]:
    """Slices of `count` rows, each of which grows to `size` numbers."""
    step = max(1, int(BATCH // max(size, 1)))
    return (slice(first, first + step) for first in range(0, count, step))


class Layer(ABC):
    is_margin = False
    is_step = False  # a probability that moves only in jumps
    cost = 1.0  # about how many values of g one state takes
    width = 1.0  # how many states one state becomes at a time

    @abstractmethod
    def values(self, states: Array) -> Array:
        """The value of each column, for a batch that is small enough."""

    def __call__(self, states: Array) -> Array:
        parts = batches(states.shape[1], self.width * len(states))
        return np.concatenate([np.zeros(0), *(self.values(states[:, part]) for part in parts)])

    def along(self, states: Array, rows: Array, points: Array) -> Array:
        """The values of n states, whose `rows` take each of `points`, of shape (n, k, rows)."""
        count, each = points.shape[:2]
        found = [np.zeros(0)]
        for part in batches(count, each * len(states)):
            wide = np.repeat(states[:, part], each, axis=1)
            wide[rows] = points[part].reshape(wide.shape[1], len(rows)).T
            found.append(self(wide))
        return np.concatenate(found).reshape(count, each)


class Leaf(Layer):
    """A layer with none inside it, which takes states and their points without copying them."""

    @abstractmethod
    def along(self, states: Array, rows: Array, points: Array) -> Array: ...

    def values(self, states: Array) -> Array:
        return self.along(states, np.zeros(0, int), np.zeros((states.shape[1], 1, 0)))[:, 0]

    @staticmethod
    def _rows(states: Array, rows: Array, points: Array) -> list[Array]:
        """Each row of the states, as an array that broadcasts to the shape (n, k)."""
        values = list(states[..., None])
        for i, row in enumerate(rows):
            values[row] = points[..., i]
        return values


class Indicator(Layer):
    """1 where the margin fails. The hint favours the states that are nearest to changing."""

    is_step = True

    def __init__(self, inner: Layer, sense: float) -> None:
        self.inner, self.sense, self.cost = inner, sense, inner.cost

    def values(self, states: Array) -> Array:
        return self._of(self.inner(states))

    def along(self, states: Array, rows: Array, points: Array) -> Array:
        return self._of(self.inner.along(states, rows, points))

    def _of(self, margins: Array) -> Array:
        return (margins <= 0) + 1j * self.sense * np.sqrt(np.maximum(-self.sense * margins, 0))


def as_probability(layer: Layer, sense: float) -> Layer:
    return Indicator(layer, sense) if layer.is_margin else layer

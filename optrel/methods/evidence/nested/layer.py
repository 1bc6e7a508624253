"""One operator of a nest, such as a sum, an integral or a supremum, on a batch of states.

A state is a column of numbers; `Margin` says which is which. A layer gives either a margin, which
fails where it is at most zero, or a probability. A probability of exactly 0 or 1 would give a
search no direction, so it is continued: −m says that nothing fails and the least margin is m, and
1 + m that everything fails by m. Whatever sums or reports probabilities clips them first.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from optrel.arrays import Array

BATCH = 2**20  # numbers in one array
_UNDERFLOW = 1e-290  # less than any probability that matters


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


class _Mapped(Layer):
    """A function of the inner layer's values."""

    def __init__(self, inner: Layer) -> None:
        self.inner, self.cost = inner, inner.cost

    @abstractmethod
    def _of(self, values: Array) -> Array: ...

    def values(self, states: Array) -> Array:
        return self._of(self.inner(states))

    def along(self, states: Array, rows: Array, points: Array) -> Array:
        return self._of(self.inner.along(states, rows, points))


class Indicator(_Mapped):
    """1 where the margin fails, else 0. It is continued on the side that a search must leave."""

    is_step = True

    def __init__(self, inner: Layer, sense: float) -> None:
        super().__init__(inner)
        self.sense = sense

    def _of(self, values: Array) -> Array:
        return (values <= 0) - np.where(self.sense * values < 0, values, 0.0)


class Tilted(_Mapped):
    """A probability whose continuation is shrunk to about `size`, so that it only breaks ties.

    Its logarithm is taken, so that the units of g do not matter.
    """

    def __init__(self, inner: Layer, size: float) -> None:
        super().__init__(inner)
        self.above, self.below = size, size if inner.is_step else _UNDERFLOW

    def _of(self, values: Array) -> Array:
        plain = values.clip(0, 1)
        size = (values > 1) * self.above - (values < 0) * self.below
        return plain + size * (1 + np.log(abs(values - plain) + 1e-300) / 700)

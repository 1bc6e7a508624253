"""Between a model's own units and the scaled variables that a back-end sees."""

import numpy as np

from optrel.arrays import Array


class Frame:
    """The free variables of a model as a vector x, in which each box is the unit interval.

    `values` holds every slot of the model at the start. The start and the ends of each box map
    back to exactly the numbers that they came from, so that no black box is called twice for a
    rounding error.
    """

    def __init__(self, values: Array, free: Array, low: Array, high: Array, units: Array) -> None:
        self.values, self.free, self.low, self.high = values, free, low, high
        values[free] = np.clip(values[free], low, high)
        boxed = units == 0  # the others are measured in their given unit
        self.offset = np.where(boxed, low, 0.0)
        self.scale = np.where(boxed, high - low, units)
        self.lower = (low - self.offset) / self.scale
        self.upper = (high - self.offset) / self.scale
        self.origin = self.scaled(values)
        self._origin_bytes = self.origin.tobytes()
        self.place = np.full(len(values), -1)  # of each slot in x; −1 for one that is held fixed
        self.place[free] = np.arange(len(free))

    def scaled(self, values: Array) -> Array:
        return (values[..., self.free] - self.offset) / self.scale

    def slots(self, x: Array) -> Array:
        """All the model's slots, along the first axis, at one x or at each row of x."""
        if x.ndim == 1 and x.tobytes() == self._origin_bytes:
            return self.values.copy()
        own = self.values[self.free] + self.scale * (x - self.origin)
        own = np.minimum(np.maximum(own, self.low), self.high)  # rounding may pass an end
        own = np.where(x <= self.lower, self.low, np.where(x >= self.upper, self.high, own))
        full = self.values.copy() if x.ndim == 1 else np.repeat(self.values[:, None], len(x), 1)
        full[self.free] = own.T
        return full

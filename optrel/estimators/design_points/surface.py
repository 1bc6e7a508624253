"""A batched function of standard space, which is all that an estimator needs to know of g.

The real limit state, a surrogate of it, and its extreme over a focal set are all surfaces.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls


class Surface(ABC):
    """h(q, θ), whose far side is h ≤ 0. q and θ have one row for each point.

    A search aims at the relative `accuracy` in a radius, and gives up after so many `halvings`.
    """

    geometry: Balls
    accuracy: float
    halvings: int

    @property
    def tolerance(self) -> float:
        """The relative error at which a search stops."""
        return self.accuracy

    @property
    def noise(self) -> float:
        """The absolute error of a value."""
        return 0.0

    @abstractmethod
    def values(self, q: Array, theta: Array) -> Array: ...

    @abstractmethod
    def slopes(self, q: Array, theta: Array) -> Array:
        """∂h/∂q."""

    @abstractmethod
    def theta_slopes(self, q: Array, theta: Array) -> Array:
        """∂h/∂θ."""


class Differenced(Surface):
    """Any function of rows q and θ, with slopes by differences of this `step` in q.

    `ranges` is the box in which θ stays. `central` differences see through a ridge.
    """

    def __init__(
        self,
        function: Callable[[Array, Array], Array],
        geometry: Balls,
        *,
        accuracy: float,
        step: float = 1e-3,
        central: bool = False,
        ranges: tuple[Array, Array] | None = None,
        halvings: int = 16,
    ) -> None:
        self.halvings = halvings
        self._function, self.geometry, self.accuracy = function, geometry, accuracy
        self._step, self._central, self._ranges = step, central, ranges

    def values(self, q: Array, theta: Array) -> Array:
        return self._function(q, theta)

    def slopes(self, q: Array, theta: Array) -> Array:
        size = q.shape[1]
        unit = np.eye(size)
        stencil = self._step * np.vstack([unit, -unit if self._central else np.zeros(size)])
        points = (q[:, None] + stencil).reshape(-1, size)
        h = self._function(points, np.repeat(theta, len(stencil), axis=0))
        ahead, behind = np.split(h.reshape(len(q), len(stencil)), [size], axis=1)
        return (ahead - behind) / (self._step * (1 + self._central))

    def theta_slopes(self, q: Array, theta: Array) -> Array:
        assert self._ranges is not None
        (low, high), size = self._ranges, theta.shape[1]
        steps = self._step * (high - low) * np.where(theta > (low + high) / 2, -1, 1)
        moved = theta[:, None] + np.eye(size + 1, size, -1) * steps[:, None]
        h = self._function(np.repeat(q, size + 1, axis=0), moved.reshape(-1, size))
        h = h.reshape(len(q), size + 1)
        return (h[:, 1:] - h[:, :1]) / np.where(steps, steps, 1.0)

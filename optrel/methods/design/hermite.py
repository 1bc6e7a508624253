"""A gradient-enhanced radial basis function: Hermite interpolation (Wu, 1992).

The basis is the multiquadric r³, with r² = |x − xⱼ|² + c², beside a plane.
It matches values and slopes at its points, and takes its curvature from how the slopes differ.
With one point it is the tangent plane.
"""

from typing import Any

import numpy as np

from optrel.algebra.external import External
from optrel.arrays import Array

_SHAPE = 0.5  # c, in the scales; with none, the curvature between points is poor in flat valleys
_NUGGET = 1e-11  # keeps the system regular where points crowd at the optimum
_UNKNOWNS = 600  # of the linear system; the oldest points give way


class Hermite(External):
    """A function of inputs that vary over the lengths `scales`."""

    def __init__(self, name: str, scales: Array) -> None:
        self.name, self._scales = name, scales
        self._z = self._slopes = np.empty((0, len(scales)))
        self._values = np.empty(0)

    def learn(self, x: Array, values: Array, slopes: Array) -> None:
        """Add rows of points, with the values and the slopes there. The last count most."""
        size = len(self._scales)
        known = np.isfinite(values) & np.isfinite(slopes).all(axis=1)
        kept = slice(-max(_UNKNOWNS // (size + 1), 4), None)
        self._z = np.vstack([self._z, x[known] / self._scales])[kept]
        self._values = np.append(self._values, values[known])[kept]
        self._slopes = np.vstack([self._slopes, slopes[known] * self._scales])[kept]
        if not (count := len(self._z)):
            return
        apart, r = self._offsets(self._z)
        mixed = (3 * r[..., None] * apart).reshape(count, -1)
        outer = apart[..., :, None] * apart[..., None, :] / r[..., None, None]
        second = 3 * (r[..., None, None] * np.eye(size) + outer)
        second = second.transpose(0, 2, 1, 3).reshape(count * size, -1)
        kernel = np.block([[r**3, -mixed], [-mixed.T, -second]])
        kernel += _NUGGET * np.eye(len(kernel))
        linear = np.block(
            [
                [np.ones((count, 1)), self._z - self._z[-1]],
                [np.zeros((count * size, 1)), np.tile(np.eye(size), (count, 1))],
            ]
        )
        matrix = np.block([[kernel, linear], [linear.T, np.zeros((size + 1, size + 1))]])
        data = np.concatenate([self._values, self._slopes.ravel(), np.zeros(size + 1)])
        solution = np.linalg.solve(matrix, data)
        self._a, b, self._plane = np.split(solution, [count, count * (size + 1)])
        self._b = b.reshape(count, size)

    def distance(self, x: Array) -> float:
        """From x to the nearest point that it knows, in units of the scales."""
        return float(np.linalg.norm(x / self._scales - self._z, axis=1).min(initial=np.inf))

    def value(self, *args: Any) -> Any:
        z = self._scaled(args)
        apart, r = self._offsets(z)
        radial = r**3 @ self._a - 3 * (r * (apart * self._b).sum(axis=-1)).sum(axis=-1)
        return radial + self._plane[0] + (z - self._z[-1]) @ self._plane[1:]

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        apart, r = self._offsets(self._scaled(args))
        outward = r * self._a - (apart * self._b).sum(axis=-1) / r
        slopes = 3 * ((outward[..., None] * apart).sum(axis=-2) - r @ self._b) + self._plane[1:]
        return np.moveaxis(slopes / self._scales, -1, 0)[list(wanted)]

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        return self._scales[index]

    def _scaled(self, args: tuple[Any, ...]) -> Array:
        is_point = all(isinstance(arg, float) for arg in args)
        return (
            np.array(args) if is_point else np.stack(np.broadcast_arrays(*args), -1)
        ) / self._scales

    def _offsets(self, z: Array) -> tuple[Array, Array]:
        apart = z[..., None, :] - self._z
        return apart, np.sqrt((apart**2).sum(axis=-1) + _SHAPE**2)

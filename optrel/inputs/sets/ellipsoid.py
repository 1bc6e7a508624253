"""Ellipsoidal sets of uncertain-but-bounded variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from optrel import limits
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.numbers import listed, names_of, positive, vector
from optrel.inputs.sets.enclosing import least_ellipsoid


@dataclass(frozen=True, init=False)
class Ellipsoid:
    """Quantities known only to lie together in an ellipsoid, which declares them.

    The set is (Xia et al., 2023, eq. 1)::

        (x − center)ᵀ matrix (x − center) ≤ size²

    Parameters
    ----------
    variables : sequence of str
        Their names.
    center : sequence of float
        A value for each.
    radii : sequence of float, optional
        The semi-axes, in place of `matrix` and `size`.
    matrix : array, optional
        Symmetric and positive definite.
    size : float, optional
        The radius in the norm of `matrix`.

    Examples
    --------
    >>> loads = Ellipsoid(["near", "far"], center=[5, 2], radii=[0.5, 0.25])
    >>> [round(float(end), 6) for end in loads.extent("far")]
    [1.75, 2.25]
    """

    variables: tuple[str, ...]
    center: tuple[float, ...]
    matrix: tuple[tuple[float, ...], ...]
    size: float

    def __init__(
        self,
        variables: Sequence[str],
        center: Sequence[float],
        radii: Sequence[float] | None = None,
        *,
        matrix: Sequence[Sequence[float]] | None = None,
        size: float | None = None,
    ) -> None:
        names = names_of("an ellipsoid's variables", variables)
        if not 1 <= len(names) <= limits.ELLIPSOID_VARIABLES:
            raise InputError(
                f"an ellipsoid needs from 1 to {limits.ELLIPSOID_VARIABLES:,} variables, "
                f"not {len(names):,}"
            )
        what = f"the ellipsoid of {', '.join(names[:8])}{', ...' * (len(names) > 8)}"
        if (radii is None) == (matrix is None) or (radii is not None and size is not None):
            raise InputError(f"{what} needs either radii, or a matrix and its size")
        if radii is not None:
            lengths = vector(f"the radii of {what}", radii, len(names))
            with np.errstate(all="ignore"):
                shape = np.diag(
                    np.array([positive(f"a radius of {what}", r) for r in lengths]) ** -2
                )
        else:
            rows = listed(f"the matrix of {what}", matrix)
            shape = np.array([vector(f"a matrix row of {what}", row, len(names)) for row in rows])
        _check(what, shape, len(names))
        extent = 1.0 if size is None else positive(f"the size of {what}", size)
        object.__setattr__(self, "variables", names)
        object.__setattr__(self, "center", vector(f"the center of {what}", center, len(names)))
        object.__setattr__(self, "matrix", tuple(map(tuple, shape.tolist())))
        object.__setattr__(self, "size", extent)

    @classmethod
    def from_data(cls, variables: Sequence[str], points: Any) -> Self:
        """The ellipsoid of least volume that holds every point.

        Parameters
        ----------
        variables : list of str
        points : rows with a value for each variable, or a table with columns of these names

        Examples
        --------
        >>> corners = [(0, 0), (4, 0), (0, 2), (4, 2)]
        >>> [round(end, 3) for end in Ellipsoid.from_data(["a", "b"], corners).extent("b")]
        [-0.414, 2.414]
        """
        names = names_of("an ellipsoid's variables", variables)
        if isinstance(points, Mapping) or hasattr(points, "columns"):
            if absent := [name for name in names if name not in points]:
                raise InputError(f"the points have no column '{absent[0]}'")
            columns = [listed(f"the column '{name}'", points[name]) for name in names]
            points = zip_longest(*columns)
        given = enumerate(listed("the points", points), 1)
        rows = [vector(f"point {number}", row, len(names)) for number, row in given]
        if not rows or not names:
            raise InputError("an ellipsoid from data needs variables and points")
        center, matrix = least_ellipsoid(np.array(rows))
        return cls(names, center.tolist(), matrix=matrix.tolist())

    @cached_property
    def to_unit(self) -> Array:
        """The matrix A for which q = A (x − c) fills the unit ball."""
        return np.linalg.cholesky(np.array(self.matrix)).T / self.size

    @cached_property
    def from_unit(self) -> Array:
        """The inverse of `to_unit`."""
        return np.linalg.inv(self.to_unit)

    def extent(self, name: str) -> tuple[float, float]:
        """The range of one variable over the set."""
        index = self.variables.index(name)
        reach = float(np.linalg.norm(self.from_unit[index]))
        return self.center[index] - reach, self.center[index] + reach

    def squared_norm(self, values: Mapping[str, Any]) -> Any:
        """‖q‖², of numbers or of Pyomo variables. It is at most 1 inside the set."""
        offsets = [values[n] - c for n, c in zip(self.variables, self.center, strict=True)]
        return sum(
            sum(a * offset for a, offset in zip(row, offsets, strict=True) if a) ** 2
            for row in self.to_unit.tolist()
        )


def _check(what: str, shape: Array, count: int) -> None:
    if shape.shape != (count, count):
        raise InputError(f"the matrix of {what} needs {count} rows, not {len(shape)}")
    diagonal = np.diag(shape)
    if np.isfinite(shape).all() and (diagonal > 0).all():
        unit = shape / np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        if np.allclose(unit, unit.T, atol=1e-9) and np.linalg.eigvalsh(unit)[0] > 1e-13:
            return
    raise InputError(f"the matrix of {what} must be symmetric and positive definite")

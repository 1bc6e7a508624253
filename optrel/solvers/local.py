"""What the gradient back-ends share: their options, and finite numbers for their libraries."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.inputs.numbers import positive, whole
from optrel.solvers.base import Capabilities, Solver

_PENALTY = 1e6  # stands in for an undefined value, so that the line search steps back


@dataclass(frozen=True, kw_only=True)
class ConstrainedLocalSolver(Solver):
    """A gradient method that takes constraints."""

    iterations: int = 200
    tolerance: float | None = None  # by default, the accuracy of the task's own values

    capabilities = Capabilities(
        constraints=True, gradients=True, is_global=False, tests_optimality=True
    )

    def __post_init__(self) -> None:
        whole("iterations", self.iterations)
        if self.tolerance is not None:
            positive("tolerance", self.tolerance)


def finite_values(values: Array | float) -> Array:
    """The values, with a penalty where they are undefined."""
    if np.isfinite(values).all():
        return np.asarray(values)
    return np.where(np.isfinite(values), values, np.where(np.less(values, 0), -_PENALTY, _PENALTY))


def finite_slopes(slopes: Array) -> Array:
    """The slopes, with zero where they are undefined."""
    return np.where(np.isfinite(slopes), slopes, 0.0)

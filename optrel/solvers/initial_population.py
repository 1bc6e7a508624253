"""The first generation of an evolutionary search."""

import numpy as np

from optrel.arrays import Array
from optrel.solvers.task import Task

_SCREENED = 600  # six points, on average, in a well that covers 1% of the box
_KEPT = 3  # few, so that the population stays diverse


def with_screened(task: Task, population: Array) -> Array:
    """The population, led by the best of many uniform points where those cost little.

    A population of a few dozen settles before it has seen a well that covers 1% of the box.
    """
    if task.cost != "cheap":
        return population
    points = task.sample(_SCREENED, uniform=True)
    best = points[np.argsort(task.merits(points), kind="stable")[:_KEPT]]
    return np.vstack([best, population[_KEPT:]])

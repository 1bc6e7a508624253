"""The θ that satisfy a model's side constraints: its ellipsoids, and those that the user added."""

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.inputs.space import widths
from optrel.programs.compiler import Compiler
from optrel.solvers.objective import Objective


class _Distance(Objective):
    def __init__(self, theta: Array, compiler: Compiler) -> None:
        low, high = compiler.box()
        self.theta, self.widths = theta, widths(low, high)

    def values(self, thetas: Array) -> Array:
        return (((thetas - self.theta) / self.widths) ** 2).sum(axis=1)


def admissible(compiler: Compiler, thetas: Array) -> Array:
    """The rows, moved onto the constraints that they miss. Those that cannot be are left out."""
    if not compiler.side_variables():
        return thetas
    task = compiler.search(_Distance(thetas[0], compiler), 1.0)
    slots = np.tile(task.frame.values, (len(thetas), 1))
    slots[:, : compiler.size] = thetas
    moved = task.frame.slots(task.repaired(task.frame.scaled(slots)))
    kept = np.ones(len(thetas), bool)
    for term in task.terms:
        kept &= term.excess(term.values(moved)) <= 1e-9
    return moved[: compiler.size, kept].T.copy()


def admissible_start(compiler: Compiler, theta: Array) -> Array:
    """θ itself, or an admissible one near it."""
    if len(moved := admissible(compiler, theta[None])):
        return moved[0]
    task = compiler.search(_Distance(theta, compiler), 1.0)
    outcome = compiler.run.minimise(task, inner=True)
    if outcome.x is None:
        raise BoundFailed("no point of the cut was found that satisfies the added constraints")
    return compiler.load(task, outcome.x)

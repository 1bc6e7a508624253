"""Differential evolution, from SciPy."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution

from optrel.inputs.numbers import positive, whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.initial_population import with_screened
from optrel.solvers.task import Task

_MARGIN = 0.1


@dataclass(frozen=True, kw_only=True)
class DE(Solver):
    """Differential evolution (Storn and Price, 1997), with each generation as one batch.

    It stops when the population's values agree within `tolerance`, or after `generations`.
    The default population grows with the number of variables and, where points cost little,
    starts with the best of some hundreds of random ones.
    """

    population: int | None = None
    generations: int = 400
    tolerance: float = 1e-6

    capabilities = Capabilities(constraints=True, integers=True, tests_optimality=True)

    def __post_init__(self) -> None:
        if self.population is not None:
            whole("population", self.population, least=5)
        whole("generations", self.generations)
        positive("tolerance", self.tolerance)

    def solve(self, task: Task) -> Solution:
        # SciPy redraws a trial that leaves its box, and so only creeps up to a face. In a wider
        # box, which the task clips, faces and vertices are hit exactly.
        margin = _MARGIN * (task.upper - task.lower)
        first = task.sample(int(self.population or min(60, 20 + 4 * task.size)))
        differential_evolution(
            lambda x: task.merits(x.T),
            np.column_stack([task.lower - margin, task.upper + margin]),
            strategy="randtobest1bin",
            recombination=0.6,
            maxiter=int(self.generations),
            init=first if self.population else with_screened(task, first),
            tol=0,
            atol=max(self.tolerance, task.tolerance),
            rng=task.rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return Solution(task.best)

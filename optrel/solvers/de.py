"""Differential evolution, from SciPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from optrel.inputs.numbers import positive, whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.initial_population import with_screened
from optrel.solvers.task import Task

_MARGIN = 0.1  # of the box, on each side
_RECOMBINATION = 0.6  # below SciPy's 0.7, since bounds are often nearly a sum over the variables
_POPULATION = (20, 4, 60)  # the default: a base, so many for each variable, and at most


@dataclass(frozen=True, kw_only=True)
class DE(Solver):
    """Differential evolution (Storn and Price, 1997), with each generation as one batch.

    Parameters
    ----------
    population : int, optional
        By default it grows with the number of variables and, where points cost little, starts
        with the best of some hundreds of random ones.
    generations : int
        The most that it runs.
    tolerance : float
        It stops when the population's values agree within this.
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
        base, each, most = _POPULATION
        first = task.sample(int(self.population or min(most, base + each * task.size)))

        def agrees(intermediate_result: Any) -> bool:  # SciPy goes by this name
            tolerance = max(self.tolerance, task.tolerance) * task.bound_size
            return bool(np.std(intermediate_result.population_energies) <= tolerance)

        differential_evolution(
            lambda x: task.merits(x.T),
            np.column_stack([task.lower - margin, task.upper + margin]),
            strategy="randtobest1bin",
            recombination=_RECOMBINATION,
            maxiter=int(self.generations),
            init=first if self.population else with_screened(task, first),
            tol=0,
            callback=agrees,
            rng=task.rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return Solution(task.best)

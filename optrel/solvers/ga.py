"""A real-coded genetic algorithm, on PyGAD."""

import logging
import random
from dataclasses import dataclass
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.numbers import finite, whole
from optrel.solvers.base import Capabilities, Solution, Solver
from optrel.solvers.initial_population import with_screened
from optrel.solvers.task import Task

_GENERATIONS = 300  # at most, by default
_ELITE_ONE_IN = 5  # the best fifth survives unchanged
# How far a child lies from its fitter parent, in units of the way from the other parent to it.
_BLEND = (-1.4, 0.6)  # gene by gene: blend crossover, which reaches beyond both parents
_LINE = (-0.5, 1.3)  # all genes alike: heuristic crossover, which follows a valley
_MUTATION_DECADES = 3  # steps run from a thousandth of the box to all of it
_LEAST_GAIN = 1e-6  # that counts as progress, on a scale of one
_STALL = 25  # generations without progress that end the run, and two more for each variable

_SILENT = logging.getLogger("optrel.ga")
_SILENT.addHandler(logging.NullHandler())
_SILENT.propagate = False


@dataclass(frozen=True, kw_only=True)
class GA(Solver):
    """A genetic algorithm that evaluates each generation as one batch.

    Parameters
    ----------
    population : int
        The individuals of a generation.
    generations : int, optional
        A given number is run in full, from a random population. By default it runs until the best
        point has stood for a while, for at most 300; and where points cost little, the best of
        some hundreds of random ones join the first generation.
    crossover : float
        The share of children with two parents.
    mutation : float
        The chance for each gene.
    """

    population: int = 60
    generations: int | None = None
    crossover: float = 0.9
    mutation: float = 0.1

    capabilities = Capabilities(constraints=True, integers=True, tests_optimality=True)

    def __post_init__(self) -> None:
        whole("population", self.population, least=4)
        if self.generations is not None:
            whole("generations", self.generations)
        for name in ("crossover", "mutation"):
            if not 0 <= finite(name, getattr(self, name)) <= 1:
                raise InputError(f"{name} is a probability, not {getattr(self, name):g}")

    def solve(self, task: Task) -> Solution:
        import pygad

        size, operators = int(self.population), _Operators(self, task)
        first = task.sample(size, uniform=True)
        states = random.getstate(), np.random.get_state()
        try:
            pygad.GA(
                num_generations=int(self.generations or _GENERATIONS),
                num_parents_mating=size,
                initial_population=first if self.generations else with_screened(task, first),
                fitness_func=operators.fitness,
                fitness_batch_size=size,
                parent_selection_type=operators.select,
                crossover_type=operators.cross,
                mutation_type=operators.mutate,
                keep_elitism=max(1, size // _ELITE_ONE_IN),
                on_generation=operators.stop_if_stalled,
                suppress_warnings=True,
                logger=_SILENT,
            ).run()
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
        return Solution(task.best)


class _Operators:
    """Operators for continuous boxes, which draw on the task's generator alone."""

    def __init__(self, options: GA, task: Task) -> None:
        self.options, self.task, self.rng = options, task, task.rng
        self.parent_fitness = np.zeros(0)
        self.record, self.stalled = np.inf, 0

    def fitness(self, ga: Any, genes: Array, indices: Any) -> list[float]:
        return (-self.task.merits(genes)).tolist()

    def select(self, fitness: Array, count: int, ga: Any) -> tuple[Array, Array]:
        """Tournaments of two."""
        a, b = self.rng.integers(len(fitness), size=(2, count))
        winners = np.where(fitness[a] >= fitness[b], a, b)
        self.parent_fitness = fitness[winners]
        return ga.population[winners], winners

    def cross(self, parents: Array, shape: tuple[int, int], ga: Any) -> Array:
        """Half the children blend their parents gene by gene; half go on past the fitter one."""
        rng, count = self.rng, shape[0]
        a, b = rng.integers(len(parents), size=(2, count))
        swap = self.parent_fitness[a] < self.parent_fitness[b]
        fitter, other = parents[np.where(swap, b, a)], parents[np.where(swap, a, b)]
        blend, line = rng.uniform(*_BLEND, shape), rng.uniform(*_LINE, (count, 1))
        shares = np.where(rng.random((count, 1)) < 0.5, blend, line)
        mated = rng.random((count, 1)) < self.options.crossover
        return fitter + mated * shares * (fitter - other)

    def mutate(self, children: Array, ga: Any) -> Array:
        """Steps of all sizes. Those that overshoot land on a face, where extremes often lie."""
        rng, task = self.rng, self.task
        sizes = (task.upper - task.lower) * 10 ** rng.uniform(-_MUTATION_DECADES, 0, children.shape)
        chosen = rng.random(children.shape) < self.options.mutation
        moved = children + chosen * sizes * rng.normal(size=children.shape)
        return np.clip(moved, task.lower, task.upper)

    def stop_if_stalled(self, ga: Any) -> str | None:
        best = -float(np.max(ga.last_generation_fitness))
        if best < self.record - _LEAST_GAIN * max(self.task.bound_size, abs(best)):
            self.record, self.stalled = best, 0
        self.stalled += 1
        goes_on = (
            self.options.generations is not None or self.stalled <= _STALL + 2 * self.task.size
        )
        return None if goes_on else "stop"

"""The curves of a report, as numbers."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from optrel.arrays import Array
from optrel.studies.scoring import Mark, Scored

COSTS = {"calls": "calls", "cpu_seconds": "CPU time", "seconds": "wall time"}
Key = TypeVar("Key")


def grouped(runs: Iterable[Scored], key: Callable[[Scored], Key]) -> dict[Key, list[Scored]]:
    groups: dict[Key, list[Scored]] = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def by_contender(runs: Iterable[Scored]) -> dict[str, list[Scored]]:
    return grouped(runs, lambda run: run.trial.contender)


def spent(run: Scored, cost: str) -> float:
    """What a run cost. It is above zero, so that ratios exist."""
    return max(getattr(run.record, cost) or 0, 1 if cost == "calls" else 1e-4)


def performance_ratios(runs: Sequence[Scored], cost: str) -> dict[str, Array]:
    """Dolan and Moré (2002): each run's cost over the least that a right run of its case and seed
    took. It is infinite for a run that is not right.
    """
    ratios: dict[str, list[float]] = {contender: [] for contender in by_contender(runs)}
    for compared in grouped(runs, lambda run: (run.trial.case.label, run.trial.seed)).values():
        least = min((spent(run, cost) for run in compared if run.is_right), default=1)
        for run in compared:
            ratios[run.trial.contender].append(
                spent(run, cost) / least if run.is_right else math.inf
            )
    return {contender: np.sort(values) for contender, values in ratios.items()}


def data_budgets(runs: Sequence[Scored]) -> dict[str, Array]:
    """Moré and Wild (2009): the calls until all bounds were right, in simplex gradients.

    One of those is n + 1 calls, for n imprecise quantities.
    """

    def budget(run: Scored) -> float:
        calls = run.calls_to_tolerance
        size = len(run.trial.case.problem.imprecise)
        return math.inf if calls is None else max(calls, 1) / (size + 1)

    return {name: np.sort([budget(run) for run in own]) for name, own in by_contender(runs).items()}


def convergence(marks: Sequence[Mark]) -> tuple[Array, Array]:
    """Calls on one bound, and the least, the median and the greatest error over seeds by then.

    The error of a seed that has no value yet is infinite.
    """
    own = [np.maximum(1, np.array(mark.trace.calls) - mark.trace.skipped) for mark in marks]
    grid = np.unique(np.concatenate(own))
    errors = []
    for mark, calls in zip(marks, own, strict=True):
        steps = np.array([math.inf, *map(mark.error_of, mark.trace.values)], float)
        errors.append(steps[np.searchsorted(calls, grid, side="right")])
    ranked = np.sort(errors, axis=0)
    return grid, ranked[[0, len(marks) // 2, -1]]

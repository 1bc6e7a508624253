"""The bounds of a quantity for each value of a constant or a parameter."""

from collections.abc import Callable, Iterable
from functools import partial
from os import PathLike
from typing import Any

from optrel.errors import InputError, choose
from optrel.execution.budget import Budget
from optrel.execution.workers import shared_workers
from optrel.formulations.base import Formulation
from optrel.formulations.failure_probability import FailureProbability
from optrel.formulations.progress import Report, reporter
from optrel.formulations.proof import Prove
from optrel.inputs.numbers import finite, listed
from optrel.problem import Problem
from optrel.programs.run import Run, budget_of, seed_of
from optrel.results.bound import SIDES
from optrel.results.result import Result
from optrel.results.sweep_result import SweepResult
from optrel.solvers.base import Solver

MOST_VALUES = 1_000
_LEAST_SECONDS = 1e-3  # a time limit has to be positive


class Sweep:
    """A quantity against the values of one constant or parameter.

    Parameters
    ----------
    problem : Problem
    name : str
        What `problem.set` takes: a constant, a shared parameter, or one such as `x.mean`.
    values : sequence of float
        They are solved in this order, and each search starts from the optima of the last.
    formulation : callable
        Gives the formulation of each problem: `ReliabilityIndex`, say. The default is p_F.
    **options
        Its keywords, such as `method`.

    Examples
    --------
    >>> from optrel import Interval, Normal, Problem, ReliabilityIndex
    >>> problem = Problem("r - load", {"r": 5, "load": Normal(Interval(1, 2), 1)})
    >>> found = Sweep(problem, "r", [4, 6], ReliabilityIndex).solve()
    >>> [round(result.cut(0).lower.value, 6) for result in found.results]
    [2.0, 4.0]
    """

    def __init__(
        self,
        problem: Problem,
        name: str,
        values: Iterable[float],
        formulation: Callable[..., Formulation] = FailureProbability,
        **options: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Sweep needs a Problem, not {problem!r}")
        if not isinstance(name, str):
            raise InputError(f"the name of what is swept must be text, not {name!r}")
        if not callable(formulation):
            raise InputError(f"formulation is a class such as Response, not {formulation!r}")
        given = [finite(f"a value of {name}", value) for value in listed("the values", values)]
        self.problem, self.name, self.values = problem, name, tuple(dict.fromkeys(given))
        if not 1 <= len(self.values) <= MOST_VALUES:
            raise InputError(f"a sweep takes from 1 to {MOST_VALUES:,} values, not {len(given):,}")
        # All at once, so that a bad value is refused before any work is done.
        self._formulations = [self._at(value, formulation, options) for value in self.values]

    def _at(self, value: float, kind: Callable[..., Formulation], options: Any) -> Formulation:
        try:
            made = kind(self.problem.set(**{self.name: value}), **options)
        except InputError as error:
            raise type(error)(f"at {self.name} = {value:g}: {error}") from None
        if not isinstance(made, Formulation):
            raise InputError(f"a sweep bounds one quantity, and {type(made).__name__} is none")
        return made

    def solve(
        self,
        *,
        solver: Solver | str = "auto",
        levels: int | None = None,
        alpha: float | Iterable[float] | None = None,
        side: str | None = None,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        workers: Any = None,
        cache: str | PathLike[str] | None = None,
        progress: bool | Report | None = None,
        prove: Prove = None,
    ) -> SweepResult:
        """The bounds for each value. The keywords are those of every `solve`.

        The default levels are 0 and 1. All values have the same seed, cache and workers. Of
        `max_calls` and `time_limit`, each gets an equal part of what is left.
        """
        first, count = self._formulations[0], len(self.values)
        if levels is None and alpha is None and first._is_fuzzy():
            levels = 2
        alphas, seed = first._alphas(levels, alpha), seed_of(rng)
        sides: dict[str, Any] = {} if side is None else {"side": choose("side", side, SIDES)}
        whole = budget_of(max_calls, time_limit)
        if whole.calls_left < count:
            raise InputError(f"max_calls must leave a call for each of the {count} values")
        results, spent = list[Result](), _Spent()
        try:
            with shared_workers(workers) as shared, reporter(progress, spent) as report:
                for place, formulation in enumerate(self._formulations):
                    left = count - place
                    run = Run(
                        formulation.problem,
                        solver,
                        rng=results[0].seed if results else seed,
                        workers=shared,
                        cache=cache,
                        max_calls=max_calls and (int(max_calls) - spent.calls) // left,
                        time_limit=time_limit and max(whole.seconds_left / left, _LEAST_SECONDS),
                    )
                    spent.append(run.budget)
                    widest = results[-1].cuts[0].bounds if results else {}
                    run.starts = {
                        side: run.space.searched(bound.at) for side, bound in widest.items()
                    }
                    tick = progress is not False and partial(_report_part, report, place, count)
                    results.append(formulation._solve(run, alphas, tick, **sides, prove=prove))
                    if _was_interrupted(results[-1]):
                        break
        except KeyboardInterrupt:  # between two searches
            if not results:
                raise
        done = len(results)
        return SweepResult(self.name, self.values[:done], tuple(results), self.values[done:])


class _Spent(list[Budget]):
    """The budgets of the runs so far."""

    @property
    def calls(self) -> int:
        return sum(budget.calls for budget in self)


def _report_part(report: Report, place: int, count: int, done: int, total: int) -> None:
    report(place * total + done, count * total)


def _was_interrupted(result: Result) -> bool:
    bounds = (bound for cut in result.cuts for bound in cut.bounds.values())
    return any("interrupted" in bound.message for bound in bounds)

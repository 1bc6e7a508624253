"""All the sensitivities of a problem at once."""

import math
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

from optrel.errors import InputError, UnsupportedError
from optrel.formulations.assembly import result_of
from optrel.formulations.base import Formulation
from optrel.formulations.importance import Importance
from optrel.formulations.pinching import Pinching
from optrel.formulations.progress import Report, reporter
from optrel.formulations.sensitivity import Sensitivity
from optrel.formulations.sweep import sweep
from optrel.methods.base import Analysis
from optrel.methods.sensitivity import measures
from optrel.methods.sensitivity.analysis import FirstOrder, Linearisation
from optrel.problem import Problem, resolved
from optrel.programs.run import Run
from optrel.results.result import Result
from optrel.results.sensitivity_table import Narrowing, SensitivityTable
from optrel.solvers.base import Solver


class Sensitivities:
    """Every Sensitivity and Importance of a problem, and which quantity it pays to measure.

    Importance factors and the narrowing are first-order under either method. All of them share
    their design points, and so their calls.

    Parameters
    ----------
    problem, method, cov, samples, frozen
        As for Sensitivity.

    Examples
    --------
    >>> from optrel import Interval, Normal, Problem
    >>> r, s = Normal(Interval(19, 20), 3), Normal(Interval(2, 5), 4)
    >>> problem = Problem("r - s", {"r": r, "s": s})
    >>> [(row.name, round(row.share, 2)) for row in Sensitivities(problem).solve().narrowing]
    [('s.mean', 0.75), ('r.mean', 0.25)]
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "form",
        cov: float | None = None,
        samples: int | None = None,
        *,
        frozen: bool = False,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Sensitivities needs a Problem, not {problem!r}")
        self.problem, transform = problem, resolved(problem).transform
        if not transform.random:
            raise UnsupportedError("sensitivities need a random variable, and the problem has none")
        # A shared parameter stands once, for all the variables that it shapes.
        own = [
            source if isinstance(source, str) else f"{name}.{key}"
            for name, sources in transform.sources.items()
            for key, source in sources.items()
        ]
        self._sensitivities = [
            Sensitivity(problem, name, method, cov, samples, frozen=frozen)
            for name in dict.fromkeys([*own, *problem.imprecise])
        ]
        self._factors = [Importance(problem, name, frozen=frozen) for name in transform.random]

    def solve(
        self,
        *,
        solver: Solver | str = "auto",
        levels: int | None = None,
        alpha: float | Iterable[float] | None = None,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        workers: Any = None,
        cache: str | PathLike[str] | None = None,
        progress: bool | Report | None = None,
    ) -> SensitivityTable:
        """The table. The keywords are those of `Sensitivity.solve`; the default levels are 0 and 1.

        `max_calls` and `time_limit` hold for the whole table.
        """
        first = self._sensitivities[0]
        alphas = first._alphas(2 if levels is None and alpha is None else levels, alpha)
        run = Run(
            self.problem,
            solver,
            rng=rng,
            workers=workers,
            cache=cache,
            max_calls=max_calls,
            time_limit=time_limit,
        )
        if not run.space.is_fuzzy:
            alphas, run.log.details["same_at_every_level"] = alphas[:1], True
        with run, run.evaluator.single_threaded(), reporter(progress, run.budget) as report:
            return self._table(run, alphas, report)

    def _table(self, run: Run, alphas: list[float], report: Report) -> SensitivityTable:
        first = self._sensitivities[0]
        slopes = [measures.sensitivity(s.parameter) for s in self._sensitivities]
        factors = [measures.importance(f.variable, run.transform) for f in self._factors]
        shared = Linearisation(run, [*slopes, *factors], first.frozen)
        pinching = Pinching(shared, alphas[0])
        work: list[tuple[Formulation, Analysis]] = [
            (s, FirstOrder(shared, measure) if s.method == "form" else s._analysis(run))
            for s, measure in zip(self._sensitivities, slopes, strict=True)
        ]
        work += [(f, FirstOrder(shared, m)) for f, m in zip(self._factors, factors, strict=True)]
        each = 2 * len(alphas)
        total = each * len(work) + 2 * pinching.count
        results: list[Result] = []
        is_interrupted = False
        for formulation, analysis in work:
            calls = run.budget.calls
            cuts = sweep(
                analysis, alphas, lambda done, _: report(each * len(results) + done, total)
            )
            result = result_of(formulation.quantity, analysis, cuts)
            results.append(replace(result, calls=run.budget.calls - calls))
            if is_interrupted := "interrupted" in (cuts[0].lower.message, cuts[0].upper.message):
                break
        whole, narrowing = None, list[Narrowing]()
        if not is_interrupted:
            whole, narrowing = pinching.rank(
                lambda done: report(each * len(work) + 2 * done, total)
            )
        units = shared.transform.space.named(shared.transform.units)
        steps = {s.quantity: units[s.parameter] for s in self._sensitivities}
        results.sort(key=lambda r: (r.quantity not in steps, -_size(r) * steps.get(r.quantity, 1)))
        return SensitivityTable(
            results={result.quantity: result for result in results},
            steps=steps,
            bounds=whole,
            narrowing=tuple(narrowing),
            seed=run.seed,
            calls=run.budget.calls,
            title=self.problem.title,
            warnings=result_of(first.quantity, work[0][1], []).warnings,
        )


def _size(result: Result) -> float:
    cut = result.cuts[0]
    return max(
        (abs(b.value) for b in (cut.lower, cut.upper) if b.value is not None), default=-math.inf
    )

"""One run of a study: a whole solve, and a record of how it went."""

import copy
import inspect
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optrel.errors import InputError
from optrel.execution.budget import Budget, cpu_seconds, now
from optrel.execution.callee import described
from optrel.formulations.question import Question, terms
from optrel.formulations.sweep import order
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.evaluator import Evaluator
from optrel.problem import Problem, resolved
from optrel.programs.run import Run
from optrel.results.bound import SIDES, Bound, Side
from optrel.results.design_cut import DesignCut
from optrel.results.design_result import DesignResult
from optrel.results.result import Result
from optrel.solvers.base import Solver
from optrel.studies.case import Case
from optrel.studies.method import Method
from optrel.version import __version__

_WORST_FIRST = ("failed", "stopped", "converged", "proved")
_THINNING = 1.02  # of better values that follow within 2% of the calls, a trace keeps the last


@dataclass(frozen=True)
class Trace:
    """One bound as it ended, and its `values` after so many `calls` of the run.

    `skipped` of those calls went to the bounds before it.
    """

    alpha: float
    side: Side
    value: float | None
    status: str
    ci: list[float] | None
    calls: list[int]
    values: list[float]
    skipped: int


@dataclass(frozen=True)
class Record:
    """`status` is that of the worst bound, or `refused`, `crashed` or `timed-out`."""

    status: str
    message: str = ""
    calls: int | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    method: str = ""
    solver: str = ""
    traces: list[Trace] = field(default_factory=list)
    versions: dict[str, str] = field(
        default_factory=lambda: {"optrel": __version__, "python": sys.version.split()[0]}
    )


@dataclass(frozen=True)
class Trial:
    """What one run does. Runs of one `contender` differ only in their case and seed."""

    case: Case
    contender: str
    method: Method
    solver_label: str
    solver: Solver | str
    seed: int
    alphas: tuple[float, ...]
    max_calls: int | None
    time_limit: float
    black_box: bool

    def perform(self) -> Record:
        """Whatever the back-end or the model raises becomes a record. Only Ctrl-C passes."""
        began, cpu, run = now(), cpu_seconds(), None

        def cost() -> dict[str, Any]:
            return {
                "calls": run.budget.calls if run else 0,
                "seconds": now() - began,
                "cpu_seconds": cpu_seconds() - cpu,
            }

        try:
            question = Question(self.method._formulation(self.case, self._problem()))
            run = Run(
                question.problem,
                copy.deepcopy(self.solver),  # so that no run learns from another
                rng=self.seed,
                max_calls=self.max_calls,
                time_limit=self.time_limit,
            )
            watch = _Watch(run)
            result = question.solve(run, list(self.alphas), watch.progress)
        except InputError as error:
            return Record("refused", str(error), **cost())
        except (Exception, SystemExit) as error:
            return Record("crashed", _cause(error), **cost())
        bounds: Sequence[Bound | DesignCut]
        if isinstance(result, DesignResult):
            bounds, traces = result.cuts, watch.costs(result)
        else:
            bounds = [getattr(cut, side) for cut in result.cuts for side in SIDES]
            traces = watch.traces(result, question.sides)
        if any(bound.message == "interrupted" for bound in bounds):
            raise KeyboardInterrupt
        worst = min(bounds, key=lambda bound: _WORST_FIRST.index(bound.status))
        return Record(
            worst.status,
            " | ".join(filter(None, [worst.message, *result.warnings])),
            **cost(),
            method=result.method,
            solver=result.solver,
            traces=traces,
            versions=dict(result.versions),
        )

    def _problem(self) -> Problem:
        problem, design = self.case.problem, self.case.design
        if not self.black_box:
            return problem
        if design is None:
            return hidden(problem)
        # A formula has its constants built in, and the box has to take the design as an input.
        return hidden(Question(design).problem).set(**terms(design)["present"])


class _Watch:
    """Notes each better value of a run, and the calls at which each bound was done."""

    def __init__(self, run: Run) -> None:
        self.budget, run.log.observer = run.budget, self.observe
        self.steps: dict[tuple[float, Side], list[tuple[int, float]]] = {}
        self.ends: list[int] = []

    def observe(self, alpha: float, side: Side, calls: int, value: float) -> None:
        steps = self.steps.setdefault((alpha, side), [])
        if steps and (calls == steps[-1][0] or (steps[1:] and calls <= _THINNING * steps[-2][0])):
            steps.pop()
        steps.append((calls, float(value)))

    def progress(self, done: int, total: int) -> None:
        if done:
            self.ends.append(self.budget.calls)

    def costs(self, result: DesignResult) -> list[Trace]:
        """The least cost is a lower bound, which only a design that meets its target attains."""
        traces = []
        for cut, end in zip(result.cuts, self.ends, strict=True):
            cost = cut.cost if cut.is_complete else None
            calls, values = ([], []) if cost is None else ([end], [cost])
            skipped = sum(own.calls for own in result.cuts if own.alpha < cut.alpha)
            traces.append(Trace(cut.alpha, "lower", cost, cut.status, None, calls, values, skipped))
        return traces

    def traces(self, result: Result, sides: list[Side]) -> list[Trace]:
        traces, skipped = [], 0
        for place, (alpha, side) in enumerate(order([cut.alpha for cut in result.cuts], sides)):
            cut = result.cut(alpha)
            bound = getattr(cut, side)
            # A sampled value may be estimated afresh after the sweep.
            end = result.calls if bound.ci or place >= len(self.ends) else self.ends[place]
            steps = [step for step in self.steps.get((cut.alpha, side), []) if step[0] < end]
            value = None if bound.value is None else float(bound.value)
            steps += [] if value is None else [(end, value)]
            calls, values = [int(n) for n, _ in steps], [v for _, v in steps]
            ci = bound.ci and [float(edge) for edge in bound.ci]
            traces.append(Trace(cut.alpha, side, value, bound.status, ci, calls, values, skipped))
            skipped += int(bound.calls)
        return sorted(traces, key=lambda trace: (-trace.alpha, trace.side))


def _cause(error: BaseException) -> str:
    """The error, with the line that raised it."""
    frames = error.__traceback__
    while frames and frames.tb_next and frames.tb_next.tb_next:
        frames = frames.tb_next
    return described(error.with_traceback(frames))


def hidden(problem: Problem) -> Problem:
    """The problem with g as a black box, which takes one point at a time and has no gradient."""
    g: Any = problem.limit_state
    if resolved(problem).formula is None:
        return problem if isinstance(g, BlackBox) else problem.replace(limit_state=BlackBox(g))
    evaluator = Evaluator(resolved(problem), Budget())
    modes = list(evaluator.modes)

    def function(**inputs: float) -> Any:
        x = np.array([inputs.get(name, 0.0) for name in evaluator.inputs])
        margins = evaluator.margins(x).tolist()
        return dict(zip(modes, margins, strict=True)) if modes else margins[0]

    keyword = inspect.Parameter.KEYWORD_ONLY
    shared = [
        inspect.Parameter(n, keyword)
        for n in resolved(problem).arguments
        if n in problem.parameters
    ]
    rest = inspect.Parameter("_inputs", inspect.Parameter.VAR_KEYWORD)
    # A function gets a shared parameter only where its signature asks for it.
    function.__signature__ = inspect.Signature([*shared, rest])  # type: ignore[attr-defined]
    return problem.replace(limit_state=BlackBox(function), definitions={})

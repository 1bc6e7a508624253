"""The choice between a direct method and `adaptive`, by the calls that are allowed."""

import contextlib
from collections.abc import Callable, Sequence

from optrel.errors import UnsupportedError
from optrel.methods.base import Analysis
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import Bound, Cut, Side


class Thrift(Analysis):
    """The direct analysis, unless max_calls denies a black box `steps` gradients for each bound."""

    def __init__(self, direct: Analysis, adaptive: Callable[[Run], Analysis], steps: int) -> None:
        super().__init__(direct.run, direct.method)
        self._chosen, self._adaptive, self._steps = direct, adaptive, steps

    def prepare(self, alphas: Sequence[float]) -> None:
        run, solver = self.run, self.run.solver
        needed = self._steps * (len(run.evaluator.used) + 2) * (2 * len(alphas) + 3)
        searches = solver is None or not solver.capabilities.needs_algebra
        if searches and not run.evaluator.is_algebraic and run.budget.calls_left < needed:
            with contextlib.suppress(UnsupportedError):
                self._chosen = self._adaptive(run)
                run.log.reasons.clear()
                run.log.explain(
                    f"auto chose adaptive: a direct search may take {needed:,} calls for these "
                    f"levels, and max_calls is {run.budget.max_calls:,}."
                )
        self.method = self._chosen.method
        self._chosen.prepare(alphas)

    def program(self, side: Side) -> Program:
        return self._chosen.program(side)

    def bound(self, alpha: float, side: Side) -> Bound:
        return self._chosen.bound(alpha, side)

    def so_far(self, side: Side) -> Bound | None:
        return self._chosen.so_far(side)

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        self.method = self._chosen.method
        return self._chosen.finish(cuts)

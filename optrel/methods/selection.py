"""`auto`'s choice between calling g directly and a kriging surrogate, by what the calls cost."""

from collections.abc import Callable, Mapping, Sequence

from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.methods.base import Analysis
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import Bound, Cut, Side

_PATIENCE = 60.0  # seconds of calls, past which the surrogate is taken


class Automatic(Analysis):
    """The `direct` analysis, unless the calls that it `needs` would pass max_calls or a minute.

    The choice waits for the levels. `surrogate` raises UnsupportedError where it is no way out.
    """

    def __init__(
        self,
        direct: Analysis,
        needs: Callable[[Analysis], int],
        surrogate: Callable[[Run], Analysis],
    ) -> None:
        super().__init__(direct.run, direct.method)
        self._chosen, self._needs, self._surrogate = direct, needs, surrogate

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        run = self.run
        is_direct = run.can.needs_algebra or run.evaluator.is_algebraic
        if not is_direct and (why := too_costly(run, self._needs(self))):
            try:
                self._chosen = self._surrogate(run)
                run.log.reasons.clear()
                run.log.announce(f"auto chose adaptive: {why}.")
            except UnsupportedError as refusal:
                advice = (
                    "Ask for fewer levels or one side, or add workers"
                    if run.budget.max_calls is None
                    else "The values are rough"
                )
                sentence = f"{advice}: {why}, and a surrogate is no way out ({refusal})."
                run.log.announce(sentence)
                if run.budget.max_calls is not None:
                    run.log.warn(sentence)
        self._chosen.sides, self.method = self.sides, self._chosen.method
        self.accuracy = self._chosen.accuracy
        self._chosen.prepare(alphas)

    def program(self, side: Side) -> Program:
        return self._chosen.program(side)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        try:
            return self._chosen.bound(alpha, side, start)
        finally:
            self.method = self._chosen.method

    def learn(self, theta: Array, clouds: list[Array]) -> None:
        self._chosen.learn(theta, clouds)

    def so_far(self, side: Side) -> Bound | None:
        return self._chosen.so_far(side)

    def described(self, bound: Bound) -> Bound:
        return self._chosen.described(bound)

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        return self._chosen.finish(cuts)


def too_costly(run: Run, calls: int) -> str:
    """Why so many calls are too costly, if it is. Only here may the clock decide anything."""
    if calls > run.budget.calls_left:
        return (
            f"calling the model directly takes about {calls:,} calls for these levels, and "
            f"max_calls is {run.budget.max_calls:,}"
        )
    seconds = run.evaluator.seconds_a_call()
    if calls * seconds < _PATIENCE:
        return ""
    return (
        f"a call of the model takes {seconds:.2g} s, so the {calls:,} or so that a direct "
        f"method needs would take {_duration(calls * seconds)} on one worker"
    )


def gradients_for_each_bound(count: int) -> Callable[[Analysis], int]:
    """The calls of a local search that takes about so many gradients."""

    def needs(analysis: Analysis) -> int:
        bounds = len(analysis.sides) * len(analysis.alphas)
        return count * (len(analysis.run.evaluator.used) + 2) * (bounds + 3)

    return needs


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"

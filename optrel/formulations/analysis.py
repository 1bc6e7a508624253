"""One method at work on one run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import Bound, Cut, Side


class Analysis(ABC):
    """Gives the sweep its bounds, and holds what the levels and the sides share.

    The sweep calls `prepare`, then `bound` for each level from the core outward, then `finish`.
    The first two may raise Stopped or BoundFailed. `method` names what really ran; it is read at
    the end. A constructor should make no call of g.
    """

    def __init__(self, run: Run, method: str) -> None:
        self.run, self.method = run, method
        self._programs: dict[Side, Program] = {}

    @abstractmethod
    def program(self, side: Side) -> Program:
        """A new program for one side."""

    def prepare(self, alphas: Sequence[float]) -> None:  # noqa: B027
        """Do the work that serves all these levels, such as fitting a surrogate."""

    def bound(self, alpha: float, side: Side) -> Bound:
        if side not in self._programs:
            self._programs[side] = self.program(side)
        self._programs[side].move_to(alpha)
        return self._programs[side].optimise()

    def so_far(self, side: Side) -> Bound | None:
        """The best value found for the bound on which the work stopped."""
        return self._programs[side].incumbent if side in self._programs else None

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        """A last look at the cuts, which rise in alpha. It is skipped after Ctrl-C."""
        return cuts

"""What a method declares, and one method at work on one run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from optrel.errors import InputError
from optrel.problem import Problem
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


@dataclass(frozen=True)
class NoOptions:
    """For a method that has none."""


@dataclass(frozen=True)
class Settings:
    """What the user asked of a failure probability. `options` are the method's own."""

    method: str
    independence: str
    cov: float | None
    samples: int | None
    on_undefined: str
    options: Any

    @property
    def is_sized(self) -> bool:
        """Whether the user said how far to sample."""
        return self.cov is not None or self.samples is not None


class Method(ABC):
    """A way to bound the failure probability. `options` is the dataclass of its keywords."""

    options: ClassVar[type] = NoOptions
    draws_samples: ClassVar[bool] = True

    def check(self, problem: Problem, settings: Settings) -> None:
        """Refuse what can be refused without a call of g."""
        if settings.is_sized and not self.draws_samples:
            raise InputError(
                f"method {settings.method} draws no samples, so it takes neither cov nor samples"
            )

    @abstractmethod
    def analysis(self, run: Run, settings: Settings) -> Analysis:
        """The method at work on one run."""

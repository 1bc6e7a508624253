"""What a method declares, and one method at work on one run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError, UnsupportedError
from optrel.problem import Problem, resolved
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import SIDES, Bound, Cut, Side


class Analysis(ABC):
    """Gives the sweep its bounds, and holds what the levels and the sides share.

    The sweep sets `sides`, calls `prepare`, then `bound` for each level and side, the cautious
    bound first, and then `finish`. The first two may raise Stopped or BoundFailed. `method` names
    what really ran; it is read at the end. A constructor should make no call of g.
    """

    accuracy = 1e-4  # relative, of a value that has no interval

    def __init__(self, run: Run, method: str) -> None:
        self.run, self.method = run, method
        self.alphas: list[float] = [0.0]  # rising
        self.sides: tuple[Side, ...] = SIDES  # those that are wanted, the cautious one first
        self.programs: dict[Side, Program] = {}

    @abstractmethod
    def program(self, side: Side) -> Program:
        """A new program for one side."""

    def prepare(self, alphas: Sequence[float]) -> None:
        """Do the work that serves all these levels, such as fitting a surrogate."""
        self.alphas = sorted(alphas)

    def bound(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Bound:
        """One bound. `start` is a θ, by name, that is known to be good."""
        return self.moved(alpha, side, start).optimise()

    def moved(self, alpha: float, side: Side, start: Mapping[str, float] | None = None) -> Program:
        """The sweep's program of this side, at this level."""
        if side not in self.programs:
            self.programs[side] = self.program(side)
            self.programs[side].compiler.is_shown = False
            self.programs[side].widest = self.alphas[0]
        program = self.programs[side]
        program.move_to(alpha)
        if start is not None and all(name in start for name in program.space.names):
            program.start = np.array([start[name] for name in program.space.names])
        return program

    def learn(self, theta: Array, clouds: list[Array]) -> None:
        """Hear of failure points u at θ, in groups, that the bounds so far have missed."""
        for program in self.programs.values():
            program.forget()

    def so_far(self, side: Side) -> Bound | None:
        """The best value found for the bound on which the work stopped."""
        return self.programs[side].incumbent if side in self.programs else None

    def described(self, bound: Bound) -> Bound:
        """The cautious bound with its design point and its modes, as far as they are at hand."""
        return bound

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        """A last look at the cuts, which rise in alpha. It is skipped after Ctrl-C."""
        return cuts

    def distinct_bounds(self) -> int:
        """A cut that is a single point has one value for both its sides."""
        boxes = map(self.run.space.box, self.alphas)
        return sum(len(self.sides) if (low < high).any() else 1 for low, high in boxes)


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


def refuse_discrete(problem: Problem, what: str) -> None:
    if names := resolved(problem).transform.discrete:
        raise UnsupportedError(
            f"{what} needs the slopes of g, and '{names[0]}' is a discrete variable; ask for the "
            "failure probability by the method auto, which samples"
        )


class Method(ABC):
    """A way to bound the failure probability. `options` is the dataclass of its keywords."""

    options: ClassVar[type] = NoOptions
    draws_samples: ClassVar[bool] = True
    needs_slopes: ClassVar[bool] = True  # and so takes no discrete variable

    def check(self, problem: Problem, settings: Settings) -> None:
        """Refuse what can be refused without a call of g."""
        if self.needs_slopes:
            refuse_discrete(problem, f"method {settings.method}")
        if settings.is_sized and not self.draws_samples:
            raise InputError(
                f"method {settings.method} draws no samples, so it takes neither cov nor samples"
            )

    @abstractmethod
    def analysis(self, run: Run, settings: Settings) -> Analysis:
        """The method at work on one run."""

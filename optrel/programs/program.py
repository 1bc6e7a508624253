"""The program of one bound."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel

from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped
from optrel.inputs.space import Space
from optrel.programs.compiler import Compiler
from optrel.programs.export import export
from optrel.programs.run import Run, budget_of, seed_of
from optrel.programs.theta import Theta
from optrel.results.bound import Bound, Side
from optrel.solvers.base import Solver
from optrel.solvers.selection import resolve

Box = tuple[Array, Array]


class Program(ABC):
    """One side of a quantity at one level, as an optimisation over `model.theta`.

    `model` is a plain Pyomo model. Where the bound is algebra it holds the whole program, or one
    step of it; otherwise it holds θ alone, and the objective is computed by optrel. A constraint
    that is added to it holds in `solve`. `step` says in words what the model states.

    A sweep keeps one program for each side, and moves it from level to level.
    """

    def __init__(self, run: Run, space: Space, side: Side, step: str) -> None:
        self.side, self.alpha = side, 1.0
        self.model = ConcreteModel()
        self.step = step
        self.run, self.space = run, space
        self.sense = 1.0 if side == "lower" else -1.0  # the bound minimises sense · value
        self.incumbent: Bound | None = None  # the best so far, in case the run is stopped
        self.widest = 1.0  # the lowest level that it will be moved to
        self.start: Array | None = None  # a θ that is known to be good at this level
        self.theta = Theta(self.model, space)
        self.compiler = Compiler(self.theta, run)

    @property
    def step(self) -> str:
        return str(self.model.doc)

    @step.setter
    def step(self, words: str) -> None:
        self.model.doc = self.model.name = words

    def solve(
        self,
        solver: Solver | str = "auto",
        *,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
    ) -> Bound:
        """Solve the model as it stands, and leave its variables at the optimum."""
        run = self.run
        run.solver = resolve(solver)
        vars(run.budget).update(vars(budget_of(max_calls, time_limit)))
        seed = seed_of(rng)
        run.rng.bit_generator.state = np.random.PCG64(run.seed if seed is None else seed).state
        run.log.warnings.clear()
        with self.compiler.checked(), run.evaluator.single_threaded():
            self.forget()
            bound, _ = attempt(self.optimise, lambda: self.incumbent)
        message = " ".join([bound.message, *run.log.warnings]).strip()
        return replace(
            bound, at=run.space.stated(bound.at), calls=run.budget.calls, message=message
        )

    def describe(self) -> str:
        """What the model states, and the model itself."""
        text = io.StringIO()
        self.model.pprint(ostream=text)
        return f"The {self.side} bound at alpha = {self.alpha:g}.\n{text.getvalue()}"

    def export(self, path: str | PathLike[str]) -> None:
        """Write the model as an AMPL .nl or a GAMS .gms file."""
        export(self.model, path, f"{self.side} bound at alpha {self.alpha:g}: {self.step}")

    def __repr__(self) -> str:
        return f"<Program of the {self.side} bound at alpha = {self.alpha:g}: {self.step}>"

    # What follows serves the formulations.

    @abstractmethod
    def optimise(self) -> Bound:
        """The bound at the present level, by the run's back-end."""

    def move_to(self, alpha: float) -> None:
        """Go to another level. Only the bounds of θ change."""
        self.alpha, self.incumbent, self.start = alpha, None, None
        self.theta.set_level(alpha)
        if self.compiler.is_shown:
            self.theta.show_ranges(alpha)

    def show(self) -> None:  # noqa: B027
        """Complete the model for a reader, where it is otherwise built as the solve proceeds."""

    def forget(self) -> None:
        """Drop what earlier solves left behind as a warm start."""
        self.incumbent = None

    def offer(self, bound: Bound) -> None:
        """Note an attained value, which is reported if the run stops before a better one."""
        held = self.incumbent
        if bound.value is None:
            return
        if held is None or held.value is None or self.sense * bound.value < self.sense * held.value:
            self.incumbent = bound
            if self.run.log.observer:
                self.run.log.observer(self.alpha, self.side, self.run.budget.calls, bound.value)


def attempt(work: Callable[[], Bound], so_far: Callable[[], Bound | None]) -> tuple[Bound, bool]:
    """The bound, or what there is of it if the work ends early; and whether Ctrl-C ended it."""
    try:
        return work(), False
    except BoundFailed as failure:
        return Bound(None, "failed", message=str(failure)), False
    except (Stopped, KeyboardInterrupt) as stop:
        interrupted = isinstance(stop, KeyboardInterrupt)
        message = "interrupted" if interrupted else str(stop)
        best = so_far() or Bound(None, "stopped")
        return replace(best, status="stopped", message=message), interrupted


def carry(theta: Array, old: Box | None, new: Box, downhill: Array | None = None) -> Array:
    """A start in the box `new`, from an optimum in the box `old`.

    A coordinate on a face stays on that face. One that had no room goes where `downhill` points
    or, failing that, a little off the middle: a symmetric start may be a maximum or a saddle.
    """
    low, high = new
    if old is not None and (old[0] < old[1]).all():
        return np.clip(_on_faces(theta, old, new), low, high)
    width = high - low
    aside = (np.arange(1, len(low) + 1) * 0.618034 % 1 - 0.5) * 0.2
    fresh = theta + (aside + np.copysign(0.02, aside)) * width
    if downhill is not None:
        gain = np.nan_to_num(downhill * width)
        decided = np.abs(gain) > 1e-9 * np.abs(gain).max(initial=0) + 1e-12
        fresh = np.where(decided, np.where(gain > 0, high, low), fresh)
    if old is not None:
        fresh = np.where(old[0] < old[1], _on_faces(theta, old, new), fresh)
    return np.clip(fresh, low, high)


def _on_faces(theta: Array, old: Box, new: Box) -> Array:
    return np.where(theta <= old[0], new[0], np.where(theta >= old[1], new[1], theta))

"""One side of one cut as a search sees it: where to start, and one solve by the back-end."""

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.programs.outcome import Outcome
from optrel.programs.program import Box, Program, carry
from optrel.solvers.task import Task

_LEVELS = 11
_ROUGH, _ROUGH_STEPS = 1e-4, 10  # a sampled objective repays only so many steps of a back-end


class Subproblem:
    """Minimise `aim` times an estimate over the program's cut, which moves from level to level.

    If it `is_auto`, the back-end is chosen for it, even where the user has named one.
    """

    def __init__(self, program: Program, aim: float, *, is_auto: bool) -> None:
        self.program, self.compiler, self.run = program, program.compiler, program.run
        self.aim, self._is_auto = aim, is_auto
        self.optima: dict[float, tuple[Array, Box]] = {}  # by level
        # The axes along which the widest cut may have several optima. Inner ones screen only those.
        self.open_axes = np.ones(self.compiler.size, bool)

    @property
    def is_auto(self) -> bool:
        return self._is_auto or self.run.is_auto

    @property
    def is_widest(self) -> bool:
        return self.program.alpha <= self.program.widest

    @property
    def is_one_point(self) -> bool:
        return not np.less(*self.compiler.box()).any()

    @property
    def is_carried(self) -> bool:
        """Whether an earlier optimum gives the start."""
        return bool(self.optima) or self.program.start is not None

    @property
    def enters_g(self) -> Array:
        """Which axes are inputs of g. A dip along one may be in a mode that only governs inside."""
        return np.isin(self.program.space.names, self.run.transform.imprecise_inputs)

    def reopen(self) -> None:
        """Screen along every axis again, since the widest cut's screening has proved unreliable."""
        self.open_axes[:] = True

    def nearest_optima(self) -> list[tuple[Array, Box]]:
        """Those of the levels that are nearest to this one, the nearest and latest last."""
        levels = sorted(self.optima, key=lambda level: -abs(level - self.program.alpha))
        return [self.optima[level] for level in levels[-_LEVELS:]]

    def carried(self, downhill: Array | None = None) -> Array:
        """The optimum of the nearest level, moved to this cut; or else one beside the centre."""
        program, box = self.program, self.compiler.box()
        if program.start is not None:
            return np.clip(program.start, *box)
        theta = np.full(len(box[0]), np.nan)
        for optimum, old in self.nearest_optima()[::-1]:
            theta = np.where(np.isnan(theta) & (old[0] < old[1]), carry(optimum, old, box), theta)
            if not np.isnan(theta).any():
                return theta
        return np.where(np.isnan(theta), carry(program.space.center(), None, box, downhill), theta)

    def settle_at(self, theta: Array) -> None:
        """Note this level's optimum, and leave the model there."""
        self.optima[self.program.alpha] = theta, self.compiler.box()
        self.compiler.set_theta(theta)

    def minimise(
        self, task: Task, radius: Array | float = 1.0, *, local: bool = True
    ) -> tuple[Array, Outcome]:
        """The back-end's optimum within `radius` of the task's start, as a share of each range."""
        size = self.compiler.size
        # The user's own variables, which follow θ, are not confined.
        reach = np.append(radius + np.zeros(size), np.inf)[np.minimum(task.frame.free, size)]
        task.lower = np.maximum(task.lower, task.start - reach)
        task.upper = np.minimum(task.upper, task.start + reach)
        task.may_probe &= task.cost == "cheap"  # the search's end gets an audit of its own
        if self.is_auto and task.tolerance > _ROUGH:
            task.iterations = _ROUGH_STEPS + task.size
        outcome = self.run.minimise(task, local=local, inner=self.is_auto and not self.run.is_auto)
        if outcome.x is None:
            raise BoundFailed(outcome.message)
        return self.compiler.load(task, outcome.x), outcome

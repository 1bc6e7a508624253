"""What is asked of a sampled estimate, and what it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.event import Sample


@dataclass(frozen=True)
class Goal:
    """A coefficient of variation to reach, or a fixed number of `samples`.

    The work towards `cov` ends at `max_samples`. `calls` is the share of the budget that the
    estimate may take.
    """

    cov: float | None = None
    samples: int | None = None
    max_samples: int | None = None
    calls: float = math.inf
    is_default: bool = False  # such a `cov` is relaxed where it would take very many samples

    @staticmethod
    def of(run: Context, cov: float | None, samples: int | None, most: int | None = None) -> Goal:
        """The user's goal, with the default where neither `cov` nor `samples` is given."""
        if cov is None and samples is None:
            cov = run.effort.cov
            return Goal(cov, None, most, is_default=True)
        return Goal(cov, samples, most)

    def after(self, had: float, has: float) -> Goal:
        """The goal once pilots have taken the budget from `had` to `has`. Half its calls remain."""
        spent = had - has if had < math.inf else 0.0
        return replace(self, calls=max(self.calls - spent, self.calls / 2))


@dataclass(frozen=True)
class Undefined:
    """The estimated probability of the points at which g has no value, and the inputs at one."""

    mass: float
    x: Array


@dataclass(frozen=True)
class Estimate:
    """p_F at one θ, with its standard error and a 95% interval.

    `mass` is the probability of the event that was sampled: p_F, or 1 − p_F where `sign` is −1.
    `shortfall` says why the goal was not reached, if it was not.
    """

    mass: float
    sign: int
    error: float
    ci: tuple[float, float]
    samples: int
    shortfall: str = ""
    undefined: Undefined | None = None
    sample: Sample | None = None
    impossible: str = ""  # why p_F is exactly 0, if it is

    @property
    def value(self) -> float:
        return self.mass if self.sign > 0 else 1 - self.mass

    @property
    def has_no_failure(self) -> bool:
        """Whether no sample failed."""
        return self.value == 0

    @property
    def cov(self) -> float:
        return self.error / self.value if self.value > 0 else math.inf

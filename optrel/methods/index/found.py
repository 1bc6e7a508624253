"""What one local or global solve of an index gives."""

from dataclasses import dataclass
from typing import Self

from optrel.estimators.design_points.point import DesignPoint
from optrel.programs.outcome import Outcome


@dataclass(frozen=True)
class Found:
    """The design point at the best θ, and the fields of an Optimum. `limit` is of the index."""

    point: DesignPoint
    is_short: bool = False
    message: str = ""
    limit: float | None = None
    is_proved: bool = False

    @classmethod
    def of(cls, point: DesignPoint, outcome: Outcome) -> Self:
        return cls(point, outcome.is_short, outcome.message, outcome.limit, outcome.is_proved)

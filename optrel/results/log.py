"""What a run has to tell besides its bounds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from optrel.results.bound import Side


@dataclass
class Log:
    """The back-ends that ran, the reasons for each choice, and the warnings, each once.

    `observer` hears of each better value as (alpha, side, calls so far, value).
    """

    solvers: dict[str, None] = field(default_factory=dict)
    reasons: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    observer: Callable[[float, Side, int, float], None] | None = None

    def explain(self, reason: str) -> None:
        self.reasons[reason] = None

    def warn(self, warning: str) -> None:
        self.warnings[warning] = None

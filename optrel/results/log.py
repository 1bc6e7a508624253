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
    warnings: dict[str, bool] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    observer: Callable[[float, Side, int, float], None] | None = None
    listener: Callable[[str], None] | None = None

    def explain(self, reason: str) -> None:
        self.reasons[reason] = None

    def announce(self, sentence: str) -> None:
        """Explain a choice at once, since the user may want to act before the run ends."""
        if self.listener and sentence not in self.reasons:
            self.listener(sentence)
        self.explain(sentence)

    def warn_once(self, warning: str) -> None:
        """Warn, unless an earlier warning says the same up to its colon."""
        if not any(known.startswith(warning.partition(":")[0]) for known in self.warnings):
            self.warn(warning)

    def warn(self, warning: str, *, is_first: bool = False) -> None:
        """One that `is_first` goes before all the other warnings of a result."""
        self.warnings[warning] = is_first

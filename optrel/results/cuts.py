"""The content of a result, which its tables, records and plots are made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optrel.errors import InputError
from optrel.results.bound import Bound, Cut, Side

# The side that decides safety. A sensitivity or an importance factor has none.
_CAUTIOUS: dict[str, Side] = {"pf": "upper", "beta": "lower", "eta": "lower", "g": "lower"}


@dataclass(frozen=True, repr=False)
class Cuts:
    """The fields of a Result."""

    quantity: str
    method: str
    solver: str
    seed: int
    calls: int
    cuts: tuple[Cut, ...]
    title: str = ""
    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    command: str = ""
    problem: Mapping[str, Any] = field(default_factory=dict)

    def cut(self, alpha: float) -> Cut:
        """The cut at this level. Without a fuzzy number, one cut serves every level."""
        for cut in self.cuts:
            if abs(cut.alpha - alpha) < 1e-9:
                return cut
        if self.details.get("same_at_every_level") and 0 <= alpha <= 1:
            return Cut(float(alpha), self.cuts[0].lower, self.cuts[0].upper)
        levels = ", ".join(f"{cut.alpha:g}" for cut in self.cuts)
        raise InputError(f"no cut was solved at alpha {alpha:g}; the levels are {levels}")

    @property
    def is_complete(self) -> bool:
        """Whether no bound stopped early or failed."""
        return all(bound.is_complete for cut in self.cuts for bound in cut.bounds.values())


def cautious_side(result: Cuts) -> Side | None:
    return _CAUTIOUS.get(result.quantity)


def cautious_bound(result: Cuts) -> Bound | None:
    """The bound that decides safety, at the lowest level, if there is one and it was solved."""
    side = cautious_side(result)
    return result.cuts[0].bounds.get(side) if side else None

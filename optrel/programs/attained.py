"""What a method reports at one θ. It becomes a bound once the audit has given it a status."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from optrel.results.bound import Bound


@dataclass(frozen=True, eq=False, kw_only=True)
class Ending:
    """How a search ended. It `is_short` if it did not settle, and `message` says why.

    `limit` is a value that a back-end proved the optimum cannot pass.
    """

    is_short: bool = False
    message: str = ""
    limit: float | None = None
    is_proved: bool = False

    def short(self, why: str) -> Self:
        return replace(self, is_short=True, message=why, is_proved=False)


@dataclass(frozen=True)
class Attained:
    """The fields are those of a Bound. `is_short` says that the value missed its own goal."""

    value: float | None
    at: Mapping[str, float] = field(default_factory=dict)
    ci: tuple[float, float] | None = None
    point: Mapping[str, float] | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    message: str = ""
    is_short: bool = False

    def short(self, why: str) -> Self:
        return replace(self, is_short=True, message=why)

    def unaudited(self) -> Bound:
        """The bound that it is if the work ends here."""
        fields = {key: value for key, value in vars(self).items() if key != "is_short"}
        return Bound(status="stopped", **fields)


def stopped(bound: Bound, why: str) -> Bound:
    """A method may take a status away, and never give one."""
    return replace(bound, status="stopped", message=why)

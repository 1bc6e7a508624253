"""One bound, and the pair of them at a level."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Side = Literal["lower", "upper"]
Status = Literal["proved", "converged", "stopped", "failed"]
SIDES: tuple[Side, Side] = ("lower", "upper")
# As in typeshed: None only where the caller asked for it, so typed code need not test for it.
MaybeNone: TypeAlias = Any


@dataclass(frozen=True)
class Bound:
    """The least or the greatest value of a quantity over a cut.

    `value` is attained at `at`, and is None only where the status is `failed`. `limit` is what a
    global solver proved that the bound cannot pass. `ci` is a 95% interval, where the value was
    sampled. `point` holds the inputs of g at the design point or critical point, where there is
    one. `calls` were spent on this bound. `message` explains a status or qualifies the value.
    `details` holds what only some methods report, as plain data.

    A bound of p_F has `beta`, which is −Φ⁻¹(`value`). The cautious one also has, at its own θ,
    each random variable's `importance` factor, the `partial_factors` of the variables that have a
    characteristic value, and the probability of each of the named `modes`.
    """

    value: float | None
    status: Status
    at: Mapping[str, float] = field(default_factory=dict)
    limit: float | None = None
    ci: tuple[float, float] | None = None
    point: Mapping[str, float] | None = None
    calls: int = 0
    message: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)
    beta: float | None = None
    importance: Mapping[str, float] | None = None
    partial_factors: Mapping[str, float] | None = None
    modes: Mapping[str, float] | None = None

    @property
    def is_complete(self) -> bool:
        """Whether it neither stopped early nor failed."""
        return self.status in ("proved", "converged")


@dataclass(frozen=True)
class Cut:
    """The bounds at one membership level. After `solve(side=...)` the other side is None."""

    alpha: float
    lower: Bound | MaybeNone
    upper: Bound | MaybeNone

    @property
    def bounds(self) -> dict[Side, Bound]:
        """The sides that were solved, the lower first."""
        return {side: bound for side in SIDES if (bound := getattr(self, side)) is not None}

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

    Attributes
    ----------
    value : float or None
        None where none was found.
    status : {"proved", "converged", "stopped", "failed"}
        What the search promises. `message` explains it, or qualifies the value.
    at : mapping
        The imprecise quantities θ at which the value is attained.
    limit : float or None
        What the bound is proved not to pass: by a global solver or, for the upper bound of the true
        p_F at the lowest level, by branch and bound.
    ci : (float, float) or None
        A 95% interval, where the value was sampled.
    point : mapping or None
        The inputs of g at the design point or critical point, where there is one.
    calls : int
        Those of g that were spent on this bound.
    details : mapping
        What only some methods report, as plain data.
    beta : float or None
        For p_F: −Φ⁻¹(`value`).
    importance, partial_factors, modes : mapping or None
        For the cautious bound of p_F, at its own θ: each random variable's importance factor, the
        partial factors of those with a characteristic value, and each failure mode's probability.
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
    """The bounds at one membership level.

    Attributes
    ----------
    alpha : float
        The level.
    lower, upper : Bound
        After `solve(side=...)` the other side is None.
    """

    alpha: float
    lower: Bound | MaybeNone
    upper: Bound | MaybeNone

    @property
    def bounds(self) -> dict[Side, Bound]:
        """The sides that were solved, the lower first."""
        return {side: bound for side in SIDES if (bound := getattr(self, side)) is not None}

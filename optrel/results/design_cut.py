"""The best design at one level, with the bounds that check it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from optrel.results.bound import Bound, Status
from optrel.results.digits import probability_of
from optrel.results.verdict import judged


@dataclass(frozen=True)
class DesignCut:
    """The cheapest design that meets the target for every θ in the cut at `alpha`.

    `checks` holds the cautious bound at that design, under "system" or under each mode's name.
    `active` names the modes that hold the design back, and `limit` is a proved limit on the cost.
    Where no design meets the target, the status is `failed` and `design` is the closest one. It is
    None only where the search could not be made, and `message` then says why.
    """

    alpha: float
    design: Mapping[str, float] | None
    cost: float | None
    status: Status
    limit: float | None = None
    checks: Mapping[str, Bound] = field(default_factory=dict)
    active: tuple[str, ...] = ()
    calls: int = 0
    message: str = ""

    @property
    def is_complete(self) -> bool:
        """Whether the search ended at a design that meets the target."""
        return self.status in ("proved", "converged")


def index_of(check: Bound) -> float:
    """β where the check is a probability, and otherwise η."""
    index = check.value if check.beta is None else check.beta
    return math.nan if index is None else index


def is_met(check: Bound, index: float) -> bool:
    """Whether the check reaches this index, with the whole of its interval."""
    is_probability = check.beta is not None
    limit = probability_of(index) if is_probability else index
    return judged(check, limit, is_upper=is_probability).word == "met"

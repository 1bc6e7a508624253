"""One quantity of one problem, with the bounds that it should have."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from optrel.errors import InputError
from optrel.files.analysis import formulation_for
from optrel.inputs.numbers import finite, listed, names_of
from optrel.problem import Problem, resolved


@dataclass(frozen=True)
class Case:
    """A problem and the `quantity` to bound, which is named as on the command line.

    `reference` maps levels of alpha to the true lower and upper bound, and `source` says where
    those come from. `tags` name the kinds of problem under which a report groups the case.

    >>> from optrel import Interval, Problem
    >>> square = Problem("x**2", {"x": Interval(-1, 2)})
    >>> Case(square, name="square", reference={0: (0, 4)}, source="Closed form.").quantity
    'g'
    """

    problem: Problem
    quantity: str = ""
    _: KW_ONLY
    name: str = ""
    reference: Mapping[float, Sequence[float]] = field(default_factory=dict)
    source: str = ""
    tags: Sequence[str] = ()
    independence: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"a Case needs a Problem, not {self.problem!r:.60}")
        for key in ("quantity", "name", "source"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"{key} must be text, not {getattr(self, key)!r:.60}")
        if not isinstance(self.reference, Mapping):
            raise InputError("reference maps levels to bounds, as in {0: (lower, upper)}")
        asked = formulation_for(self.problem, self.quantity or None, independence=self.independence)
        checked = {
            "quantity": asked.quantity,
            "name": self.name or self.problem.title or "problem",
            "reference": {_level(alpha): _pair(pair) for alpha, pair in self.reference.items()},
            "tags": names_of("tags", self.tags),
        }
        vars(self).update(checked)

    @property
    def label(self) -> str:
        return f"{self.name}: {self.quantity}"

    def _reference_at(self, alpha: float) -> Sequence[float] | None:
        is_fuzzy = resolved(self.problem).transform.space.is_fuzzy
        near = (p for a, p in self.reference.items() if abs(a - alpha) < 1e-9 or not is_fuzzy)
        return next(near, None)


def _level(alpha: Any) -> float:
    level = finite("the level of a reference", alpha)
    if not 0 <= level <= 1:
        raise InputError(f"the level of a reference lies between 0 and 1, not {level:g}")
    return level


def _pair(given: Any) -> tuple[float, float]:
    items = listed("a reference", given)
    ends = [
        x if isinstance(x, float) and math.isinf(x) else finite("a reference", x) for x in items
    ]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"a reference is a lower bound and an upper one, not {given!r:.60}")
    return ends[0], ends[1]

"""One quantity of one problem, with the bounds that it should have."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from optrel.errors import InputError, UnsupportedError
from optrel.files.analysis import formulation_for
from optrel.formulations.design import Design
from optrel.inputs.numbers import finite, listed, names_of
from optrel.problem import Problem, resolved

DESIGN = "design"


@dataclass(frozen=True)
class Case:
    """A problem and the `quantity` to bound, which is named as on the command line.

    `reference` maps levels of alpha to the true lower and upper bound, and `source` says where
    those come from. `tags` name the kinds of problem under which a report groups the case.

    In place of the problem it takes a Design. The quantity is then `design`, and `reference` maps
    each level to the least cost.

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
    design: Design | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if isinstance(given := vars(self)["problem"], Design):
            vars(self).update(problem=given.problem, design=given)
        if not isinstance(self.problem, Problem):
            raise InputError(f"a Case needs a Problem, not {self.problem!r:.60}")
        for key in ("quantity", "name", "source"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"{key} must be text, not {getattr(self, key)!r:.60}")
        if not isinstance(self.reference, Mapping):
            raise InputError("reference maps levels to bounds, as in {0: (lower, upper)}")
        pair = _cost if self.design else _pair
        checked = {
            "quantity": self._asked(),
            "name": self.name or self.problem.title or "problem",
            "reference": {_level(alpha): pair(row) for alpha, row in self.reference.items()},
            "tags": names_of("tags", self.tags),
        }
        vars(self).update(checked)

    @property
    def label(self) -> str:
        return f"{self.name}: {self.quantity}"

    def _asked(self) -> str:
        """The quantity's own name."""
        if self.design and (self.quantity not in ("", DESIGN) or self.independence):
            raise InputError("a design has the quantity 'design', and takes no independence")
        if self.design:
            return DESIGN
        if self.quantity == DESIGN:
            raise UnsupportedError("the quantity 'design' needs a Design, or a file with [design]")
        quantity = self.quantity or None
        return formulation_for(self.problem, quantity, independence=self.independence).quantity

    def _reference_at(self, alpha: float) -> Sequence[float] | None:
        is_fuzzy = resolved(self.problem).transform.space.is_fuzzy
        near = (p for a, p in self.reference.items() if abs(a - alpha) < 1e-9 or not is_fuzzy)
        return next(near, None)


def _level(alpha: Any) -> float:
    level = finite("the level of a reference", alpha)
    if not 0 <= level <= 1:
        raise InputError(f"the level of a reference lies between 0 and 1, not {level:g}")
    return level


def _cost(given: Any) -> tuple[float, float]:
    cost = finite("the reference of a design, which is its least cost,", given)
    return cost, cost


def _pair(given: Any) -> tuple[float, float]:
    items = listed("a reference", given)
    ends = [
        x if isinstance(x, float) and math.isinf(x) else finite("a reference", x) for x in items
    ]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"a reference is a lower bound and an upper one, not {given!r:.60}")
    return ends[0], ends[1]

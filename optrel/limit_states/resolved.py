"""A problem as the numerics see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from optrel.algebra.graph import Node
from optrel.inputs.sets.random_sets import RandomSet
from optrel.inputs.transform import Transform
from optrel.limit_states.black_box import BlackBox

LimitState = str | Mapping[str, str] | Callable[..., Any] | BlackBox


@dataclass(frozen=True)
class Algebra:
    """The margins of a formula or of a traced function, as graphs in the names of the inputs.

    There is one for each of `modes`, or a single one where no mode has a name.
    """

    modes: tuple[str, ...]
    graphs: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Resolved:
    """g, with every name bound to a constant or to an input of `transform`, which is x = T(u, θ).

    `arguments` are the names that g takes, constants included. `formula` is None unless g is
    given by formulas. `vectors` has the names of the elements of each array that g takes.
    """

    limit_state: LimitState
    formula: Algebra | None
    system: str
    arguments: tuple[str, ...]
    vectors: Mapping[str, tuple[str, ...]]
    constants: Mapping[str, float]
    transform: Transform

    @property
    def evidence(self) -> list[str]:
        """The names of the random sets and of the free p-boxes."""
        transform = self.transform
        sets = [n for n, q in transform.space.quantities.items() if isinstance(q, RandomSet)]
        return sets + [n for n, f in transform.distributions.items() if f.pbox == "free"]

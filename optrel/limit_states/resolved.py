"""A problem as the numerics see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from optrel.algebra.graph import Node
from optrel.inputs.random_sets import RandomSet
from optrel.inputs.transform import Transform
from optrel.limit_states.black_box import BlackBox

LimitState = str | Callable[..., Any] | BlackBox


@dataclass(frozen=True, eq=False)
class Resolved:
    """g, with every name bound to a constant or to an input of `transform`, which is x = T(u, θ).

    `arguments` are the names that g takes, constants included. `formula` is a formula's graph, in
    the names of the transform's inputs.
    """

    limit_state: LimitState
    formula: Node | None
    arguments: tuple[str, ...]
    constants: Mapping[str, float]
    transform: Transform

    @property
    def evidence(self) -> list[str]:
        """The names of the random sets and of the free p-boxes."""
        transform = self.transform
        sets = [n for n, q in transform.space.quantities.items() if isinstance(q, RandomSet)]
        return sets + [n for n, f in transform.distributions.items() if f.pbox == "free"]

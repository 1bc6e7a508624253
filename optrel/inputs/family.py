"""What every family of distributions offers."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self, TypeAlias

from optrel.algebra.graph import Node
from optrel.arrays import Array
from optrel.errors import InputError, choose, suggest
from optrel.inputs.numbers import finite, is_number
from optrel.inputs.random_sets import RandomSet
from optrel.inputs.sets import Fuzzy, Interval

Imprecise: TypeAlias = Interval | Fuzzy | RandomSet
Parameter: TypeAlias = float | str | Imprecise
Values: TypeAlias = Mapping[str, Any]


class Distribution(ABC):
    """A family and its parameters. Each is a number, a set, or the name of a shared quantity.

    The methods take the parameters' values `p` by name, as floats or arrays that broadcast.
    z is the standard normal score of x: Φ(z) = F(x).
    """

    def __init__(self, parameters: Mapping[str, Parameter], pbox: str) -> None:
        self._parameters = {key: self._checked(key, value) for key, value in parameters.items()}
        self._pbox = choose("pbox", pbox, ("parametric", "free"))

    @property
    def parameters(self) -> dict[str, Parameter]:
        return dict(self._parameters)

    @property
    def pbox(self) -> str:
        return self._pbox

    @property
    def family(self) -> str:
        return type(self).__name__.lower()

    def replace(self, **parameters: Parameter) -> Self:
        """A copy in which these parameters have new values, and all else is kept.

        >>> from optrel import Normal
        >>> Normal(30, 5).replace(mean=32)
        Normal(mean=32.0, std=5.0)
        """
        for key in parameters:
            if key not in self._parameters:
                raise InputError(
                    f"this {self.family} distribution has no parameter '{key}'."
                    f"{suggest(key, self._parameters)} It has: {', '.join(self._parameters)}."
                )
        changed = copy.copy(self)
        changed._parameters = self._parameters | {
            key: self._checked(key, value) for key, value in parameters.items()
        }
        return changed

    @abstractmethod
    def from_normal(self, z: Node, p: Mapping[str, Node]) -> Node:
        """x = F⁻¹(Φ(z)), as a graph."""

    @abstractmethod
    def to_normal(self, x: Array, p: Values) -> Array:
        """z = Φ⁻¹(F(x)), accurate in both tails, and ±inf outside the support."""

    @abstractmethod
    def log_density(self, x: Array, p: Values) -> Array:
        """log f(x), and −inf outside the support."""

    @abstractmethod
    def objection(self, p: Mapping[str, float]) -> str | None:
        """Why these values describe no distribution of the family, if they do not."""

    def support(self, p: Mapping[str, float]) -> tuple[float, float]:
        """The least and the greatest x."""
        return -math.inf, math.inf

    def _checked(self, key: str, value: Any) -> Parameter:
        if isinstance(value, str | Imprecise):
            return value
        if is_number(value):
            return finite(f"the {key} of a {self.family} distribution", value)
        raise InputError(
            f"the {key} of a {self.family} distribution must be a number, an Interval, a Fuzzy, "
            f"a RandomSet or the name of a shared parameter, not {value!r}"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _arguments(self) -> list[str]:
        free = ["pbox='free'"] if self.pbox == "free" else []
        return [f"{key}={value!r}" for key, value in self._parameters.items()] + free

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"

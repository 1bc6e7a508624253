"""The map between one variable and its standard normal score, with truncation and maxima."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from optrel.algebra.external import External
from optrel.algebra.graph import Node, apply, call, symbol
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.inputs import scores

Values: TypeAlias = Mapping[str, Any]

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LEAST_MASS = 1e-30  # a truncation that keeps less is taken for a mistake
# Within this share of the mass that is cut off, x is linear in the probability. A difference of
# scores would lose its digits there, and x would fall on the end itself.
_LOG_NEAR_END = math.log(1e-7)


class Quantile(External):
    """A function that rises with its first argument, which is a normal score."""

    rises = True

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        return 1.0 if index == 0 else super().step(index, args)


class Marginal(ABC):
    """The numerics of a distribution.

    The methods take the parameters' values `p` by name, as floats or arrays that broadcast. z is
    the standard normal score of x: Φ(z) = F(x). A family defines the methods whose names hold
    `parent`, for the variable before truncation and maxima.
    """

    positive = False  # whether the parent lies above zero, whatever its parameters
    is_discrete = False  # whether its values are whole numbers
    is_regular = True  # whether its likelihood has a smooth maximum

    def __init__(
        self, parameters: dict[str, Any], lower: float, upper: float, count: float
    ) -> None:
        if self.positive and lower <= 0:  # it cuts nothing off, and the map stays algebra
            lower = -math.inf
        if self.is_discrete:
            lower, upper = float(np.ceil(lower)), float(np.floor(upper))
        self._parameters, self._lower, self._upper, self._count = parameters, lower, upper, count
        self._kernels: dict[str, Kernel] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kernels": {}}  # compiled code cannot be pickled

    @property
    def is_truncated(self) -> bool:
        return math.isfinite(self._lower) or math.isfinite(self._upper)

    @property
    def is_plain(self) -> bool:
        """Whether it is neither truncated nor a maximum, so that its family's formulas hold."""
        return not self.is_truncated and self._count == 1

    def from_normal(self, z: Node, p: Mapping[str, Node]) -> Node:
        """x = F⁻¹(Φ(z)), as a graph."""
        if self._count != 1:
            z = call(_single_score(self._count), [z])
        if self.is_truncated:
            x = call(_Truncated(self), [z, *(p[key] for key in self._parameters)])
        else:
            x = self._parent_graph(z, p)
        # The floor changes no value. It shows whoever reads the graph that x moves in steps.
        return apply("floor", x) if self.is_discrete else x

    def quantile(self, z: Any, p: Values) -> Array:
        """x = F⁻¹(Φ(z)), as numbers."""
        return self._evaluated("from_normal", z, [p[key] for key in self._parameters])

    def to_normal(self, x: Array, p: Values) -> Array:
        """z = Φ⁻¹(F(x)), accurate in both tails, and ±inf outside the support.

        A whole range of scores gives each value of a discrete variable. This is their median.
        """
        z = self._score(x, p)
        return scores.middle(self._score(x - 1, p), z) if self.is_discrete else z

    def log_density(self, x: Array, p: Values) -> Array:
        """log f(x), or the log of the mass at x if discrete, and −inf outside the support."""
        density = self._parent_log_density(x, p)
        if self.is_plain:
            return density
        if self.is_discrete:
            mass = scores.log_mass(self._score(x - 1, p), self._score(x, p))
            return np.where(density > -np.inf, mass, -np.inf)
        if self.is_truncated:
            within = (self._lower <= x) & (x <= self._upper)
            density = np.where(within, density - scores.log_mass(*self._end_scores(p)), -np.inf)
        if self._count != 1:
            others = (self._count - 1) * special.log_ndtr(self._truncated_score(x, p))
            density = density + math.log(self._count) + others
        return density

    def objection(self, p: Mapping[str, float]) -> str | None:
        """Why these values describe no distribution of the family, if they do not."""
        if (objection := self.parent_objection(p)) or not self.is_truncated:
            return objection
        with np.errstate(all="ignore"):
            if scores.log_mass(*self._end_scores(p)) > math.log(_LEAST_MASS):
                return None
        shown = ", ".join(f"{key} = {value:g}" for key, value in p.items())
        return (
            f"the truncation to [{self._lower:g}, {self._upper:g}] leaves no mass where {shown}; "
            "lower and upper are in the variable's own units"
        )

    def support(self, p: Mapping[str, float]) -> tuple[float, float]:
        """The least and the greatest x."""
        low, high = self.parent_support(p)
        return max(low, self._lower), min(high, self._upper)

    def scale_of(self, key: str, p: Values) -> Any:
        """The change in one parameter that changes the distribution markedly."""
        return np.abs(p[key])

    def stays_positive(self, key: str) -> bool:
        """Whether a parameter must lie above zero."""
        return key in ("std", "cov", "scale") or (key == "mean" and self.positive)

    def mean_log_density(self, x: Array, counts: Array, p: Mapping[str, Node]) -> Node | None:
        """The parent's mean log f over a sample, up to a constant, if that is a short formula."""
        return None

    def standard_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        """The parent's quantile at a location of zero and a scale of one, where it has those."""
        raise NotImplementedError

    @abstractmethod
    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node: ...

    @abstractmethod
    def parent_score(self, x: Array, p: Values) -> Array: ...

    @abstractmethod
    def _parent_log_density(self, x: Array, p: Values) -> Array: ...

    @abstractmethod
    def parent_objection(self, p: Mapping[str, float]) -> str | None: ...

    def parent_support(self, p: Mapping[str, float]) -> tuple[float, float]:
        return 0.0 if self.positive else -math.inf, math.inf

    def _score(self, x: Array, p: Values) -> Array:
        """Φ⁻¹(F(x))."""
        z = self._truncated_score(x, p)
        return scores.of_maximum(z, self._count) if self._count != 1 else z

    def _end_scores(self, p: Values) -> list[Any]:
        """The parent's scores of the ends. A discrete variable keeps the mass at its lower end."""
        ends = (self._lower - self.is_discrete, self._upper)
        return [e if math.isinf(e) else self.parent_score(np.asarray(e), p) for e in ends]

    def _continuous_ends(self, a: Any, b: Any, p: Values) -> list[tuple[int, float, Any, Any]]:
        """For each finite end: the way inwards, x, log f(x), and log of the mass that is near."""
        ends = []
        for way, end, score in ((1, self._lower, a), (-1, self._upper, b)):
            if math.isfinite(end) and not self.is_discrete:
                near = _LOG_NEAR_END + special.log_ndtr(-np.abs(score))
                ends.append((way, end, self._parent_log_density(np.asarray(end), p), near))
        return ends

    def _truncated_score(self, x: Array, p: Values) -> Array:
        w = self.parent_score(x, p)
        if not self.is_truncated:
            return w
        a, b = self._end_scores(p)
        tails = {1: scores.log_mass(a, w), -1: scores.log_mass(w, b)}
        for way, end, density, near in self._continuous_ends(a, b, p):
            linear = np.log(np.maximum(way * (x - end), 0)) + density
            tails[way] = np.where((linear < near) & (tails[way] < near + 1), linear, tails[way])
        mass = scores.log_mass(a, b)
        return scores.score_of_tails(tails[1] - mass, tails[-1] - mass)

    def _truncation(self, *values: Any) -> tuple[Any, Any, Any, list[tuple[int, float, Any, Any]]]:
        """The scores of the ends, log of the mass between them, and the continuous ends."""
        p = dict(zip(self._parameters, values, strict=True))
        a, b = self._end_scores(p)
        return a, b, scores.log_mass(a, b), self._continuous_ends(a, b, p)

    def _evaluated(self, graph: str, z: Any, values: Sequence[Any]) -> Array:
        """The numbers of the method named `graph`."""
        if graph not in self._kernels:
            p = {key: symbol(i) for i, key in enumerate(self._parameters, 1)}
            self._kernels[graph] = Kernel([getattr(self, graph)(symbol(0), p)])
        kernel = self._kernels[graph]
        if all(np.ndim(value) == 0 for value in values):
            shared = np.array(values, float)
            return kernel.batch(np.reshape(z, (1, -1)), shared).reshape(np.shape(z))
        table = np.array(np.broadcast_arrays(z, *values), float)
        return kernel.batch(table.reshape(len(table), -1)).reshape(table.shape[1:])


def mean_normal_log_density(x: Array, counts: Array, mean: Node, std: Node) -> Node:
    """Written in the sample's own units, so that each part of it is of the order of one."""
    middle = float(np.average(x, weights=counts))
    spread = math.sqrt(np.average((x - middle) ** 2, weights=counts))
    unit = spread or abs(middle) or 1.0
    return -apply("log", std / unit) - 0.5 * (((mean - middle) / std) ** 2 + (spread / std) ** 2)


class _Truncated(Quantile):
    """x of a truncated variable, from its score and its parameters."""

    def __init__(self, marginal: Marginal) -> None:
        super().__init__("truncated_quantile", self._quantile)
        self._marginal = marginal
        self._known: tuple[tuple[Any, ...] | None, Any] = None, None  # a search stays at one θ

    def _quantile(self, z: Any, *values: Any) -> Array:
        marginal, (last, truncation) = self._marginal, self._known
        if any(isinstance(value, np.ndarray) for value in values):
            truncation = marginal._truncation(*values)
        elif values != last:
            self._known = _, truncation = values, marginal._truncation(*values)
        a, b, mass, ends = truncation
        x = marginal._evaluated("_parent_graph", scores.before_truncation(z, a, b, mass), values)
        for way, end, density, near in ends:
            tail = special.log_ndtr(way * z) + mass
            x = np.where(tail < near, end + way * np.exp(tail - density), x)
        return np.minimum(np.maximum(x, marginal._lower), marginal._upper)

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        p = dict(zip(self._marginal._parameters, args[1:], strict=True))
        return self._marginal.scale_of(list(p)[index - 1], p) if index else 1.0


@cache
def _single_score(count: float) -> Quantile:
    """The score of one repetition, from that of the largest of `count`."""
    return Quantile("single_score", partial(scores.of_maximum, count=1 / count))

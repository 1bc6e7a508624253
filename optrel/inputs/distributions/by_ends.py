"""The named families whose support has an end among their parameters."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from scipy import special

from optrel.algebra.graph import Node, apply
from optrel.arrays import Array
from optrel.inputs.family import Distribution, Options, Parameter
from optrel.inputs.marginal import Values


class Exponential(Distribution):
    """The exponential distribution on x ≥ 0: F(x) = 1 − exp(−x / mean).

    `mean` and the options are as for Normal.

    Examples
    --------
    >>> round(float(Exponential(10).quantile_bounds(0.5)[0]), 3)
    6.931
    """

    positive = True

    def __init__(self, mean: Parameter, **options: Unpack[Options]) -> None:
        super().__init__({"mean": mean}, **options)

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return -p["mean"] * apply("log_ndtr", -z)

    def parent_score(self, x: Array, p: Values) -> Array:
        return -special.ndtri_exp(-np.maximum(x, 0) / p["mean"])

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        return np.where(x >= 0, -x / p["mean"] - np.log(p["mean"]), -np.inf)

    def parent_objection(self, p: Mapping[str, float]) -> str | None:
        return f"mean must stay above zero, but reaches {p['mean']:g}" if p["mean"] <= 0 else None

    @classmethod
    def _first_guess(cls, x: Array, given: Values) -> dict[str, float]:
        return {"mean": x.mean()}

    def mean_log_density(self, x: Array, counts: Array, p: Mapping[str, Node]) -> Node:
        ratio = p["mean"] / float(np.average(x, weights=counts))
        return -apply("log", ratio) - 1 / ratio


class Uniform(Distribution):
    """The uniform distribution: F(x) = (x − low) / (high − low).

    `low` and `high` may be imprecise, like the parameters of Normal, whose options it takes.

    Examples
    --------
    >>> from optrel import Interval
    >>> [round(float(p), 6) for p in Uniform(0, Interval(2, 4)).cdf_bounds(1)]
    [0.25, 0.5]
    """

    is_regular = False

    def __init__(self, low: Parameter, high: Parameter, **options: Unpack[Options]) -> None:
        super().__init__({"low": low, "high": high}, **options)

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return p["low"] + (p["high"] - p["low"]) * apply("ndtr", z)

    def parent_score(self, x: Array, p: Values) -> Array:
        width = p["high"] - p["low"]
        below, above = np.clip((x - p["low"]) / width, 0, 1), np.clip((p["high"] - x) / width, 0, 1)
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        return np.where((p["low"] <= x) & (x <= p["high"]), -np.log(p["high"] - p["low"]), -np.inf)

    def parent_support(self, p: Mapping[str, float]) -> tuple[float, float]:
        return p["low"], p["high"]

    @classmethod
    def _first_guess(cls, x: Array, given: Values) -> dict[str, float]:
        return {"low": x.min(), "high": x.max()}

    def mean_log_density(self, x: Array, counts: Array, p: Mapping[str, Node]) -> Node:
        return -apply("log", (p["high"] - p["low"]) / (np.ptp(x) or 1.0))

    def scale_of(self, key: str, p: Values) -> Any:
        return p["high"] - p["low"]

    def parent_objection(self, p: Mapping[str, float]) -> str | None:
        if p["low"] < p["high"]:
            return None
        return f"low must stay below high, but they reach {p['low']:g} and {p['high']:g}"

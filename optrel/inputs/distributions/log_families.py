"""Lognormal and Weibull variables, by the location and the scale of their logarithm.

Fits compute in these, since a mean and a CoV overflow long before the variable itself does.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from optrel.algebra.external import External
from optrel.algebra.graph import ZERO, Node, apply, call, node
from optrel.arrays import Array
from optrel.inputs.family import Distribution
from optrel.inputs.fits.coordinates import StandardForm
from optrel.inputs.marginal import LOG_ROOT_2PI, Values, mean_normal_log_density

_LOG_GAMMA = External("log_gamma", special.gammaln)


class _ByLogarithm(Distribution):
    """log x = location + scale · Q(z)."""

    positive = True

    @classmethod
    def form(cls, stated: Distribution, own: Any) -> StandardForm:
        """That of a family stated by its moments. `own` gives the location and scale from them."""
        family = cls({"location": 0.0, "scale": 1.0}, **stated.options)
        return StandardForm(family, "location", "scale", True, family.moments, own)

    def moments(self, p: Mapping[str, Node]) -> dict[str, Node]:
        first, ratio = self._log_moments(p["scale"])
        return {
            "mean": apply("exp", p["location"] + first),
            "cov": apply("sqrt", apply("exp", ratio) - 1),
        }

    def covs(self, scales: tuple[float, float]) -> tuple[float, float]:
        """The range of the CoV, which rises with the scale."""
        low, high = (
            self.moments({"location": ZERO, "scale": node(s)})["cov"].value for s in scales
        )
        return low * (1 - 1e-9), high * (1 + 1e-9)

    @abstractmethod
    def _log_moments(self, scale: Node) -> tuple[Node, Node]:
        """The logarithms of the mean at a location of zero, and of 1 + cov²."""

    def scale_of(self, key: str, p: Values) -> Any:
        return p["scale"]

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return apply("exp", p["location"] + p["scale"] * self.standard_graph(z, p))

    def _reduced(self, x: Array, p: Values) -> Array:
        return (np.log(np.maximum(x, 0)) - p["location"]) / p["scale"]

    def parent_objection(self, p: Mapping[str, float]) -> str | None:
        return None


class LognormalByLogarithm(_ByLogarithm):
    def zeta(self, p: Mapping[str, Node]) -> Node:
        return p["scale"]

    def cov(self, p: Mapping[str, Node]) -> Node:
        return self.moments(p)["cov"]

    def _log_moments(self, scale: Node) -> tuple[Node, Node]:
        return 0.5 * scale**2, scale**2

    def standard_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return z

    def parent_score(self, x: Array, p: Values) -> Array:
        return self._reduced(x, p)

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        inside = -0.5 * self._reduced(x, p) ** 2 - np.log(p["scale"]) - np.log(x) - LOG_ROOT_2PI
        return np.where(x > 0, inside, -np.inf)

    def mean_log_density(self, x: Array, counts: Array, p: Mapping[str, Node]) -> Node:
        return mean_normal_log_density(np.log(x), counts, p["location"], p["scale"])


class WeibullByLogarithm(_ByLogarithm):
    def _log_moments(self, scale: Node) -> tuple[Node, Node]:
        first = call(_LOG_GAMMA, [1 + scale])
        return first, call(_LOG_GAMMA, [1 + 2 * scale]) - 2 * first

    def standard_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return apply("log", -apply("log_ndtr", -z))

    def parent_score(self, x: Array, p: Values) -> Array:
        return -special.ndtri_exp(-np.exp(self._reduced(x, p)))

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        reduced = self._reduced(x, p)
        return np.where(x > 0, reduced - np.exp(reduced) - np.log(p["scale"]) - np.log(x), -np.inf)

"""The named families, given by the mean and deviation of the variable itself."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from scipy import special

from optrel.algebra.external import External
from optrel.algebra.graph import ONE, ZERO, Node, apply, call
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.distributions.by_ends import Exponential, Uniform
from optrel.inputs.distributions.gamma import gamma_quantile, gamma_score
from optrel.inputs.distributions.log_families import LognormalByLogarithm, WeibullByLogarithm
from optrel.inputs.family import Distribution, Options, Parameter
from optrel.inputs.fits.coordinates import StandardForm
from optrel.inputs.marginal import LOG_ROOT_2PI, Quantile, Values, mean_normal_log_density

_GUMBEL_SCALE = math.sqrt(6) / math.pi


class ByMoments(Distribution):
    """A family given by `mean` and either `std` or `cov`, which is std / |mean|."""

    def __init__(
        self,
        mean: Parameter,
        std: Parameter | None = None,
        *,
        cov: Parameter | None = None,
        **options: Unpack[Options],
    ) -> None:
        spread = {key: value for key, value in (("std", std), ("cov", cov)) if value is not None}
        if len(spread) != 1:
            raise InputError(f"a {self.family} distribution needs exactly one of std and cov")
        super().__init__({"mean": mean, **spread}, **options)

    @classmethod
    def _first_guess(cls, x: Array, given: Values) -> dict[str, float]:
        std = x.std() or abs(x.mean()) or 1.0
        if "cov" in given or (cls.positive and "std" not in given):
            return {"mean": x.mean(), "cov": std / abs(x.mean())}
        return {"mean": x.mean(), "std": std}

    def _standard_form(self) -> StandardForm:
        return StandardForm(self, *((None, "mean") if self.positive else ("mean", "std")))

    def standard_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return self._parent_graph(z, {**p, "mean": ONE if self.positive else ZERO, "std": ONE})

    def std(self, p: Values) -> Any:
        if "std" in p:
            return p["std"]
        mean = p["mean"]
        if isinstance(mean, Node):
            # The mean keeps its sign, so this is |mean| without a kink for the solvers.
            return p["cov"] * (mean if self.positive else apply("sqrt", mean * mean))
        return p["cov"] * np.abs(mean)

    def cov(self, p: Values) -> Any:
        return p["cov"] if "cov" in p else p["std"] / p["mean"]

    def scale_of(self, key: str, p: Values) -> Any:
        if key != "mean":
            return p[key]
        return np.minimum(self.std(p), p["mean"]) if self.positive else self.std(p)

    def parent_objection(self, p: Mapping[str, float]) -> str | None:
        for key in (*(("mean",) if self.positive else ()), "std", "cov"):
            if key in p and p[key] <= 0:
                return f"{key} must stay above zero, but reaches {p[key]:g}"
        if "cov" in p and p["mean"] == 0:
            return "cov gives no deviation where the mean reaches zero; give std"
        return None


class Normal(ByMoments):
    """The Gaussian distribution: F(x) = Φ((x − mean) / std).

    Parameters
    ----------
    mean, std : float, Interval, Fuzzy, RandomSet or str
        Of the variable itself. A text names a shared parameter.
    cov : optional
        The ratio of `std` to the size of the mean, in place of `std`.
    **options
        Those of every Distribution: `pbox`, `lower`, `upper`, `maximum_of`, `characteristic`.

    Examples
    --------
    >>> from optrel import Interval
    >>> [round(float(x), 2) for x in Normal(Interval(28, 30), 2).quantile_bounds(0.05)]
    [24.71, 26.71]
    """

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return p["mean"] + self.std(p) * z

    def parent_score(self, x: Array, p: Values) -> Array:
        return (x - p["mean"]) / self.std(p)

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        return -0.5 * self.parent_score(x, p) ** 2 - np.log(self.std(p)) - LOG_ROOT_2PI

    def mean_log_density(self, x: Array, counts: Array, p: Mapping[str, Node]) -> Node:
        return mean_normal_log_density(x, counts, p["mean"], self.std(p))


class Lognormal(ByMoments):
    """A variable whose logarithm is Gaussian, with variance ζ² = log(1 + cov²).

    F(x) = Φ(log(x / mean) / ζ + ζ / 2). The parameters are those of Normal: `mean` and `std`
    belong to the variable itself, and not to its logarithm.

    Examples
    --------
    >>> round(float(Lognormal(100, cov=0.75).quantile_bounds(0.5)[0]), 6)
    80.0
    """

    positive = True

    def zeta(self, p: Mapping[str, Node]) -> Node:
        return apply("sqrt", apply("log", 1 + self.cov(p) ** 2))

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        zeta = self.zeta(p)
        return p["mean"] * apply("exp", zeta * z - 0.5 * apply("log", 1 + self.cov(p) ** 2))

    def parent_score(self, x: Array, p: Values) -> Array:
        variance = np.log1p(self.cov(p) ** 2)
        return (np.log(np.maximum(x, 0) / p["mean"]) + 0.5 * variance) / np.sqrt(variance)

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        zeta = np.sqrt(np.log1p(self.cov(p) ** 2))
        inside = -0.5 * self.parent_score(x, p) ** 2 - np.log(zeta * x) - LOG_ROOT_2PI
        return np.where(x > 0, inside, -np.inf)

    def mean_log_density(self, x: Array, counts: Array, p: Mapping[str, Node]) -> Node:
        location = apply("log", p["mean"]) - self.zeta(p) ** 2 / 2
        return mean_normal_log_density(np.log(x), counts, location, self.zeta(p))

    def _standard_form(self) -> StandardForm:
        return LognormalByLogarithm.form(self, self._by_logarithm)

    def _by_logarithm(self, p: Values) -> dict[str, Any]:
        variance = np.log1p(self.cov(p) ** 2)
        return {"location": np.log(p["mean"]) - variance / 2, "scale": np.sqrt(variance)}


class Gumbel(ByMoments):
    """The Gumbel distribution of largest values. The parameters are those of Normal.

    F(x) = exp(−exp(−(x − m) / s)), with s = std √6 / π and m = mean − 0.5772 s.

    Examples
    --------
    >>> round(float(Gumbel(30, 5).quantile_bounds(0.98)[0]), 2)  # the 50-year value
    42.96
    """

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        reduced = -apply("log", -apply("log_ndtr", z))
        return p["mean"] + _GUMBEL_SCALE * self.std(p) * (reduced - np.euler_gamma)

    def _reduced(self, x: Array, p: Values) -> Array:
        return (x - p["mean"]) / (_GUMBEL_SCALE * self.std(p)) + np.euler_gamma

    def parent_score(self, x: Array, p: Values) -> Array:
        return special.ndtri_exp(-np.exp(-self._reduced(x, p)))

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        reduced = self._reduced(x, p)
        return -reduced - np.exp(-reduced) - np.log(_GUMBEL_SCALE * self.std(p))


def inverse_shape(cov: Any) -> Any:
    """t = 1/k of a Weibull variable, from log Γ(1 + 2t) − 2 log Γ(1 + t) = log(1 + cov²)."""
    if np.size(cov) > 16:  # a batch holds many points of few θ
        distinct, places = np.unique(cov, return_inverse=True)
        if 2 * len(distinct) < np.size(cov):
            return inverse_shape(distinct)[places].reshape(np.shape(cov))
    wanted = np.log1p(np.square(cov))
    t = np.sqrt(wanted) * _GUMBEL_SCALE
    for _ in range(9):
        excess = special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t) - wanted
        t = t - excess / (2 * (special.digamma(1 + 2 * t) - special.digamma(1 + t)))
    return t


_INVERSE_SHAPE = External("weibull_inverse_shape", inverse_shape)
_GAMMA_FUNCTION = External("gamma_function", special.gamma)


class Weibull(ByMoments):
    """The two-parameter Weibull distribution of smallest values.

    F(x) = 1 − exp(−(x / λ)ᵏ). The parameters are those of Normal, and k and λ follow from them.

    Examples
    --------
    >>> round(float(Weibull(1, cov=1).cdf_bounds(1)[0]), 4)  # k = 1, so this is 1 − 1/e
    0.6321
    """

    positive = True

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        t = call(_INVERSE_SHAPE, [self.cov(p)])
        return p["mean"] / call(_GAMMA_FUNCTION, [1 + t]) * (-apply("log_ndtr", -z)) ** t

    def _hazard(self, x: Array, p: Values) -> tuple[Array, Array]:
        t = inverse_shape(self.cov(p))
        return (np.maximum(x, 0) * special.gamma(1 + t) / p["mean"]) ** (1 / t), t

    def parent_score(self, x: Array, p: Values) -> Array:
        return -special.ndtri_exp(-self._hazard(x, p)[0])

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        hazard, t = self._hazard(x, p)
        return np.where(x > 0, np.log(hazard / (t * x)) - hazard, -np.inf)

    def _standard_form(self) -> StandardForm:
        return WeibullByLogarithm.form(self, self._by_logarithm)

    def _by_logarithm(self, p: Values) -> dict[str, Any]:
        t = inverse_shape(self.cov(p))
        return {"location": np.log(p["mean"]) - special.gammaln(1 + t), "scale": t}


_GAMMA_QUANTILE = Quantile("gamma_quantile", gamma_quantile)


class Gamma(ByMoments):
    """The gamma distribution, with shape k = 1/cov². The parameters are those of Normal.

    Its density is proportional to xᵏ⁻¹ exp(−k x / mean).

    Examples
    --------
    >>> round(float(Gamma(4, std=2).cdf_bounds(4)[0]), 4)
    0.5665
    """

    positive = True

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        shape = self.cov(p) ** -2
        return p["mean"] / shape * call(_GAMMA_QUANTILE, [z, shape])

    def parent_score(self, x: Array, p: Values) -> Array:
        shape = self.cov(p) ** -2.0
        return gamma_score(np.maximum(x, 0) * shape / p["mean"], shape)

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        shape = self.cov(p) ** -2.0
        y = x * shape / p["mean"]
        inside = shape * np.log(y) - y - special.gammaln(shape) - np.log(x)
        return np.where(x > 0, inside, -np.inf)


FAMILIES: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "gumbel": Gumbel,
    "weibull": Weibull,
    "gamma": Gamma,
    "exponential": Exponential,
    "uniform": Uniform,
}

"""Any continuous family of `scipy.stats`, in SciPy's own parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from optrel.algebra.graph import Node, call
from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.inputs.distributions import Lognormal, Normal, Quantile, Uniform
from optrel.inputs.family import Distribution, Parameter, Values
from optrel.inputs.numbers import finite, positive


class SciPyDistribution(Distribution):
    """A continuous SciPy family, or its name, with shapes, `loc` and `scale` by keyword.

    >>> from optrel import Fuzzy
    >>> SciPyDistribution("genextreme", c=-0.1, loc=Fuzzy(28, 30, 32), scale=5).family
    'genextreme'
    """

    def __init__(
        self, family: Any, /, *, pbox: str = "parametric", **parameters: Parameter
    ) -> None:
        self._scipy = _continuous(family)
        self._shapes = _shapes(self._scipy)
        known = [*self._shapes, "loc", "scale"]
        for key in parameters:
            if key not in known:
                raise InputError(
                    f"SciPy's {self.family} has no parameter '{key}'.{suggest(key, known)} "
                    f"It takes: {', '.join(known)}."
                )
        if missing := [key for key in self._shapes if key not in parameters]:
            raise InputError(f"SciPy's {self.family} needs its shape '{missing[0]}'")
        given: dict[str, Parameter] = {"loc": 0.0, "scale": 1.0, **parameters}
        super().__init__({key: given[key] for key in known}, pbox)
        self._quantile = Quantile(f"{self.family}_quantile", self._standard_quantile)

    @property
    def family(self) -> str:
        return str(self._scipy.name)

    def _standard_quantile(self, z: Any, *shapes: Any) -> Any:
        z, *rest = np.broadcast_arrays(z, *shapes)
        x = np.empty(z.shape)
        for side, inverse in ((z < 0, self._scipy.ppf), (~(z < 0), self._scipy.isf)):
            if side.any():
                x[side] = inverse(special.ndtr(-np.abs(z[side])), *(s[side] for s in rest))
        return x

    def from_normal(self, z: Node, p: Mapping[str, Node]) -> Node:
        return p["loc"] + p["scale"] * call(self._quantile, [z, *(p[key] for key in self._shapes)])

    def to_normal(self, x: Array, p: Values) -> Array:
        below, above = self._scipy.cdf(x, **p), self._scipy.sf(x, **p)
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def log_density(self, x: Array, p: Values) -> Array:
        return self._scipy.logpdf(x, **p)

    def support(self, p: Mapping[str, float]) -> tuple[float, float]:
        low, high = self._scipy.support(**p)
        return float(low), float(high)

    def objection(self, p: Mapping[str, float]) -> str | None:
        if p["scale"] <= 0:
            return f"scale must stay above zero, but reaches {p['scale']:g}"
        with np.errstate(all="ignore"):
            if np.isnan(self._scipy.support(**p)).any():
                shown = ", ".join(f"{key} = {p[key]:g}" for key in self._shapes)
                return f"SciPy's {self.family} is not defined for {shown}"
        return None

    def _arguments(self) -> list[str]:
        return [repr(self.family if _is_stock(self._scipy) else self._scipy), *super()._arguments()]


def _shapes(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _continuous(family: Any) -> Any:
    from scipy import stats

    found = getattr(stats, family, None) if isinstance(family, str) else family
    if isinstance(found, stats.rv_continuous):
        return found
    name = getattr(family, "name", family)
    hint = suggest(name, family_names())
    raise InputError(f"'{name}' is no continuous family of scipy.stats.{hint}")


def _is_stock(family: Any) -> bool:
    """Whether SciPy has this family under its name."""
    from scipy import stats

    return type(getattr(stats, str(family.name), None)) is type(family)


def family_names() -> list[str]:
    from scipy import stats

    return [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]


def from_frozen(frozen: Any) -> Distribution:
    """The distribution that a frozen SciPy one stands for; a named one where that is algebra."""
    if not hasattr(frozen, "dist"):
        # A histogram, or a family of the user's own with no shape, is complete as it stands.
        if not hasattr(frozen, "freeze") or _is_stock(frozen):
            raise InputError("a SciPy distribution must be a frozen one, such as stats.norm(0, 1)")
        return SciPyDistribution(frozen)
    family = _continuous(frozen.dist)
    given = dict(zip([*_shapes(family), "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    p = {"loc": 0.0, "scale": 1.0} | {key: finite(key, value) for key, value in given.items()}
    positive("scale", p["scale"])
    name = family.name if _is_stock(family) else ""
    if name == "norm":
        return Normal(p["loc"], p["scale"])
    if name == "uniform":
        return Uniform(p["loc"], p["loc"] + p["scale"])
    if name == "lognorm" and p["loc"] == 0 and p["s"] > 0:
        return Lognormal(frozen.mean(), frozen.std())
    return SciPyDistribution(family, pbox="parametric", **p)

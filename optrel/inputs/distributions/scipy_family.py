"""Any family of `scipy.stats`, continuous or discrete, in SciPy's own parameters."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from scipy import special

from optrel.algebra.graph import Node, call
from optrel.arrays import Array
from optrel.errors import InputError, UnsupportedError, suggest
from optrel.inputs.distributions import tails
from optrel.inputs.distributions.by_ends import Uniform
from optrel.inputs.distributions.discrete import Steps, steps_of
from optrel.inputs.distributions.named import Lognormal, Normal
from optrel.inputs.family import Distribution, Options, Parameter
from optrel.inputs.fits.coordinates import StandardForm
from optrel.inputs.marginal import Quantile, Values
from optrel.inputs.measurements import measurements
from optrel.inputs.numbers import finite, is_number, positive

_GUESSED_FROM = 300  # values
_MODEST_SHAPES = (1e-3, 100.0)
_LEAST_SHAPE_SCALE = 0.01  # a shape may pass through zero, where a relative step would vanish


class _StandardQuantile(Quantile):
    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        return np.maximum(np.abs(args[index]), _LEAST_SHAPE_SCALE) if index else 1.0


class SciPyDistribution(Distribution):
    """Any continuous or discrete family of `scipy.stats`.

    Parameters
    ----------
    family : str or SciPy family
        Such as "genextreme" or `scipy.stats.poisson`.
    **parameters
        Its shapes, `loc` and `scale`, each of which may be imprecise; a discrete family has no
        `scale`. Also the options of every Distribution, such as `lower`.

    Examples
    --------
    >>> from optrel import Fuzzy
    >>> SciPyDistribution("genextreme", c=-0.1, loc=Fuzzy(28, 30, 32), scale=5).family
    'genextreme'
    """

    def __init__(self, family: Any, /, **parameters: Any) -> None:
        options = {k: parameters.pop(k) for k in Options.__annotations__ if k in parameters}
        self._scipy = _found(family)
        self._shapes = _shapes(self._scipy)
        self.is_discrete = hasattr(self._scipy, "pmf")
        known = keys_of(self._scipy)
        for key in parameters:
            if key not in known:
                hint = suggest(key, [*known, *Options.__annotations__])
                raise InputError(
                    f"SciPy's {self.family} has no parameter '{key}'.{hint} "
                    f"It takes: {', '.join(known)}."
                )
        if missing := [key for key in self._shapes if key not in parameters]:
            raise InputError(f"SciPy's {self.family} needs its shape '{missing[0]}'")
        given: dict[str, Parameter] = {"loc": 0.0, "scale": 1.0, **parameters}
        super().__init__({key: given[key] for key in known}, **options)
        if self.is_discrete and self.pbox == "free":
            raise UnsupportedError(
                f"the discrete family {self.family} cannot be a free p-box; make it parametric"
            )
        self._tail_start = tails.START
        self._quantile = _StandardQuantile(f"{self.family}_quantile", self._standard_quantile)

    @classmethod
    def from_data(  # type: ignore[override]
        cls,
        family: Any,
        values: Any,
        *,
        confidence: float = 0.95,
        censored: Any = None,
        failed: Any = None,
        counts: Any = None,
        column: Any = None,
        **given: Any,
    ) -> Self:
        """As for the named families, with the continuous family or its name first.

        `loc` is fitted too, unless it is given. A family that begins at `loc` usually needs it.
        """
        found = _found(family)
        data = measurements(values, censored, failed=failed, counts=counts, column=column).counted()
        if hasattr(found, "pmf"):
            raise UnsupportedError(
                f"data fit only continuous families, and {found.name} is discrete; "
                "give its parameters as intervals"
            )
        cls(found, **dict.fromkeys(_shapes(found), 1.0) | given)  # it refuses unknown keys
        held = {k: finite(f"beside data, {k}", given[k]) for k in keys_of(found) if k in given}
        if len(keys_of(found)) - len(held) > 1:
            data.check_scatter()
        x = data.values
        if "loc" in held and getattr(found, "a", None) == 0:
            data.refuse(data.high < held["loc"], f"lies below loc, where {found.name} begins")
            x = np.where(x > held["loc"], x, (held["loc"] + np.minimum(data.high, x.max())) / 2)
        guess = _scipy_fit(found, x, held)
        return cls(found, **guess | given)._fitted(data, confidence, given)

    @property
    def family(self) -> str:
        return str(self._scipy.name)

    @property
    def is_stock(self) -> bool:
        return _is_stock(self._scipy)

    def scale_of(self, key: str, p: Values) -> Any:
        if key in self._shapes:
            return np.maximum(np.abs(p[key]), _LEAST_SHAPE_SCALE)
        return p.get("scale", 1.0)

    def stays_positive(self, key: str) -> bool:
        if key not in self._shapes:
            return super().stays_positive(key)
        others = {k: v if is_number(v) else 1.0 for k, v in self._parameters.items()}
        return all(self.parent_objection(others | {key: value}) for value in (-1.0, -1e-3))

    def standard_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return call(self._quantile, [z, *(p[key] for key in self._shapes)])

    def _standard_form(self) -> StandardForm:
        return StandardForm(self, "loc", "scale")

    def _of_one_test(self) -> Distribution:
        # Data do not reach as far as the tables of the tails, which are dear for many shapes.
        single = SciPyDistribution(self._scipy, **self._parameters | self.options)
        single._count, single._tail_start = 1, math.inf
        return single

    def _checked(self, key: str, value: Any) -> Parameter:
        is_open_end = key in self._shapes and is_number(value) and abs(value) == math.inf
        return float(value) if is_open_end else super()._checked(key, value)

    def _standard_quantile(self, z: Any, *shapes: Any) -> Any:
        z, shape = _spread(z, shapes)
        if self.is_discrete:
            return self._in_steps(Steps.quantile, z, shapes).reshape(shape)
        x = np.full(z.shape, np.nan)
        for sign, inverse in ((-1, self._scipy.ppf), (1, self._scipy.isf)):
            size = sign * z
            near, far = (size >= 0) & (size <= self._tail_start), size > self._tail_start
            if near.any():
                x[near] = inverse(special.ndtr(-size[near]), *_chosen(shapes, near))
            if far.any() and shapes:
                x[far] = tails.own_quantiles(self._scipy, _chosen(shapes, far), sign, size[far])
            for own, where in tails.by_shapes(far & np.isnan(x), shapes):
                x[where] = tails.tail_of(self._scipy, own, sign).quantile(size[where])
        return x.reshape(shape)

    def _in_steps(self, method: Callable[[Steps, Array], Array], at: Array, shapes: Any) -> Array:
        found = np.full(at.shape, np.nan)
        for own, where in tails.by_shapes(~np.isnan(at), shapes):
            if steps := steps_of(self._scipy, own):
                found[where] = method(steps, at[where])
        return found

    def _parent_graph(self, z: Node, p: Mapping[str, Node]) -> Node:
        return p["loc"] + p.get("scale", 1.0) * self.standard_graph(z, p)

    def parent_score(self, x: Array, p: Values) -> Array:
        shapes = [p[key] for key in self._shapes]
        y, shape = _spread((x - p["loc"]) / p.get("scale", 1.0), shapes)
        if self.is_discrete:
            return self._in_steps(Steps.score, y, shapes).reshape(shape)
        # A tail that has given out may even be a little below zero.
        below, above = (np.maximum(f(y, *shapes), 0) for f in (self._scipy.cdf, self._scipy.sf))
        z = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        for sign in (-1, 1):
            for own, where in tails.by_shapes(sign * z > self._tail_start, shapes):
                z[where] = sign * tails.tail_of(self._scipy, own, sign).size(y[where])
        return z.reshape(shape)

    def _parent_log_density(self, x: Array, p: Values) -> Array:
        return (self._scipy.logpmf if self.is_discrete else self._scipy.logpdf)(x, **p)

    def parent_support(self, p: Mapping[str, float]) -> tuple[float, float]:
        low, high = map(float, self._scipy.support(**p))
        if self.is_discrete:  # a probability of 0 or 1 leaves one value
            for end in (low, high):
                if math.isfinite(end) and self._scipy.logpmf(end, **p) == 0:
                    return end, end
        return low, high

    def parent_objection(self, p: Mapping[str, float]) -> str | None:
        if p.get("scale", 1.0) <= 0:
            return f"scale must stay above zero, but reaches {p['scale']:g}"
        with np.errstate(all="ignore"):
            if np.isnan(self._scipy.support(**p)).any():
                shown = ", ".join(f"{key} = {p[key]:g}" for key in self._shapes)
                return f"SciPy's {self.family} is not defined for {shown}"
        if self.is_discrete and np.any(np.r_[p["loc"], getattr(self._scipy, "xk", [])] % 1):
            return "a discrete variable takes whole numbers only; scale it in the limit state"
        return None

    def _arguments(self) -> list[str]:
        return [repr(self.family if self.is_stock else self._scipy), *super()._arguments()]


def _scipy_fit(family: Any, x: Array, held: dict[str, float]) -> dict[str, float]:
    """SciPy's own estimates, as a start. They come from evenly spaced order statistics."""
    keys = keys_of(family)
    if len(held) == len(keys):
        return held
    some = np.sort(x)[np.linspace(0, len(x) - 1, min(len(x), _GUESSED_FROM)).astype(int)]
    # SciPy starts most families at scale 1, from which it does not reach data in other units.
    origin = held.get("loc", some.mean())
    unit = some.std() or abs(some.mean() - origin) or 1.0
    standard = held | {
        k: v for k, v in (("loc", 0), ("scale", held.get("scale", 1) / unit)) if k in held
    }
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            fixed = {f"f{key}": value for key, value in standard.items()}
            *shapes, loc, scale = family.fit((some - origin) / unit, **fixed)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        raise InputError(f"SciPy's {family.name} cannot be fitted to these data: {error}") from None
    guess = dict(zip(keys, (*shapes, origin + unit * loc, unit * scale), strict=True))
    # A start deep in a limit law, such as Student's with a million degrees, would show no slope.
    for key in (key for key in _shapes(family) if key not in held):
        is_tiny = 0 < guess[key] < _MODEST_SHAPES[0] and "loc" not in held
        if is_tiny or abs(guess[key]) > _MODEST_SHAPES[1]:
            modest = math.copysign(_MODEST_SHAPES[not is_tiny], guess[key])
            return _scipy_fit(family, x, held | {key: modest}) | {key: modest}
    return guess


def _spread(values: Any, shapes: Any) -> tuple[Array, tuple[int, ...]]:
    """The values broadcast against the shapes, with at least one axis, and their true shape."""
    shape = np.broadcast_shapes(np.shape(values), *map(np.shape, shapes))
    return np.broadcast_to(values, shape or (1,)), shape


def _chosen(shapes: Any, where: Array) -> list[Any]:
    return [np.broadcast_to(s, where.shape)[where] if np.ndim(s) else s for s in shapes]


def keys_of(family: Any) -> list[str]:
    """The parameters of a SciPy family, in SciPy's order."""
    return [*_shapes(family), "loc", *([] if hasattr(family, "pmf") else ["scale"])]


def _shapes(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _found(family: Any) -> Any:
    from scipy import stats

    found = getattr(stats, family, None) if isinstance(family, str) else family
    if isinstance(found, stats.rv_continuous | stats.rv_discrete):
        return found
    name = getattr(family, "name", family)
    hint = suggest(name, family_names())
    raise InputError(f"'{name}' is no family of scipy.stats.{hint}")


def _is_stock(family: Any) -> bool:
    """Whether SciPy has this family under its name."""
    from scipy import stats

    return type(getattr(stats, str(family.name), None)) is type(family)


def family_names() -> list[str]:
    from scipy import stats

    return [
        key
        for key, value in vars(stats).items()
        if isinstance(value, stats.rv_continuous | stats.rv_discrete)
    ]


def from_frozen(frozen: Any) -> Distribution:
    """The distribution that a frozen SciPy one stands for; a named one where that is algebra."""
    if not hasattr(frozen, "dist"):
        # A histogram, or a family of the user's own with no shape, is complete as it stands.
        if not hasattr(frozen, "freeze") or _is_stock(frozen):
            raise InputError("a SciPy distribution must be a frozen one, such as stats.norm(0, 1)")
        return SciPyDistribution(frozen)
    family = _found(frozen.dist)
    given = dict(zip(keys_of(family), frozen.args, strict=False)) | frozen.kwds
    p = {"loc": 0.0, "scale": 1.0} | given
    p["loc"], p["scale"] = finite("loc", p["loc"]), positive("scale", p["scale"])
    name = family.name if _is_stock(family) else ""
    as_given = SciPyDistribution(family, **given)
    if name == "truncnorm" and math.inf in (-p["a"], p["b"]):
        lower, upper = (p["loc"] + p["scale"] * p[key] for key in "ab")
        return Normal(p["loc"], p["scale"], lower=lower, upper=upper)
    if name == "norm":
        return Normal(p["loc"], p["scale"])
    if name == "uniform":
        return Uniform(p["loc"], p["loc"] + p["scale"])
    if name == "lognorm" and p["loc"] == 0 and p["s"] > 0:
        return Lognormal(frozen.mean(), frozen.std())
    return as_given

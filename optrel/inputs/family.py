"""What every family of distributions offers to its user."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypedDict

import numpy as np
from scipy import special

from optrel.arrays import Array
from optrel.errors import InputError, UnsupportedError, choose, suggest
from optrel.inputs.envelopes import envelope
from optrel.inputs.fits import record
from optrel.inputs.fits.coordinates import StandardForm, coordinates_of
from optrel.inputs.fits.quantities import Fitted, regions_among
from optrel.inputs.fits.region import Region
from optrel.inputs.marginal import Marginal
from optrel.inputs.marginal import Values as Values
from optrel.inputs.measurements import Measurements, measurements
from optrel.inputs.numbers import finite, is_number, positive, repetitions, share
from optrel.inputs.sets.random_sets import Imprecise as Imprecise
from optrel.inputs.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Parameter: TypeAlias = float | str | Imprecise

_PLOTTED_SCORES = np.linspace(-3.1, 3.1, 125)


class Options(TypedDict, total=False):
    """The keywords that every family takes beside its parameters."""

    pbox: str
    lower: float | None
    upper: float | None
    maximum_of: float
    characteristic: float | None


class Distribution(Marginal):
    """A family and its parameters. Each is a number, a set, or the name of a shared quantity.

    Parameters
    ----------
    pbox : "parametric" or "free"
        Whether the variable has one of the family's CDFs, or any CDF between their envelopes.
    lower, upper : float
        Truncation: F becomes (F(x) − F(lower)) / (F(upper) − F(lower)). The ends stay put while
        the parameters move, and the parameters are those before truncation.
    maximum_of : float
        The largest of n independent repetitions, after any truncation: F becomes Fⁿ. n may be
        any number above zero, such as a mean number of storms.
    characteristic : float
        The probability whose quantile a design code takes as the characteristic value.
    """

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        pbox: str = "parametric",
        lower: float | None = None,
        upper: float | None = None,
        maximum_of: float = 1,
        characteristic: float | None = None,
    ) -> None:
        checked = {key: self._checked(key, value) for key, value in parameters.items()}
        low, high = _end("lower", lower, -math.inf), _end("upper", upper, math.inf)
        if low >= high:
            raise InputError(f"lower must lie below upper, but they are {low:g} and {high:g}")
        super().__init__(checked, low, high, repetitions(maximum_of))
        self._pbox = choose("pbox", pbox, ("parametric", "free"))
        self._characteristic = (
            None if characteristic is None else share("characteristic", characteristic)
        )

    @property
    def parameters(self) -> dict[str, Parameter]:
        return dict(self._parameters)

    @property
    def pbox(self) -> str:
        return self._pbox

    @property
    def characteristic(self) -> float | None:
        return self._characteristic

    @property
    def options(self) -> dict[str, Any]:
        """Those of the keywords in `Options` that differ from their defaults."""
        pairs = {
            "pbox": (self._pbox, "parametric"),
            "lower": (self._lower, -math.inf),
            "upper": (self._upper, math.inf),
            "maximum_of": (self._count, 1),
            "characteristic": (self._characteristic, None),
        }
        return {key: value for key, (value, default) in pairs.items() if value != default}

    @property
    def family(self) -> str:
        return type(self).__name__.lower()

    def replace(self, **parameters: Parameter) -> Self:
        """A copy in which these parameters have new values, and all else is kept.

        >>> from optrel import Normal
        >>> Normal(30, 5, lower=0).replace(mean=32)
        Normal(mean=32.0, std=5.0, lower=0.0)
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

    @classmethod
    def from_data(
        cls,
        values: Any,
        *,
        confidence: float = 0.95,
        censored: Any = None,
        failed: Any = None,
        counts: Any = None,
        column: Any = None,
        **given: Any,
    ) -> Self:
        """The family with every set of parameters that the measurements do not reject.

        The parameters are jointly fuzzy. Their cut at α is the likelihood-ratio region
        2 (log L(θ̂) − log L(θ)) ≤ χ²ₖ(min(1 − α, confidence)), for k fitted parameters.

        Parameters
        ----------
        values : list, array, column of pandas, or table
            The measurements. Text such as ">2000" is a run-out, and "<0.5" lies below a detection
            limit. A pair gives the limits between which a value lies; either may be None.
        confidence : float
            That of the widest cut.
        censored : list of bool, optional
            True where the value is only a lower limit.
        failed : list of bool, optional
            The opposite of `censored`: true where the value was observed.
        counts : list of int, optional
            How many specimens each entry stands for.
        column : str or pair of str, optional
            Where `values` is a table, its column of values, or its two columns of limits.
            `censored`, `failed` and `counts` may then name columns too.
        **given
            Parameters to hold at a number, and keywords such as `lower`. The measurements are
            taken to be of the truncated variable, and of one repetition of a maximum.

        Examples
        --------
        >>> from optrel import Normal
        >>> mean = Normal.from_data([28, 29, 30, 31, 32]).parameters["mean"]
        >>> mean.cut(1), [round(end, 2) for end in mean.cut(0)]
        ((30.0, 30.0), [27.85, 32.15])
        """
        data = measurements(values, censored, failed=failed, counts=counts, column=column).counted()
        if cls.positive:
            is_negative = (data.values <= 0) | ((data.low < 0) & ~data.is_below_limit)
            data.refuse(is_negative, f"cannot be {cls.__name__.lower()}, which is above zero")
        guess = cls._first_guess(data.values, given)
        if len(guess.keys() - given.keys()) > 1:
            data.check_scatter()
        return cls(**{**guess, **given})._fitted(data, confidence, given)

    @classmethod
    def _first_guess(cls, x: Array, given: Values) -> dict[str, Any]:
        """Parameters near those of the sample."""
        raise NotImplementedError

    def _fitted(self, data: Measurements, confidence: float, given: Values) -> Self:
        """This distribution, with the parameters that are not `given` fitted from their values."""
        start = {k: finite(f"beside data, {k}", value) for k, value in self._parameters.items()}
        if not (keys := [key for key in start if key not in given]):
            raise InputError("every parameter is given, so the data have nothing to fit")
        if objection := self.objection(start):
            raise InputError(objection)
        if self.pbox == "free":
            raise UnsupportedError(
                "a distribution from data cannot be a free p-box. To assume no family, take the "
                'distribution "empirical", which is RandomSet.from_data in Python'
            )
        if not self.is_regular and (self.is_truncated or not data.is_exact.all()):
            raise UnsupportedError(f"a {self.family} fit takes no run-outs and no truncation")
        single = self._of_one_test()
        low, high = single.support(start)
        outside = (data.high < low) | (data.low > high)
        outside |= ~data.is_exact & ((data.high == low) | (data.low == high))
        data.refuse(outside, f"lies outside [{low:g}, {high:g}], the range of this distribution")
        coordinates = coordinates_of(single, single._standard_form(), start, keys, data)
        return self._over(Region(coordinates, data, share("confidence", confidence)))

    def _of_one_test(self) -> Distribution:
        """The distribution of a measurement, which is one repetition of a maximum."""
        single = copy.copy(self)
        single._count, single._kernels = 1, {}
        return single

    def parent(self) -> Distribution:
        """The distribution before truncation and maxima."""
        parent = self._of_one_test()
        parent._lower, parent._upper = -math.inf, math.inf
        return parent

    def _standard_form(self) -> StandardForm | None:
        return None

    def _over(self, region: Region) -> Self:
        return self.replace(**{key: Fitted(region, i) for i, key in enumerate(region.keys)})

    def in_coordinates(self, region: Region) -> Distribution:
        """This distribution, with the parameters that the coordinates of its fit give."""
        form: Any = self._standard_form()
        return self if type(region.coordinates.family) is type(self) else form.family

    def _region(self) -> Region:
        if regions := regions_among({f".{k}": v for k, v in self._parameters.items()}, Fitted):
            return regions[""]
        raise InputError(f"this {self.family} distribution was not fitted to data")

    @property
    def fit(self) -> dict[str, Any]:
        """Of a distribution from data: the file, counts, confidence, estimates and their ranges."""
        return record.record(self.family, self._region())

    def with_more_tests(self, factor: float = 2.0) -> Self:
        """A distribution from data, as if there were `factor` times as many tests like these."""
        return self._over(self._region().repeated(positive("factor", factor)))

    def plot_fit(self, ax: Axes | None = None) -> Axes:
        """Draw the data, the fit and its band on probability paper, and return the axes."""
        from optrel.inputs.fits.plots import plot_paper

        return plot_paper(self._region(), self.family, ax)

    def cdf_bounds(
        self, x: Any, alpha: float = 0.0, parameters: Values | None = None
    ) -> tuple[Array, Array]:
        """The least and the greatest F(x) over the cut at `alpha`.

        `parameters` gives the shared quantities that this distribution names, if any.

        >>> from optrel import Interval, Normal
        >>> [round(float(end), 4) for end in Normal(Interval(0, 1), 1).cdf_bounds(1)]
        [0.5, 0.8413]
        """
        low, high = self._envelope("_score", np.asarray(x, float), alpha, parameters)
        return special.ndtr(low), special.ndtr(high)

    def quantile_bounds(
        self, probability: Any, alpha: float = 0.0, parameters: Values | None = None
    ) -> tuple[Array, Array]:
        """The least and the greatest F⁻¹(probability) over the cut at `alpha`.

        >>> from optrel import Interval, Normal
        >>> [round(float(end), 3) for end in Normal(30, Interval(2, 4)).quantile_bounds(0.05)]
        [23.421, 26.71]
        """
        for value in np.ravel(probability):
            share("the probability of a quantile", value)
        return self._envelope("quantile", special.ndtri(probability), alpha, parameters)

    def plot(
        self, alpha: float = 0.0, ax: Axes | None = None, parameters: Values | None = None
    ) -> Axes:
        """Draw the envelopes of the CDF at `alpha`, and return the Matplotlib axes."""
        from optrel.inputs.fits.plots import plot_band

        heights = special.ndtr(_PLOTTED_SCORES)
        low, high = self.quantile_bounds(heights, alpha, parameters)
        ax = plot_band(ax, low, high, heights, f"{self.family}, α = {alpha:g}")
        ax.set(xlabel="x", ylabel="F(x)", ylim=(0, 1))
        ax.legend()
        return ax

    def _envelope(
        self, method: str, points: Array, alpha: float, shared: Values | None
    ) -> tuple[Array, Array]:
        if not 0 <= finite("alpha", alpha) <= 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha:g}")
        known, shared = {}, shared or {}
        names = {k: v if isinstance(v, str) else f".{k}" for k, v in self._parameters.items()}
        for key, value in self._parameters.items():
            if isinstance(value, str) and value not in shared:
                raise InputError(
                    f"its {key} is the shared parameter '{value}'; "
                    "pass parameters=problem.parameters"
                )
            known[names[key]] = shared[value] if isinstance(value, str) else value
        space = Space({name: q for name, q in known.items() if isinstance(q, Imprecise)})
        if region := space.regions.get(""):
            low, high = region.envelope(getattr(self.in_coordinates(region), method), points, alpha)
            return low, high
        function = getattr(self, method)

        def values(theta: Array) -> dict[str, Any]:
            given = known | {name: theta[..., i] for name, i in space.index.items()}
            return {key: given[name] for key, name in names.items()}

        for theta in space.corners(alpha):
            if objection := self.objection({k: float(v) for k, v in values(theta).items()}):
                raise InputError(objection)
        with np.errstate(all="ignore"):
            return envelope(lambda at, theta: function(at, values(theta)), points, space, alpha)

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
        return [f"{key}={value!r}" for key, value in (self._parameters | self.options).items()]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"


def _end(what: str, value: Any, default: float) -> float:
    if value is None or (is_number(value) and value == default):
        return default
    if isinstance(value, str | Imprecise):
        raise InputError(f"{what} must be a number: a truncation stays put while parameters move")
    return finite(what, value)

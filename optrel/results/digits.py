"""Numbers with only the digits that their error supports."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from statistics import NormalDist

from optrel.results.bound import Bound

_DIGITS = 4  # of a value without a known error, as many as any input is known to
_LEAST_DIGITS = 2  # with one, 1.49 would read as a third less than it is
_MOST_DIGITS = 12
_FIXED = (1e-3, 1e6)  # the sizes that read well without an exponent
_LOPSIDED = 1.5  # past this ratio of its arms, ± would misstate an interval


def beta_of(probability: float) -> float:
    """The generalised reliability index −Φ⁻¹(p)."""
    if not 0 < probability < 1:
        return math.inf if probability <= 0 else -math.inf
    return 0.0 - NormalDist().inv_cdf(probability)


def probability_of(beta: float) -> float:
    """Φ(−β), accurate in the tail."""
    return math.erfc(beta / math.sqrt(2)) / 2


def error_of(bound: Bound) -> float:
    """The longer arm of the 95% interval, or the error of a quadrature. 0 where none is known."""
    if bound.value is None or not math.isfinite(bound.value):
        return 0.0
    if bound.ci:
        return max(abs(end - bound.value) for end in bound.ci)
    relative = bound.details.get("relative_error")
    return abs(bound.value) * relative if isinstance(relative, float) else 0.0


@dataclass(frozen=True)
class Notation:
    """One way of writing all the numbers of a table. Errors of a probability are relative."""

    is_scientific: bool = True
    is_probability: bool = True
    digits: int = _DIGITS

    @classmethod
    def of(cls, quantity: str, values: Iterable[float | None]) -> "Notation":
        if quantity == "pf":
            return cls()
        finite = [value for value in values if value and math.isfinite(value)]
        sizes = [abs(value) for value in finite] or [1.0]
        width = max(finite, default=0) - min(finite, default=0)
        # Values such as 1000.01 and 1000.02 need the digits in which they differ.
        shared = math.log10(max(sizes) / width) if 1e-9 * max(sizes) < width < math.inf else 0
        is_fixed = _FIXED[0] <= min(sizes) and max(sizes) < _FIXED[1]
        return cls(not is_fixed, False, max(_DIGITS, math.ceil(shared) + 2))

    def number(self, value: float | None, error: float = 0.0) -> str:
        """The value, down to the place of the error's first digit."""
        if value is None or math.isnan(value):
            return "-"
        if value == 0 or math.isinf(value):
            return f"{value + 0.0:g}"
        digits = self.digits
        if 0 < error < math.inf:
            supported = _exponent(value, _MOST_DIGITS) - _exponent(error, 1) + 1
            digits = max(_LEAST_DIGITS, min(supported, digits))
        if self.is_scientific:
            return f"{value:.{digits - 1}e}"
        decimals = digits - 1 - _exponent(value, digits)
        return f"{round(value, decimals):.{max(decimals, 0)}f}"

    def value(self, bound: Bound) -> str:
        """A probability that stopped early with no interval gets the fewest digits."""
        is_rough = self.is_probability and not bound.is_complete and not bound.ci
        return self.number(bound.value, (bound.value or 0.0) if is_rough else error_of(bound))

    def with_error(self, bound: Bound) -> str:
        """The value and its 95% interval, where it has one."""
        value, shown = bound.value, self.value(bound)
        if value is None or not bound.ci or not (error := error_of(bound)):
            return shown
        low, high = bound.ci
        if error > _LOPSIDED * min(value - low, high - value) or math.isinf(error):
            return f"{shown} [{self.number(low, error)}, {self.number(high, error)}]"
        if self.is_probability and value:
            percent = 100 * error / value
            return f"{shown} ± {float(f'{percent:.{1 + (percent > 10)}g}'):g}%"
        return f"{shown} ± {self.number(error, error)}"


def rounded_up(probability: float, digits: int = 2) -> str:
    """A limit, which rounding must not lower."""
    number = Context(prec=digits, rounding=ROUND_CEILING).create_decimal(probability)
    return f"{float(number):.{digits - 1}e}"


def alone(value: float) -> str:
    """A number in units of its own, with no error."""
    return Notation.of("", [value]).number(value)


def index_text(beta: float | None, apart_from: float | None = None) -> str:
    """β with two decimals, or as many more as it takes to show on which side of a target it is."""
    if beta is None:
        return "-"
    decimals = 2
    while apart_from is not None and decimals < _MOST_DIGITS:
        if (round(beta, decimals) < apart_from) == (beta < apart_from):
            break
        decimals += 1
    return f"{round(beta, decimals) + 0.0:.{decimals}f}"


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the first digit, after rounding to so many digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])

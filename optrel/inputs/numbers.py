"""Checks on the numbers that users hand over."""

import math
from collections import Counter
from numbers import Real
from typing import Any

import numpy as np

from optrel.errors import InputError


def is_number(value: object) -> bool:
    """Whether this is one real number: a Python or NumPy scalar, or an array of one element."""
    if isinstance(value, np.ndarray):
        return value.size == 1 and value.dtype.kind in "iuf"
    return isinstance(value, Real) and not isinstance(value, bool)


def finite(what: str, value: Any) -> float:
    """The value as a finite float."""
    if not is_number(value):
        raise InputError(f"{what} must be a number, not {_brief(value)}")
    try:
        number = float(value.item() if isinstance(value, np.ndarray) else value)
    except OverflowError:
        raise InputError(f"{what} is too large a number") from None
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}")
    return number


def positive(what: str, value: Any) -> float:
    """The value as a finite float above zero."""
    number = finite(what, value)
    if number <= 0:
        raise InputError(f"{what} must be above zero, not {number:g}")
    return number


def share(what: str, value: Any) -> float:
    """The value as a probability that is neither 0 nor 1."""
    number = finite(what, value)
    if not 0 < number < 1:
        raise InputError(f"{what} must lie strictly between 0 and 1, not {number:g}")
    return number


def whole(what: str, value: Any, least: int = 1) -> int:
    """The value as an integer of at least `least`. A float such as 1e6 will do."""
    exact = isinstance(value, int | np.integer) and not isinstance(value, bool)
    number = int(value) if exact else finite(what, value)
    if number != int(number) or number < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value}")
    return int(number)


def repetitions(value: Any) -> float:
    """`maximum_of`: any number above zero. A whole one is an integer, and is shown as such."""
    number = positive("maximum_of", value)
    return int(number) if number.is_integer() else number


def switch(what: str, value: Any) -> bool:
    """The value of an option that is either on or off."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be true or false, not {_brief(value)}")
    return bool(value)


def listed(what: str, values: Any) -> list[Any]:
    """The items of a list, tuple, array or other iterable that is not text."""
    if not isinstance(values, str | bytes | dict):
        try:
            return list(values)
        except TypeError:
            pass
    raise InputError(f"{what} must be a list, not {_brief(values)}")


def vector(what: str, values: Any, size: int | None = None) -> tuple[float, ...]:
    """The values as finite floats, and `size` of them where that is given."""
    items = listed(what, values)
    if size is not None and len(items) != size:
        raise InputError(f"{what} needs {size} numbers, not {len(items)}")
    return tuple(finite(f"each entry of {what}", item) for item in items)


def names_of(what: str, values: Any) -> tuple[str, ...]:
    """The values as distinct names."""
    names = listed(what, values)
    for name in names:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"{what} must be names, and {_brief(name)} is none")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"'{twice}' stands twice in {what}")
    return tuple(map(str, names))


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."

"""θ from the names and values that a user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.inputs.space import Space


def theta_of(space: Space, values: Any, what: str, rest: Array | None = None) -> Array:
    """θ, along the last axis where the values are arrays. Each must lie in its widest cut.

    A quantity that is not named is taken from `rest`, which by default is the core's middle.
    """
    if not isinstance(values, Mapping):
        raise InputError(f"{what} must map imprecise quantities to values, not {values!r:.60}")
    columns: dict[str, Any] = space.named(space.center() if rest is None else rest)
    given: dict[str, Any] = {}
    for name, value in values.items():
        if name not in space.stated_names:
            hint = suggest(name, space.stated_names)
            raise InputError(f"{what}: '{name}' is no imprecise quantity.{hint}")
        try:
            column = np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"{what}: '{name}' must be a number, not {value!r:.60}") from None
        low, high = (space.fitted.get(name) or space.quantities[name]).cut(0)
        slack = 1e-12 * np.abs(column)
        if not np.all((low - slack <= column) & (column <= high + slack)):
            raise InputError(f"{what}: '{name}' must lie between {low:g} and {high:g}")
        given[name] = column
    try:
        is_fitted = not given.keys().isdisjoint(space.fitted)
        columns = space.searched((space.stated(columns) if is_fitted else columns) | given)
        ordered = np.broadcast_arrays(*(columns[name] for name in space.names))
        return np.stack(ordered, axis=-1) if columns else np.zeros(0)
    except ValueError:
        raise InputError(f"{what}: the arrays have shapes that do not broadcast") from None

"""The array type that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def distinct_columns(table: Array) -> tuple[Array, Array]:
    """The distinct columns, and where each column is among them. `np.unique` takes far longer."""
    order = np.lexsort(table)
    is_new = np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)][: len(order)]
    places = np.empty(len(order), int)
    places[order] = np.cumsum(is_new) - 1
    return table[:, order[is_new]], places

"""Lists of variables under one name, which a function takes as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optrel.inputs.declarations import Variable
from optrel.inputs.numbers import is_number, names_of


class Vector(tuple[Variable, ...]):
    """The checked elements of such a list."""


def is_vector(value: Any) -> bool:
    """A list of numbers alone is more likely an interval by mistake, so constants need an array."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 0 and not is_number(value)
    is_list = isinstance(value, list | tuple)
    return isinstance(value, Vector) or (is_list and not all(map(is_number, value)))


def element_names(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(count))


def flattened(
    variables: Mapping[str, Variable | Vector],
) -> tuple[dict[str, Variable], dict[str, tuple[str, ...]]]:
    """Each variable and each element by its own name, and the elements' names for each vector."""
    entries: list[tuple[str, Variable]] = []
    vectors: dict[str, tuple[str, ...]] = {}
    for name, entry in variables.items():
        if isinstance(entry, Vector):
            vectors[name] = element_names(name, len(entry))
            entries += zip(vectors[name], entry, strict=True)
        else:
            entries.append((name, entry))
    names_of("the variables", [name for name, _ in entries])
    return dict(entries), vectors

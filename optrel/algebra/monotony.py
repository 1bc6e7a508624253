"""Proofs that a graph never falls, or never rises, with a symbol: enclosures of its slopes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optrel.algebra.graph import ZERO, Node, ordered
from optrel.algebra.intervals import Range, enclosures
from optrel.arrays import Array


def may_jump(graph: Node) -> bool:
    return any(part.op in ("where", "floor", "ceil") for part in ordered([graph]))


def trends_of(
    graph: Node, slopes: Mapping[Any, Node], ranges: Mapping[Any, Range], keys: Sequence[Any]
) -> Array:
    """The sign that the slope in each key keeps over the ranges, or 0 where none is shown."""
    value, *found = enclosures([graph, *(slopes.get(key, ZERO) for key in keys)], ranges)
    signs = [np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0)) for low, high in found]
    return np.array([np.where(np.isnan(value[0]), 0.0, sign) for sign in signs])

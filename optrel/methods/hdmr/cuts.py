"""First-order cuts along the original axes, and their blend (eq. 5 and 10-13)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.methods.hdmr.calls import Calls
from optrel.methods.hdmr.component import Component
from optrel.methods.hdmr.region import Region


@dataclass(frozen=True, eq=False)
class Cut:
    """g(d) + Σ gᵢ(xᵢ), where gᵢ is the change of g along axis i through the reference point d."""

    reference: Array
    value: float
    components: Mapping[int, Component]

    @classmethod
    def through(cls, reference: Array, region: Region, calls: Calls) -> Cut:
        value = calls.required(reference)
        nodes = {i: region.nodes(i, reference[i]) for i in calls.used}
        changes = _along(reference, nodes, calls)
        components = {
            i: Component(nodes[i], changes[i], positive=region.positive[i]) for i in nodes
        }
        return cls(reference, value, components)

    def __call__(self, x: Array) -> Array:
        start = np.full(x.shape[:-1], self.value)
        return sum((component(x[..., i]) for i, component in self.components.items()), start)

    def extended(self, nodes: Mapping[int, Array], calls: Calls) -> Cut:
        """The cut with further nodes on some of its axes."""
        changes = _along(self.reference, nodes, calls)
        longer = {i: self.components[i].extended(nodes[i], changes[i]) for i in nodes}
        return replace(self, components={**self.components, **longer})


def moved(point: Array, axis: int, nodes: Array) -> Array:
    """Copies of the point, with each of the nodes on one axis."""
    rows = np.tile(point, (len(nodes), 1))
    rows[:, axis] = nodes
    return rows


def _along(point: Array, nodes: Mapping[int, Array], calls: Calls) -> dict[int, Array]:
    value, *lines = calls.lines([point[None], *(moved(point, i, nodes[i]) for i in nodes)])
    return {i: line - value for i, line in zip(nodes, lines, strict=True)}


@dataclass(frozen=True, eq=False)
class Multicut:
    """Σ λₖ(x) gᵏ(x). Distances are in units of `spreads`, so that no input outweighs the rest."""

    cuts: Sequence[Cut]
    spreads: Array

    def weights(self, x: Array) -> Array:
        """λₖ(x) along a new first axis.

        Eq. 12, divided by the product of all distances, is the inverse distance to dᵏ.
        """
        offsets = ((x - cut.reference) / self.spreads for cut in self.cuts)
        nearness = 1 / np.array([np.linalg.norm(d, axis=-1) + 1e-100 for d in offsets])
        return nearness / nearness.sum(axis=0)

    def __call__(self, x: Array) -> Array:
        return (self.weights(x) * [cut(x) for cut in self.cuts]).sum(axis=0)

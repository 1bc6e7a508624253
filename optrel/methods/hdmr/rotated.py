"""A cut whose components are fitted to real calls along the rotated axes of a design point."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from optrel.arrays import Array
from optrel.methods.hdmr.calls import Calls
from optrel.methods.hdmr.component import Component
from optrel.methods.hdmr.region import Region

_PAIRED = 20  # axes up to which each pair gets a call
_BENT = 0.35  # the even part of g along the last axis, as a share of the odd part
_SHRINKS = 3
_GAUSS = 3**0.5  # with nodes at ±√3 a parabola has the mean of any quintic


@dataclass(frozen=True, eq=False)
class RotatedCut:
    """g(d) + Σ gᵢ(tᵢ) + Σ hᵢⱼ tᵢ tⱼ, where t holds v and then the imprecise inputs, less d's.

    The products are the leading part of the second-order components (eq. 4). They tell the
    principal axes, and how the design point moves with θ. With a `base`, the cut stands for what
    that one misses, and needs only two calls on each axis.
    """

    region: Region
    origin: Array  # d, in the region's unbounded coordinates
    to_axes: Array
    value: float
    components: list[Component]
    products: Array
    base: RotatedCut | None

    @classmethod
    def fit(
        cls,
        region: Region,
        calls: Calls,
        theta: Array,
        u: Array,
        rotation: Array,
        base: RotatedCut | None = None,
    ) -> RotatedCut:
        """The cut through the point u at θ, along the columns of the rotation."""
        to_x, random = region.transform.to_x, region.random
        x = to_x(u, theta)
        origin, basis = region.unbounded(x), np.eye(region.size)
        ahead, behind = (region.unbounded(to_x(u + s * np.eye(random), theta)) for s in (1, -1))
        basis[:random, :random] = (ahead - behind)[:, :random].T / 2 @ rotation

        def placed(t: Array) -> Array:
            return region.bounded(origin + np.einsum("...j,ij->...i", t, basis))

        nodes = [_nodes(region, axis, x[axis], brief=bool(base)) for axis in range(region.size)]
        unit = np.eye(region.size)
        for _ in range(_SHRINKS):
            # Towards a pole g soon outgrows any spline, which would then swing across zero.
            here, ahead, behind = calls(placed(nodes[random - 1][:3, None] * unit[random - 1]))
            if abs(ahead + behind - 2 * here) <= _BENT * abs(ahead - behind):
                break
            nodes[random - 1] = nodes[random - 1] / 2
        lines = [line[:, None] * row for line, row in zip(nodes, unit, strict=True)]
        # Each pair moves by the first node of a rotated axis, and the farthest of an imprecise one.
        steps = np.array([n[1] if i < random else max(n, key=abs) for i, n in enumerate(nodes)])
        paired = np.flatnonzero(steps * (not base and region.size <= _PAIRED))
        i, j = np.array(list(combinations(paired, 2)), int).reshape(-1, 2).T
        corners = (unit[i] + unit[j]) * steps
        rows = placed(np.vstack([*lines, corners]))
        values = calls(rows) - (base(rows) if base else 0.0)
        calls.required(rows[0])
        *changes, at_corners = np.split(values - values[0], np.cumsum([len(n) for n in nodes]))
        components = list(map(Component, nodes, changes))
        alone = np.array([part(step) for part, step in zip(components, steps, strict=True)])
        products = np.zeros((region.size, region.size))
        products[i, j] = np.nan_to_num((at_corners - alone[i] - alone[j]) / (steps[i] * steps[j]))
        return cls(
            region, origin, np.linalg.pinv(basis, rcond=0), values[0], components, products, base
        )

    def coordinates(self, x: Array) -> Array:
        return (self.region.unbounded(x) - self.origin) @ self.to_axes.T

    def __call__(self, x: Array) -> Array:
        t = self.coordinates(x)
        total = self.value + (self.base(x) if self.base else (t @ self.products * t).sum(axis=-1))
        return sum((part(t[..., i]) for i, part in enumerate(self.components)), total)


def _nodes(region: Region, axis: int, through: float, *, brief: bool) -> Array:
    """The nodes on one axis of t, with zero first."""
    if axis >= region.random:
        nodes = region.nodes(axis, through) - through
        if brief and len(nodes) > 3:
            nodes = nodes[[0, *sorted(range(1, len(nodes)), key=lambda k: abs(nodes[k]))[:2]]]
        return nodes
    # The design point travels along the last axis as θ moves.
    is_long = not brief and (axis == region.random - 1 or region.random <= 3)
    return _GAUSS * np.array([0, 1, -1, 0.5, -0.5] if is_long else [0, 1, -1])

"""θ: the imprecise quantities as one vector, and the set that it ranges over at each level."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.inputs.ellipsoid import Ellipsoid
from optrel.inputs.random_sets import Imprecise
from optrel.inputs.region import regions_among
from optrel.inputs.sets import Fuzzy, Interval


class Space:
    """A box for each level, cut down by ellipsoids and by the likelihood regions of fits.

    A random set counts as its hull. `groups` gives the names in θ of each fitted variable.
    """

    def __init__(
        self, quantities: Mapping[str, Imprecise], ellipsoids: Iterable[Ellipsoid] = ()
    ) -> None:
        self.ellipsoids = tuple(ellipsoids)
        extents = {n: Interval(*e.extent(n)) for e in self.ellipsoids for n in e.variables}
        self.quantities: dict[str, Imprecise] = {**quantities, **extents}
        self.names = tuple(self.quantities)
        self._ends: dict[float, Array] = {}
        self.index = {name: i for i, name in enumerate(self.names)}
        self.is_fuzzy = any(isinstance(q, Fuzzy) for q in self.quantities.values())
        self.regions = regions_among(self.quantities)
        self.groups = {v: tuple(f"{v}.{key}" for key in r.keys) for v, r in self.regions.items()}
        self.tied = [*(e.variables for e in self.ellipsoids), *self.groups.values()]
        self.is_box = not self.tied

    def __len__(self) -> int:
        return len(self.names)

    def with_sets(self, sets: Mapping[str, Imprecise]) -> "Space":
        """The same θ, in which these quantities have other sets."""
        return Space({**self.quantities, **sets}, self.ellipsoids)

    def box(self, alpha: float) -> tuple[Array, Array]:
        """The lowest and the highest θ of the cut."""
        if alpha not in self._ends:
            self._ends[alpha] = np.array([q.cut(alpha) for q in self.quantities.values()], float)
        ends = self._ends[alpha].reshape(-1, 2)
        return ends[:, 0].copy(), ends[:, 1].copy()

    def center(self) -> Array:
        """The middle of the core, which lies in every cut."""
        low, high = self.box(1.0)
        return low + (high - low) / 2

    def named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, np.asarray(theta, float).tolist(), strict=True))

    def inside(self, theta: Array, alpha: float = 0.0) -> Array:
        """θ, one or many, drawn towards the centre of each ellipsoid or region that it has left."""
        theta = np.array(theta, float)
        for ellipsoid in self.ellipsoids:
            columns = [self.index[name] for name in ellipsoid.variables]
            offset = theta[..., columns] - ellipsoid.center
            norm = np.linalg.norm(offset @ ellipsoid.to_unit.T, axis=-1, keepdims=True)
            drawn = ellipsoid.center + offset / np.maximum(norm, 1)
            theta[..., columns] = np.where(norm > 1, drawn, theta[..., columns])
        for variable, region in self.regions.items():
            columns = [self.index[name] for name in self.groups[variable]]
            theta[..., columns] = region.inside(theta[..., columns], alpha)
        return theta

    def sample(self, alpha: float, count: int, rng: np.random.Generator) -> Array:
        """Points of the cut, a row each."""
        return self.inside(scatter(*self.box(alpha), count, rng), alpha)

    def corners(self, alpha: float) -> Array:
        """The vertices of the box, drawn into the cut. There are 2ⁿ, so this is for few θ."""
        return self.inside(np.array(list(product(*zip(*self.box(alpha), strict=True)))), alpha)

    def add_to(self, model: Any) -> None:
        """Give a Pyomo model its variables `theta` and constraints `ellipsoid` and `likelihood`."""
        from pyomo.core import Constraint, Param, Var

        from optrel.algebra.to_pyomo import to_pyomo

        model.theta = Var(self.names, initialize=self.named(self.center()))
        if self.ellipsoids:
            model.ellipsoid = Constraint(
                range(len(self.ellipsoids)),
                rule=lambda m, k: self.ellipsoids[k].squared_norm(m.theta) <= 1,
            )
        if self.regions:
            weights = {variable: region.weight(0.0) for variable, region in self.regions.items()}
            model.likelihood_weight = Param(list(weights), initialize=weights, mutable=True)
            model.likelihood = Constraint(list(weights))
        for variable, region in self.regions.items():
            leaves = {key: model.theta[f"{variable}.{key}"] for key in region.keys}
            (body,) = to_pyomo([region.graph()], leaves, model)
            model.likelihood[variable] = model.likelihood_weight[variable] * body <= 1

    def set_level(self, model: Any, alpha: float) -> None:
        """Move the bounds of `model.theta`, and the likelihood regions, to the cut."""
        ends = zip(*(end.tolist() for end in self.box(alpha)), strict=True)
        for name, bounds in zip(self.names, ends, strict=True):
            model.theta[name].bounds = bounds
        for variable, region in self.regions.items():
            model.likelihood_weight[variable] = region.weight(alpha)


def widths(low: Array, high: Array) -> Array:
    """The sides of a box, to divide by: one with no width counts as 1."""
    return np.where(low < high, high - low, 1.0)


def scatter(low: Array, high: Array, count: int, rng: np.random.Generator) -> Array:
    """Points of a box: a Latin hypercube, with a third moved to vertices and a third towards faces.

    Extremes lie on the boundary more often than not, where plain samples never fall.
    """
    size = len(low)
    unit = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + rng.random((count, size))
    unit /= max(count, 1)
    unit[1::3] = np.round(unit[1::3])
    unit[2::3] = np.clip(2 * unit[2::3] - 0.5, 0, 1)
    return np.clip(low + unit * (high - low), low, high)


def apart(ranked: Array, count: int, distance: float, taken: Iterable[Array] = ()) -> list[int]:
    """The places of the first `count` rows that lie apart, and away from those taken."""
    free = np.ones(len(ranked), bool)
    chosen: list[int] = []
    for point in taken:
        free &= np.linalg.norm(ranked - point, axis=1) > distance
    while len(chosen) < count and free.any():
        chosen.append(int(np.argmax(free)))
        free &= np.linalg.norm(ranked - ranked[chosen[-1]], axis=1) > distance
    return chosen

"""θ: the imprecise quantities as one vector, and the set that it ranges over at each level."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from optrel.algebra.graph import Node, substitute, symbol
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.fits.quantities import Coordinate, Fitted, regions_among
from optrel.inputs.sets.ellipsoid import Ellipsoid
from optrel.inputs.sets.fuzzy import Fuzzy, Interval
from optrel.inputs.sets.random_sets import Imprecise


class Space:
    """A box for each level, cut down by ellipsoids and by the likelihood regions of fits.

    A random set counts as its hull. The parameters of a fit stand in θ by the coordinates of their
    region, whose names `groups` gives for each variable. `stated` and `searched` convert.
    """

    def __init__(
        self, quantities: Mapping[str, Imprecise], ellipsoids: Iterable[Ellipsoid] = ()
    ) -> None:
        self.ellipsoids = tuple(ellipsoids)
        extents = {n: Interval(*e.extent(n)) for e in self.ellipsoids for n in e.variables}
        self.quantities: dict[str, Imprecise] = {**_in_coordinates(quantities), **extents}
        self.names = tuple(self.quantities)
        self._ends: dict[float, Array] = {}
        self.index = {name: i for i, name in enumerate(self.names)}
        self.is_fuzzy = any(isinstance(q, Fuzzy) for q in self.quantities.values())
        self.regions = regions_among(self.quantities, Coordinate)
        self.groups = {v: tuple(Coordinate.all_of(r, v)) for v, r in self.regions.items()}
        self.fitted: dict[str, Fitted] = {}  # the user's parameters of the fits
        for variable, region in self.regions.items():
            self.fitted |= Fitted.all_of(region, variable)
        renamed = dict(zip(sum(self.groups.values(), ()), self.fitted, strict=True))
        self.stated_names = tuple(renamed.get(name, name) for name in self.names)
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
        center = low + (high - low) / 2
        for variable, region in self.regions.items():
            center[self.columns(variable)] = region.center
        return center

    def columns(self, variable: str) -> list[int]:
        """Where in θ the coordinates of a fitted variable stand."""
        return [self.index[name] for name in self.groups[variable]]

    def named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, np.asarray(theta, float).tolist(), strict=True))

    def stated(self, at: Mapping[str, float]) -> dict[str, float]:
        """Values by name, with the user's parameters in place of the coordinates of each fit."""
        changed: dict[str, tuple[str, float]] = {}
        for variable, region in self.regions.items():
            first = self.groups[variable][0]
            # Evidence may choose a point for each focal set, which a suffix then names.
            for suffix in (name.removeprefix(first) for name in at if name.startswith(first)):
                names = [name + suffix for name in self.groups[variable]]
                if all(name in at for name in names):
                    values = region.coordinates.stated(np.array([at[name] for name in names]))
                    for name, key, value in zip(names, region.keys, values.tolist(), strict=True):
                        changed[name] = f"{variable}.{key}{suffix}", value
        return dict(changed.get(name, (name, value)) for name, value in at.items())

    def searched(self, at: Mapping[str, Any]) -> dict[str, Any]:
        """The inverse of `stated`. Where a parameter has overflowed, the estimate stands in."""
        found = dict(at)
        for variable, region in self.regions.items():
            names = Fitted.all_of(region, variable)
            if all(name in at for name in names):
                w = region.coordinates.of(
                    dict(zip(region.keys, map(found.pop, names), strict=True))
                )
                w = np.where(np.isfinite(w).all(axis=-1, keepdims=True), w, region.center)
                found |= zip(self.groups[variable], np.moveaxis(w, -1, 0), strict=True)
        return found

    def shown(self, theta: Array) -> str:
        """One θ in words, for a message."""
        pairs = self.stated(self.named(theta)).items()
        return ", ".join(f"{n} = {v:.6g}" for n, v in pairs) or "the only point of the cut"

    def in_theta(self, variable: str, graphs: Mapping[str, Node]) -> dict[str, Node]:
        """Graphs in the coordinates of a fit, as graphs in the symbols ("theta", name)."""
        leaves = {i: symbol(("theta", name)) for i, name in enumerate(self.groups[variable])}
        return {key: substitute(graph, leaves) for key, graph in graphs.items()}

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
            columns = self.columns(variable)
            theta[..., columns] = region.inside(theta[..., columns], alpha)
        return theta

    def sample(self, alpha: float, count: int, rng: np.random.Generator) -> Array:
        """Points of the cut, a row each."""
        return self.inside(scatter(*self.box(alpha), count, rng), alpha)

    def corners(self, alpha: float) -> Array:
        """The vertices of the box, drawn into the cut. There are 2ⁿ, so this is for few θ."""
        return self.inside(np.array(list(product(*zip(*self.box(alpha), strict=True)))), alpha)


def _in_coordinates(quantities: Mapping[str, Imprecise]) -> dict[str, Imprecise]:
    changed: dict[str, tuple[str, Imprecise]] = {}
    for variable, region in regions_among(quantities, Fitted).items():
        own = Coordinate.all_of(region, variable).items()
        changed |= dict(zip(Fitted.all_of(region, variable), own, strict=True))
    for name, quantity in quantities.items():
        is_alone = isinstance(quantity, Fitted) and name not in changed
        if is_alone and not all(map(math.isfinite, quantity.cut(0))):
            raise InputError(
                f"the data leave '{name}' unbounded once it is taken apart from its fit; give the "
                "other parameters beside the data instead"
            )
    return dict(changed.get(name, (name, quantity)) for name, quantity in quantities.items())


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

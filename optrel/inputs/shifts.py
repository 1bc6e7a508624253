"""A transform with extra entries in θ, so that anything can be differentiated like θ itself."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra.graph import Node, node, symbol
from optrel.arrays import Array
from optrel.inputs.sets.fuzzy import Interval
from optrel.inputs.space import Space
from optrel.inputs.transform import Transform


def score_of(variable: str) -> str:
    """The name of the shift of a variable's normal score."""
    return f"{variable}.score"


class Shifted(Transform):
    """x = T(u, ψ), where ψ is θ followed by shifts that are zero in the problem as stated.

    Each of `names` that θ lacks becomes a shift: `x.mean` is added to that parameter, be it
    precise, shared or fitted, and `x.score` to the normal score of x.
    """

    def __init__(self, base: Transform, names: Iterable[str]) -> None:
        self.shifts = [name for name in dict.fromkeys(names) if name not in base.space.index]
        quantities = base.space.quantities | dict.fromkeys(self.shifts, Interval(0, 0))
        space = Space(quantities, base.space.ellipsoids)
        super().__init__(base.stated, base.sources, base.imprecise_inputs, base.correlations, space)
        self._regions = base._regions
        # A fit whose parameters are shifted computes in those, and not in its own.
        moved = {name.rpartition(".")[0] for name in self.shifts if not name.endswith(score_of(""))}
        self._as_stated = moved & set(self._regions)
        self.distributions = base.distributions | {n: self.stated[n] for n in self._as_stated}

    def lifted(self, theta: Array) -> Array:
        """ψ of one θ, or of each row."""
        return np.concatenate([theta, np.zeros((*theta.shape[:-1], len(self.shifts)))], axis=-1)

    def _shift(self, name: str) -> Node | float:
        return symbol(("theta", name)) if name in self.shifts else 0.0

    def nodes(self, name: str) -> dict[str, Node]:
        nodes = super().nodes(name)
        if name in self._as_stated:
            graphs = self.space.in_theta(name, self._regions[name].coordinates.stated_graphs)
            nodes = {k: graphs.get(k) or node(v) for k, v in self.sources[name].items()}  # type: ignore[arg-type]
        return {key: value + self._shift(f"{name}.{key}") for key, value in nodes.items()}

    def _score(self, name: str) -> Node:
        return super()._score(name) + self._shift(score_of(name))

    def parameters(self, name: str, theta: Array) -> dict[str, Any]:
        values = super().parameters(name, theta)
        if name in self._as_stated:
            region = self._regions[name]
            stated = region.coordinates.stated(theta[..., self.space.columns(name)])
            values = {
                **self.sources[name],
                **dict(zip(region.keys, np.moveaxis(stated, -1, 0), strict=True)),
            }
        for key in values:
            if f"{name}.{key}" in self.shifts:
                values[key] = values[key] + theta[..., self.space.index[f"{name}.{key}"]]
        return values

    @cached_property
    def units(self) -> Array:
        """For each entry of ψ, the change that moves some input by about its own spread."""
        center = self.space.center()
        sizes = np.abs(center)
        for name in self.random:
            for key, value in self.parameters(name, center).items():
                if f"{name}.{key}" in self.shifts:
                    sizes[self.space.index[f"{name}.{key}"]] = abs(value)
        u = self.dependence.to_u(np.ones(len(self.random)), center)
        u = np.array([[-u], [u]])
        steps = 1e-6 * np.where(sizes > 0, sizes, 1.0)
        for _ in range(2):  # the first step may be far too short for a parameter near zero
            moves = np.abs(self.to_x(u, center + np.diag(steps)) - self.to_x(u, center))
            shares = np.nan_to_num(moves.mean(axis=0) / self.spreads).max(axis=1, initial=0)
            steps = np.where(shares > 0, 1e-6 * steps / np.where(shares > 0, shares, 1), 1e-6)
        return 1e6 * steps

"""θ in a Pyomo model: its variables, and the constraints of its ellipsoids and fits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.core import Constraint, ConstraintList, Param, Var

from optrel.algebra.graph import Node, substitute, symbol
from optrel.algebra.to_pyomo import to_pyomo
from optrel.inputs.space import Space

CONSTRAINTS = ("ellipsoid", "likelihood", "fitted")


class Theta:
    """Gives a model `theta`, by the user's names, and the constraints `ellipsoid` and `likelihood`.

    A fit is searched in its variables `coordinate`, to which the constraints `fitted` tie its
    entries of `theta`. `variables` has the variable of each name in θ, and `derived` each of those
    entries with its graph in the places of θ.
    """

    def __init__(self, model: Any, space: Space) -> None:
        self.model, self.space = model, space
        center = space.named(space.center())
        model.theta = Var(space.stated_names, initialize=_finite(space.stated(center)))
        if own := {name: center[name] for name in sum(space.groups.values(), ())}:
            model.coordinate = Var(list(own), initialize=own)
        self.variables = {
            n: (model.coordinate if n in own else model.theta)[n] for n in space.names
        }
        self.leaves = {("theta", name): variable for name, variable in self.variables.items()}
        self.derived: list[tuple[Any, Node]] = []
        self._ranges: dict[str, tuple[float | None, float | None]] = {}
        if space.ellipsoids:
            model.ellipsoid = Constraint(
                range(len(space.ellipsoids)),
                rule=lambda m, k: space.ellipsoids[k].squared_norm(m.theta) <= 1,
            )
        if space.regions:
            self._add_fits()

    def _add_fits(self) -> None:
        model, space = self.model, self.space
        weights = {variable: region.weight(0.0) for variable, region in space.regions.items()}
        model.likelihood_weight = Param(list(weights), initialize=weights, mutable=True)
        model.likelihood, model.fitted = Constraint(list(weights)), Constraint(list(space.fitted))
        for variable, region in space.regions.items():
            leaves = {i: self.variables[name] for i, name in enumerate(space.groups[variable])}
            graphs = region.coordinates.stated_graphs
            body, *stated = to_pyomo([region.graph(), *graphs.values()], leaves, model)
            model.likelihood[variable] = model.likelihood_weight[variable] * body <= 1
            places = dict(enumerate(map(symbol, space.columns(variable))))
            for (key, graph), expression in zip(graphs.items(), stated, strict=True):
                name = f"{variable}.{key}"
                model.fitted[name] = model.theta[name] == expression
                self.derived.append((model.theta[name], substitute(graph, places)))

    def set_level(self, alpha: float) -> None:
        """Move the bounds of the variables, and the likelihood regions, to the cut."""
        ends = zip(*(end.tolist() for end in self.space.box(alpha)), strict=True)
        for variable, bounds in zip(self.variables.values(), ends, strict=True):
            variable.bounds = bounds
        for name, region in self.space.regions.items():
            self.model.likelihood_weight[name] = region.weight(alpha)

    def show_ranges(self, alpha: float) -> None:
        """Bound the fitted entries of `theta` too, for a reader. The regions imply these bounds."""
        for name, quantity in self.space.fitted.items():
            self.model.theta[name].bounds = quantity.cut(alpha)
            self._ranges[name] = self.model.theta[name].bounds

    @contextmanager
    def edited(self) -> Iterator[None]:
        """Around a solve: what the user did to the fitted entries holds, as constraints."""
        model, rows = self.model, []
        for name, before in self._ranges.items():
            variable = model.theta[name]
            ends = zip(variable.bounds, before, strict=True)
            low, high = (None if end == old else end for end, old in ends)
            if variable.fixed:
                low = high = variable.value
            rows += [(low, variable, high)] * (low is not None or high is not None)
        if rows:
            model.fitted_bounds = ConstraintList(rule=iter(rows))
        try:
            yield
        finally:
            model.del_component("fitted_bounds")
            values = np.array([variable.value for variable in self.variables.values()], float)
            for name, value in _finite(self.space.stated(self.space.named(values))).items():
                if name in self._ranges and not model.theta[name].fixed:
                    model.theta[name].set_value(value, skip_validation=True)


def _finite(values: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if math.isfinite(value)}

"""The map from standard normal space and θ to the inputs of g."""

from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from optrel.algebra.graph import Node, node, symbol, symbols
from optrel.algebra.kernel import Kernel, columns
from optrel.arrays import Array
from optrel.inputs.dependence.gaussian import GaussianCopula
from optrel.inputs.dependence.nataf import normal_correlation
from optrel.inputs.family import Distribution
from optrel.inputs.fits import record
from optrel.inputs.marginal import LOG_ROOT_2PI
from optrel.inputs.notes import notes_of
from optrel.inputs.sets.fuzzy import Fuzzy, Interval
from optrel.inputs.sets.random_sets import Empirical
from optrel.inputs.space import Space

Correlation: TypeAlias = float | Interval | Fuzzy
_NAMED = 3  # variables in one piece of advice


def correlation_name(pair: tuple[str, str]) -> str:
    """The name in θ of an imprecise correlation."""
    return f"rho({pair[0]},{pair[1]})"


class Transform:
    """x = T(u, θ), and back.

    u has one independent standard normal entry for each name in `random`, θ one entry for each
    name of the space, and x one for each name in `inputs`: the random variables first, then the
    imprecise inputs of g. Arrays hold these along their last axis, and broadcast in the others.
    In graphs the symbols are ("u", name) and ("theta", name).

    `stated` has the distributions as the user gave them, and `distributions` those that do the
    numerics. They differ where the parameters follow from the coordinates of a fit.
    """

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        sources: Mapping[str, Mapping[str, float | str]],
        imprecise_inputs: Sequence[str],
        correlations: Mapping[tuple[str, str], Correlation],
        space: Space,
    ) -> None:
        self.stated = dict(distributions)
        self._regions = {
            name: region
            for name, region in space.regions.items()
            if f"{name}.{region.keys[0]}" not in space.index
        }
        self.distributions = self.stated | {
            name: self.stated[name].in_coordinates(region) for name, region in self._regions.items()
        }
        self.sources = sources  # for each variable and parameter: its number, or its name in θ
        self.correlations = correlations
        self.space = space
        self.random = tuple(distributions)
        self.discrete = tuple(name for name, f in distributions.items() if f.is_discrete)
        self.is_discrete = np.array([family.is_discrete for family in distributions.values()], bool)
        self.imprecise_inputs = tuple(imprecise_inputs)
        self.inputs = (*self.random, *self.imprecise_inputs)
        self.u_keys = [("u", name) for name in self.random]
        self.theta_keys = [("theta", name) for name in space.names]

    def nodes(self, name: str) -> dict[str, Node]:
        """One distribution's parameters, as graphs in θ."""
        if name in self._regions:
            return self.space.in_theta(name, self._regions[name].coordinates.graphs)
        return {
            key: symbol(("theta", source)) if isinstance(source, str) else node(source)
            for key, source in self.sources[name].items()
        }

    @cached_property
    def dependence(self) -> GaussianCopula:
        """The copula under which the variables have their stated correlations (Nataf)."""
        of_scores = {
            (a, b): normal_correlation(
                (self.distributions[a], self.nodes(a)),
                (self.distributions[b], self.nodes(b)),
                symbol(("theta", correlation_name((a, b))))
                if isinstance(rho, Interval | Fuzzy)
                else node(rho),
            )
            for (a, b), rho in self.correlations.items()
        }
        return GaussianCopula(self.random, of_scores, self.theta_keys)

    @cached_property
    def graphs(self) -> dict[str, Node]:
        """Each input of g as a graph in u and θ."""
        graphs = {
            name: self.distributions[name].from_normal(self._score(name), self.nodes(name))
            for name in self.random
        }
        return graphs | {name: symbol(("theta", name)) for name in self.imprecise_inputs}

    @cached_property
    def _forward(self) -> Kernel:
        return Kernel(list(self.graphs.values()), [*self.u_keys, *self.theta_keys])

    def _score(self, name: str) -> Node:
        return self.dependence.graphs[name]

    @cached_property
    def shaping(self) -> list[str]:
        """The names in θ that some distribution depends on."""
        used = {key[1] for key in symbols(*(self.graphs[name] for name in self.random))}
        return [name for name in self.space.names if name in used]

    def axes(self, name: str) -> list[int]:
        """Those of θ that give a random variable's parameters."""
        sources = self.space.groups.get(name) or self.sources[name].values()
        return [self.space.index[source] for source in sources if isinstance(source, str)]

    def shaped_by(self, name: str) -> list[str]:
        """The random variables that have this name in θ as a parameter, or as their correlation."""
        pairs = [pair for pair in self.correlations if correlation_name(pair) == name]
        fitted = [variable for variable in self._regions if name in self.space.groups[variable]]
        own = fitted or [v for v in self.random if name in self.sources[v].values()]
        return [*pairs[0]] if pairs else own

    def parameters(self, name: str, theta: Array) -> dict[str, Any]:
        """The values of one distribution's parameters."""
        if name in self._regions:
            return self._regions[name].coordinates.parameters(theta[..., self.space.columns(name)])
        return {
            key: theta[..., self.space.index[source]] if isinstance(source, str) else source
            for key, source in self.sources[name].items()
        }

    def to_x(self, u: Array, theta: Array) -> Array:
        if u.ndim == 2 and theta.ndim == 1:  # what depends on θ alone is then computed once
            return self._forward.batch(np.ascontiguousarray(u.T), theta).T
        values, shape = columns(u, theta)
        return self._forward.batch(values).T.reshape(*shape, len(self.inputs))

    def characteristic_values(self, theta: Array) -> dict[str, float]:
        """x_k at one θ, for each variable that names its characteristic quantile."""
        return {
            name: float(f.quantile(special.ndtri(f.characteristic), self.parameters(name, theta)))
            for name, f in self.distributions.items()
            if f.characteristic is not None
        }

    @cached_property
    def fits(self) -> dict[str, dict[str, Any]]:
        """The record of each input that comes from data, as plain data."""
        fitted = {name: self.stated[name].fit for name in self.space.regions}
        return fitted | {name: band.fit for name, band in self._bands().items()}

    @cached_property
    def fit_warnings(self) -> list[str]:
        """What the user should doubt in the inputs that come from data."""
        doubts = {
            name: record.warnings(self.stated[name].family, region)
            for name, region in self.space.regions.items()
        }
        doubts |= {name: band.warnings for name, band in self._bands().items()}
        sets = (*self.space.quantities.values(), *self.space.ellipsoids)
        return [
            *(f"Variable '{name}': {doubt}" for name, own in doubts.items() for doubt in own),
            *dict.fromkeys(note for item in sets for note in notes_of(item)),
        ]

    def _bands(self) -> dict[str, Empirical]:
        return {n: q for n, q in self.space.quantities.items() if isinstance(q, Empirical)}

    def truncation_advice(self, x: Array) -> str:
        """A sentence on variables that are negative at x though mostly positive, or nothing."""
        center, negative = self.space.center(), []
        least = np.reshape(x, (-1, np.shape(x)[-1])).min(axis=0, initial=0)
        for i, (name, family) in enumerate(self.distributions.items()):
            # Mostly positive: still above zero at one deviation below the median.
            if least[i] < 0 < family.quantile(-1.0, self.parameters(name, center)):
                negative.append(f"'{name}' went negative ({least[i]:.4g})")
        if not negative:
            return ""
        return (
            f"The variable {' and '.join(negative[:_NAMED])}, which its distribution allows. "
            "If it cannot be negative, truncate it with lower = 0."
        )

    def _marginally(self, method: str, x: Array, theta: Array, names: Container[str]) -> Array:
        """A method of each marginal among `names`, and zero for the others."""
        shape = np.broadcast_shapes(x.shape[:-1], theta.shape[:-1])
        out = np.zeros((len(self.random), *shape))
        with np.errstate(all="ignore"):
            for i, (name, family) in enumerate(self.distributions.items()):
                if name in names:
                    out[i] = getattr(family, method)(x[..., i], self.parameters(name, theta))
        return np.moveaxis(out, 0, -1)

    def to_u(self, x: Array, theta: Array) -> Array:
        """The standard normal point of x. It is not finite where x is outside the support.

        A range of u gives each value of a discrete variable, and this is its median.
        """
        z = self._marginally("to_normal", x, theta, self.distributions)
        return self.dependence.to_u(z, theta)

    def log_density(self, x: Array, theta: Array, along: Iterable[int] | None = None) -> Array:
        """log f(x | θ) of the random inputs, and −inf outside the support.

        With `along`, the terms that do not change along those axes of θ are left out.
        """
        names = (
            {*self.random}
            if along is None
            else {n for k in along for n in self.shaped_by(self.space.names[k])}
        )
        marginal = self._marginally("log_density", x, theta, names).sum(axis=-1)
        if not names & (correlated := {name for pair in self.correlations for name in pair}):
            return marginal
        z = self._marginally("to_normal", x, theta, correlated)
        with np.errstate(invalid="ignore"):
            joint = marginal + self.dependence.log_density(z, theta)
        return np.where(np.isnan(joint), -np.inf, joint)

    def log_mass(self, values: Array, theta: Array) -> Array:
        """log P(the discrete variables take these values | θ)."""
        logs = np.zeros(np.broadcast_shapes(values.shape[:-1], theta.shape[:-1]))
        with np.errstate(all="ignore"):
            for i, name in enumerate(self.discrete):
                p = self.parameters(name, theta)
                logs += self.distributions[name].log_density(values[..., i], p)
        return logs

    @cached_property
    def spreads(self) -> Array:
        """A length for each input over which it typically varies. Difference steps scale by it."""
        low, high = self.space.box(0.0)
        spreads = []
        for name, family in self.distributions.items():
            p = {k: node(v) for k, v in self.parameters(name, self.space.center()).items()}
            ahead, behind = (family.from_normal(node(z), p).value for z in (1, -1))
            spreads.append(max((ahead - behind) / 2, float(family.is_discrete)))
        for name in self.imprecise_inputs:
            i = self.space.index[name]
            spreads.append((high[i] - low[i]) / 2 or abs(low[i]) or 1.0)
        return np.array(spreads)


def standard_log_density(u: Array) -> Array:
    """log φ(u) of independent standard normal entries along the last axis."""
    return -0.5 * np.einsum("...i,...i->...", u, u) - u.shape[-1] * LOG_ROOT_2PI

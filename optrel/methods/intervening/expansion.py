"""h(θ) as a sum of intervening variables (eq. 15-20), or of θ itself (appendix B)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, apply, ordered, substitute, symbol, symbols, total
from optrel.algebra.kernel import Kernel
from optrel.algebra.pruning import pruned
from optrel.arrays import Array
from optrel.inputs.shifts import Shifted
from optrel.inputs.transform import Transform
from optrel.methods.intervening.powers import Powers
from optrel.methods.intervening.tangent import Tangent

_CUTOFF = 0.02  # the share of the largest singular value below which the gradient decides nothing
_SIGNIFICANT = 3.0  # standard errors


class Expansion:
    """h = h⁰ + Σ hⱼ ξⱼ(θ) + Σ rₖ (θₖ − θ⁰ₖ), in which every ξⱼ vanishes at θ⁰.

    Without `powers` there is no ξ, and r is the gradient: the linear baseline. With them, r is
    whatever part of the gradient the ξ cannot match and noise cannot explain.
    """

    def __init__(self, transform: Transform, tangent: Tangent, powers: Powers | None) -> None:
        self.transform, self.tangent, self.powers = transform, tangent, powers
        keys, theta = transform.theta_keys, tangent.theta
        pairs = list(_variables(transform, theta, powers)) if powers else []
        variables = [graph for graph, _ in pairs]
        moves = [symbol(key) - value for key, value in zip(keys, theta.tolist(), strict=True)]
        self._features = [*variables, *moves]

        # Every coefficient is linear in (1, h⁰, gradient), which carries their errors along.
        size = len(theta)
        gradient = np.eye(size + 2)[2:]
        usual = np.zeros((len(pairs), size + 2))
        for row, (_, value) in zip(usual, pairs, strict=True):
            row[:2] = (0, 1) if value is None else (value, 0)
        slopes = [derivatives.gradient(graph).get for graph in variables]
        entries = Kernel([slope(key, ZERO) for key in keys for slope in slopes], keys)
        jacobian = np.reshape(entries.point(theta.tolist()), (size, len(pairs)))
        units = Shifted(transform, ()).units * np.less(*transform.space.box(0.0))
        inverse = np.linalg.pinv(units[:, None] * jacobian, rcond=_CUTOFF) * units
        own = usual + inverse @ (gradient - jacobian @ usual)
        rest = (units > 0)[:, None] * (gradient - jacobian @ own)
        known = np.append(1.0, tangent.terms)
        if powers:
            noise = np.einsum("ij,jk,ik->i", rest[:, 1:], tangent.covariance, rest[:, 1:])
            floor = np.maximum(_SIGNIFICANT**2 * noise, (1e-9 / np.where(units, units, 1)) ** 2)
            rest[(rest @ known) ** 2 <= floor] = 0
        self._weights = np.vstack([own, rest])
        terms = zip((self._weights @ known).tolist(), self._features, strict=True)
        self.graph = total([float(tangent.terms[0]), *(c * graph for c, graph in terms if c)])

    def heights(self, thetas: Array) -> Array:
        """h at each row."""
        return self._kernel.batch(thetas.T)[0]

    def error(self, theta: Array) -> float:
        """The standard error of h that the run's sampling causes."""
        influence = (self._kernel.batch(theta[:, None])[1:, 0] @ self._weights)[1:]
        influence[0] += 1
        return float(np.sqrt(max(influence @ self.tangent.covariance @ influence, 0.0)))

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel([self.graph, *self._features], self.transform.theta_keys)


def _variables(
    transform: Transform, theta: Array, powers: Powers
) -> Iterator[tuple[Node, float | None]]:
    """Each ξ (eq. 16, 17), free of units, with the coefficient that eq. 14 would give it.

    That of the last is h⁰. The fit departs from these only as far as the gradient demands.
    """
    origin = dict.fromkeys(transform.u_keys, 0.0)
    medians = [pruned(substitute(graph, origin)) for graph in transform.graphs.values()]
    rises = {
        i: float(powers.slopes[i]) * powers.eta_slope(i, medians[i]) * _width(transform, name)
        for i, name in enumerate(transform.random)
        if powers.slopes[i]
    }
    place = dict(zip(transform.theta_keys, theta.tolist(), strict=True))
    variance = transform.dependence.variance(rises)
    usual = substitute(variance, place).value
    sharpness = 1 / apply("sqrt", variance / usual)
    for i, median in enumerate(medians):
        if symbols(median):
            eta, spread = powers.eta(i, median), float(transform.spreads[i])
            move = (eta - substitute(eta, place)) / spread
            yield move * sharpness, -float(powers.slopes[i]) * spread / usual**0.5
    yield sharpness - 1, None


def _width(transform: Transform, name: str) -> Node:
    """dx/dz at the median. Pyomo cannot state that of a special function, but a difference."""
    score = object()
    x = transform.distributions[name].from_normal(symbol(score), transform.nodes(name))
    slope = substitute(derivatives.gradient(x, [score])[score], {score: 0.0})
    if all(part.op != "item" for part in ordered([slope])):
        return slope
    return (substitute(x, {score: 0.05}) - substitute(x, {score: -0.05})) / 0.1

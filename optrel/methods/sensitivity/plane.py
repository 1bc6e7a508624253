"""β in closed form, where the limit state is a hyperplane or is replaced by one."""

from functools import cached_property

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, apply, is_smooth, substitute, symbol, symbols, total
from optrel.algebra.kernel import Kernel
from optrel.algebra.pruning import pruned
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.inputs.shifts import Shifted
from optrel.methods.sensitivity.source import Following, Slopes, Source
from optrel.programs.run import Run


class Plane(Source):
    """β = μ_g / σ_g, for the tangent plane of g(T(u, ψ)) at the fixed point u.

    `g` is a graph in the inputs. Expanding at u replaces each variable by its equivalent normal
    one there (Jafari and Jahani, 2016, eq. 9-11).
    """

    def __init__(self, run: Run, transform: Shifted, g: Node, u: Array, copies: int) -> None:
        super().__init__(run, transform)
        place = dict(zip(transform.u_keys, u.tolist(), strict=True))
        composed = substitute(g, transform.graphs)
        slopes = {k: substitute(a, place) for k, a in derivatives.gradient(composed, place).items()}
        shifts = (-place[key] * a for key, a in slopes.items() if place[key])
        self.mean = pruned(total([substitute(composed, place), *shifts]))
        self.variance = total(a**2 for a in slopes.values())
        self.copies = copies  # the calls of g that one value stands for

    @cached_property
    def _kernel(self) -> Kernel:
        index = self.mean / apply("sqrt", self.variance)
        keys, slopes = self.transform.theta_keys, derivatives.gradient(index)
        return Kernel([index, *(slopes.get(key, ZERO) for key in keys)], keys)

    def at(self, psis: Array) -> Slopes:
        self.run.evaluator.count(self.copies * len(psis))
        values = self._kernel.batch(psis.T)
        return Slopes(values[0], values[1:].T)


def exact_plane(run: Run, transform: Shifted) -> Plane | None:
    """The plane that the limit state is, in standard normal space at every ψ, if it is one."""
    g = run.evaluator.graph
    if not (run.evaluator.is_algebraic and is_smooth(g)):
        return None
    slopes = derivatives.gradient(substitute(g, transform.graphs), transform.u_keys)
    if not slopes or set(symbols(*slopes.values())) & set(transform.u_keys):
        return None
    return Plane(run, transform, g, np.zeros(len(transform.random)), copies=1)


def frozen_plane(run: Run, transform: Shifted) -> Plane:
    """The tangent of g in its inputs, at the design point of the middle of the core (eq. 7)."""
    following, psi = Following(run, transform), transform.space.center()
    following.confirms(psi)
    point = following.point(psi)
    if point.radius == np.inf:
        raise BoundFailed("the middle of the core has no design point at which to freeze a plane")
    if sum(support.weight > 0 for support in point.supports) > 1:
        raise BoundFailed("the design point is a corner of the limit state, which has no tangent")
    x = following.design_points.geometry.inputs(point.q, psi)
    slopes = dict(zip(transform.inputs, run.evaluator.gradient(x).tolist(), strict=True))
    constant = -float(np.dot(list(slopes.values()), x))
    run.log.details["plane"] = {"constant": constant, "coefficients": slopes}
    run.log.warn(
        "The limit state is frozen as its tangent plane at the core. Away from the core these are "
        "the bounds of that plane, and may be too narrow."
    )
    g = total([constant, *(a * symbol(name) for name, a in slopes.items() if a)])
    return Plane(run, transform, g, point.q, copies=0)

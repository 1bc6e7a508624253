"""The powers of the inputs in which g is most nearly linear (eq. 8-12)."""

import itertools
from dataclasses import dataclass

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, apply, node
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.inputs.transform import Transform
from optrel.programs.run import Run

_STEP = 0.2  # of an input's spread
_BEND = 4.0  # the most that the logarithm of a power's slope may change over the widest cut


@dataclass(frozen=True)
class Powers:
    """g ≈ g(x⁰) + Σ slopeᵢ · ηᵢ(xᵢ), where x⁰ is `center` and ηᵢ a power of xᵢ.

    ηᵢ is the paper's, moved and scaled to be zero at x⁰ with slope one. That leaves its limit at
    the exponent zero, which is the logarithm, and it serves a negative x⁰ as well.
    """

    center: Array
    slopes: Array
    exponents: Array

    def eta(self, i: int, x: Node) -> Node:
        center, m = float(self.center[i]), float(self.exponents[i])
        if m == 1:
            return x - center
        return center * (((x / center) ** m - 1) / m if m else apply("log", x / center))

    def eta_slope(self, i: int, x: Node) -> Node:
        m = float(self.exponents[i])
        return node(1) if m == 1 else (x / float(self.center[i])) ** (m - 1)


def powers_of(run: Run, theta: Array) -> Powers:
    """They take one call of a formula, and two of a black box for each input besides."""
    transform, evaluator = run.transform, run.evaluator
    center = _means(transform, theta)
    first, second = (_exact if evaluator.is_algebraic else _by_differences)(run, center)
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise BoundFailed(
            "g or its derivatives have no value at the means of the inputs or beside them, so it "
            "has no intervening variables; the method linear needs none"
        )
    sizes = np.abs(first) * transform.spreads
    curved = np.abs(second) * transform.spreads**2
    is_level = sizes <= np.maximum(1e-7 * np.maximum(sizes.max(), curved), 10 * evaluator.noise)
    if is_level[: len(transform.random)].all():
        raise BoundFailed(
            "g has no slope in any random variable at the means, so it has no intervening "
            "variables; the method linear needs none"
        )
    exponents = np.ones(len(center))
    for i in np.flatnonzero(~is_level & (center != 0)):
        name = transform.inputs[i]
        excess, ratios = center[i] * second[i] / first[i], _medians(transform, name) / center[i]
        if ratios.min() > 0:  # a power has no value on the far side of zero
            most = _BEND / max(float(np.abs(np.log(ratios)).max()), 1e-2)
            exponents[i] = 1 + np.clip(excess, -most, most)
            if abs(excess) > most:
                run.log.warn(f"g is too curved in {name} for a power to follow it over the cuts.")
    whole = np.round(exponents)
    return Powers(center, first, np.where(np.abs(exponents - whole) < 1e-3, whole, exponents) + 0.0)


def _means(transform: Transform, theta: Array) -> Array:
    scores, weights = np.polynomial.hermite_e.hermegauss(21)
    means = transform.to_x(np.zeros(len(transform.random)), theta)
    for i, name in enumerate(transform.random):
        values = transform.distributions[name].quantile(scores, transform.parameters(name, theta))
        mean = weights @ values / weights.sum()
        # A symmetric variable keeps its exact median, and so does one whose mean is not finite.
        if 1e-9 < abs(mean - means[i]) / transform.spreads[i] < 10:
            means[i] = mean
    return means


def _medians(transform: Transform, name: str) -> Array:
    """An input at u = 0, for each vertex of the widest cut of its own parameters."""
    space = transform.space
    if name not in transform.random:
        return np.array(space.quantities[name].cut(0))
    own = transform.axes(name)
    thetas = np.tile(space.center(), (2 ** len(own), 1))
    thetas[:, own] = list(itertools.product(*np.transpose(space.box(0.0))[own]))
    return transform.distributions[name].quantile(0.0, transform.parameters(name, thetas))


def _exact(run: Run, center: Array) -> tuple[Array, Array]:
    names, slopes = run.evaluator.inputs, derivatives.gradient(run.evaluator.graph)
    first = [slopes.get(name, ZERO) for name in names]
    second = [derivatives.gradient(s, [n]).get(n, ZERO) for n, s in zip(names, first, strict=True)]
    run.evaluator.count(1)
    values = np.array(Kernel([*first, *second], names).point(center.tolist()))
    return values[: len(names)], values[len(names) :]


def _by_differences(run: Run, center: Array) -> tuple[Array, Array]:
    """The parabola through two neighbours on each axis. They stay inside an input's interval."""
    transform, used = run.transform, run.evaluator.used
    ahead = _STEP * transform.spreads
    behind = -ahead
    for i, name in enumerate(transform.imprecise_inputs, len(transform.random)):
        low, high = run.space.quantities[name].cut(0)
        if low == high:
            used = [k for k in used if k != i]
        elif center[i] + behind[i] < low:
            behind[i] = 2 * ahead[i]
        elif center[i] + ahead[i] > high:
            ahead[i] = 2 * behind[i]
    moves = np.vstack([np.zeros(len(center)), np.diag(ahead)[used], np.diag(behind)[used]])
    values = run.evaluator(center + moves)
    a, b = ahead[used], behind[used]
    to_a, to_b = (values[1:] - values[0]).reshape(2, -1) / [a, b]
    first, second = np.zeros((2, len(center)))
    first[used], second[used] = (b * to_a - a * to_b) / (b - a), 2 * (to_b - to_a) / (b - a)
    return first, second

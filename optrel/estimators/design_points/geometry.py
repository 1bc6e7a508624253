"""The space in which an index is measured.

β and η are both the signed radius at which a growing set first meets g = 0. For β the set is one
ball in standard normal space. For η it is a product of balls, one for each ellipsoid and each
interval variable.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from optrel.algebra.graph import Node, node, symbol, total
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.inputs.sets.fuzzy import Fuzzy, Interval
from optrel.inputs.space import Space
from optrel.inputs.transform import Transform


class Balls:
    """The norm whose unit set is a product of Euclidean balls of these sizes.

    Arrays hold q along their last axis.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        self.size, self.is_one_ball = sum(sizes), len(sizes) == 1
        self.ball_of = np.repeat(np.arange(len(sizes)), sizes)
        self._firsts = np.searchsorted(self.ball_of, np.arange(len(sizes)))

    def lengths(self, q: Array) -> Array:
        """The Euclidean length of q in each ball."""
        return np.sqrt(np.add.reduceat(q * q, self._firsts, axis=-1))

    def norm(self, q: Array) -> Array:
        """The radius of the smallest set that holds q."""
        return _length(q) if self.is_one_ball else self.lengths(q).max(axis=-1)

    def dual(self, slopes: Array) -> Array:
        """How fast a function with this gradient can change with the radius."""
        return _length(slopes) if self.is_one_ball else self.lengths(slopes).sum(axis=-1)

    def outermost(self, vectors: Array) -> Array:
        """The point of the unit set that lies furthest along each vector."""
        lengths = (
            _length(vectors)[..., None]
            if self.is_one_ball
            else self.lengths(vectors)[..., self.ball_of]
        )
        return vectors / np.where(lengths > 0, lengths, 1.0)


def _length(q: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", q, q))


class Geometry(Balls):
    """The inputs of g as graphs in the coordinates q and in θ, and the norm of q.

    `balls` lists the labels of q in each ball. `letter` is what the papers call q.
    """

    def __init__(
        self, letter: str, balls: Sequence[Sequence[str]], graphs: Mapping[str, Node], space: Space
    ) -> None:
        super().__init__([len(ball) for ball in balls])
        self.letter, self.balls, self.graphs, self.space = letter, balls, graphs, space
        self.labels = [label for ball in balls for label in ball]
        self.q_keys = [(letter, label) for label in self.labels]
        self.theta_keys = [("theta", name) for name in space.names]

    def inputs(self, q: Array, theta: Array) -> Array:
        """The inputs of g at one point."""
        return np.array(self._inputs.point([*q.tolist(), *theta.tolist()]))

    @cached_property
    def _inputs(self) -> Kernel:
        return Kernel(list(self.graphs.values()), [*self.q_keys, *self.theta_keys])


def standard_normal(transform: Transform) -> Geometry:
    """The geometry of β, in which every imprecise quantity is part of θ."""
    return Geometry("u", [transform.random], transform.graphs, transform.space)


def given_discrete(transform: Transform) -> Geometry:
    """That of β, where θ ends with the value of each discrete variable, and its own u is idle."""
    space = transform.space
    x = transform.to_x(np.zeros(len(transform.random)), space.center())
    medians = {name: float(x[transform.random.index(name)]) for name in transform.discrete}
    graphs = transform.graphs | {name: symbol(("theta", name)) for name in medians}
    space = space.with_sets({name: Interval(value, value) for name, value in medians.items()})
    return Geometry("u", [transform.random], graphs, space)


def convex_sets(transform: Transform) -> Geometry:
    """The geometry of η, in which only the fuzzy numbers are part of θ."""
    whole = transform.space
    space = Space({n: q for n, q in whole.quantities.items() if isinstance(q, Fuzzy)})
    graphs = {name: symbol(("theta", name)) for name in space.names}
    balls: list[Sequence[str]] = []
    for ellipsoid in whole.ellipsoids:
        balls.append(ellipsoid.variables)
        q = [symbol(("q", name)) for name in ellipsoid.variables]
        rows = ellipsoid.from_unit.tolist()
        for name, center, row in zip(ellipsoid.variables, ellipsoid.center, rows, strict=True):
            graphs[name] = total([center, *(a * q_j for a, q_j in zip(row, q, strict=True) if a)])
    for name in transform.inputs:
        if name not in graphs:
            low, high = whole.quantities[name].cut(0)
            graphs[name] = node(low)
            if low < high:
                balls.append([name])
                graphs[name] = (low + high) / 2 + (high - low) / 2 * symbol(("q", name))
    return Geometry("q", balls, {name: graphs[name] for name in transform.inputs}, space)

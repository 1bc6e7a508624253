"""The limit state in standard space, and its smooth pieces, as compiled functions of q and θ."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, extreme, substitute
from optrel.algebra.kernel import Kernel
from optrel.algebra.modes import failure_modes
from optrel.algebra.monotony import may_jump, trends_of
from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Geometry
from optrel.estimators.design_points.surface import Surface
from optrel.estimators.effort import effort_for
from optrel.limit_states.evaluator import Evaluator

_KINKS = ("min", "max")
_FEW = 4  # points up to which plain floats are quicker than arrays


class Piece(Surface):
    """The limit state or one of its smooth pieces. `graph` is h in the inputs of g."""

    geometry: Geometry

    def __init__(self, graph: Node, limit_state: TransformedLimitState) -> None:
        self.graph, self._limit_state = graph, limit_state
        self.geometry, self.evaluator = limit_state.geometry, limit_state.evaluator
        self.accuracy = limit_state.accuracy
        self.halvings = effort_for(self.evaluator).halvings
        self.keys = [*self.geometry.q_keys, *self.geometry.theta_keys]

    @property
    def tolerance(self) -> float:
        return self._limit_state.strictness * self.accuracy

    @property
    def noise(self) -> float:
        return self.evaluator.noise

    def values(self, q: Array, theta: Array) -> Array:
        self.evaluator.count(len(q))
        values = _evaluate(self._value, q, theta)[:, 0]
        if (missing := np.isnan(values)).any():
            self._limit_state.undefined.append((q[missing], theta[missing]))
        return values

    def slopes(self, q: Array, theta: Array) -> Array:
        return _evaluate(self._slopes, q, theta)

    def theta_slopes(self, q: Array, theta: Array) -> Array:
        return _evaluate(self._theta_slopes, q, theta)

    @cached_property
    def composed(self) -> Node:
        return substitute(self.graph, self.geometry.graphs)

    @cached_property
    def _value(self) -> Kernel:
        return Kernel([self.composed], self.keys)

    @cached_property
    def _slopes(self) -> Kernel:
        return Kernel(self.derived(self.geometry.q_keys), self.keys)

    @cached_property
    def _theta_slopes(self) -> Kernel:
        return Kernel(self.derived(self.geometry.theta_keys), self.keys)

    @cached_property
    def _derivatives(self) -> dict[Any, Node]:
        # A black box is differenced in all the inputs that one sweep asks for.
        return derivatives.gradient(self.composed) if self.evaluator.is_algebraic else {}

    def derived(self, keys: list[tuple[str, str]]) -> list[Node]:
        slopes = self._derivatives or derivatives.gradient(self.composed, keys)
        return [slopes.get(key, ZERO) for key in keys]


class _Opposite(Piece):
    """−h, on the kernels of h."""

    def __init__(self, surface: Piece, limit_state: TransformedLimitState) -> None:
        super().__init__(-surface.graph, limit_state)
        self._surface = surface

    def values(self, q: Array, theta: Array) -> Array:
        return -self._surface.values(q, theta)

    def slopes(self, q: Array, theta: Array) -> Array:
        return -self._surface.slopes(q, theta)

    def theta_slopes(self, q: Array, theta: Array) -> Array:
        return -self._surface.theta_slopes(q, theta)


class Pieces:
    """Several pieces at once, which share the work of the transformation."""

    def __init__(self, pieces: list[Piece]) -> None:
        self._first, self._count = pieces[0], len(pieces)
        if len(pieces) > 1:
            keys, q_keys = pieces[0].keys, pieces[0].geometry.q_keys
            self._values = Kernel([piece.composed for piece in pieces], keys)
            self._slopes = Kernel([s for piece in pieces for s in piece.derived(q_keys)], keys)

    def values(self, q: Array, theta: Array) -> Array:
        """Of shape (points, pieces)."""
        if self._count == 1:
            return self._first.values(q, theta)[:, None]
        self._first.evaluator.count(len(q))
        return _evaluate(self._values, q, theta)

    def slopes(self, q: Array, theta: Array) -> Array:
        """Of shape (points, pieces, coordinates)."""
        if self._count == 1:
            return self._first.slopes(q, theta)[:, None]
        return _evaluate(self._slopes, q, theta).reshape(len(q), self._count, -1)


def _evaluate(kernel: Kernel, q: Array, theta: Array) -> Array:
    if len(q) == 1 or (0 < len(q) <= _FEW and kernel.is_closed):
        return np.array([kernel.point(row) for row in np.hstack([q, theta]).tolist()])
    rest = list(np.ascontiguousarray(theta.T))
    if q.size and kernel.is_pure:  # what depends only on entries of θ that all rows share is cheap
        rest = [
            own[0] if same else own
            for own, same in zip(rest, (theta == theta[0]).all(0), strict=True)
        ]
    return kernel.batch(np.ascontiguousarray(q.T), rest).T


def _balanced(graph: Node, size: Callable[[Node], float]) -> Node:
    if graph.op in _KINKS:
        return extreme(graph.op, [_balanced(part, size) for part in graph.args])
    return graph / size(graph)


Mode = tuple[Piece, ...]


class TransformedLimitState:
    """g over a geometry, seen from a centre that is safe (sign 1) or that fails (sign −1).

    The far side is where sign · g ≤ 0. It is the union of its modes, and a mode is where all its
    pieces are ≤ 0. `undefined` collects the (q, θ) at which some surface had no value. If it
    `is_rough`, design points are sought only as closely as a sampler needs its centres.
    """

    def __init__(self, evaluator: Evaluator, geometry: Geometry, *, is_rough: bool = False) -> None:
        self.accuracy = 1e-10 if evaluator.is_algebraic and not is_rough else 1e-6
        self.evaluator, self.geometry = evaluator, geometry
        self.undefined: deque[tuple[Array, Array]] = deque(maxlen=200)
        self.strictness = 1.0  # below 1 where a point's direction counts, and not its radius alone
        self.has_missed = False  # whether a scan has beaten the points that were followed
        self.g = evaluator.graph
        whole = Piece(self.g, self)
        self._wholes: dict[int, Piece] = {1: whole, -1: _Opposite(whole, self)}
        self._balanced: dict[int, Piece] = {}
        self._trends: dict[float, Array] = {}
        self._modes: dict[int, list[Mode]] = {}

    def whole(self, sign: int) -> Piece:
        return self._wholes[sign]

    def balanced(self, sign: int) -> Piece:
        """The same far side, with its modes at one scale. Else a kink between them is a cliff."""
        if not self._balanced:
            whole = Piece(_balanced(self.g, self._size), self) if self.g.op in _KINKS else None
            self._balanced = {1: whole, -1: _Opposite(whole, self)} if whole else self._wholes
        return self._balanced[sign]

    def _size(self, graph: Node) -> float:
        q = np.outer([0, 1, -1], np.cos(np.arange(self.geometry.size)))
        h = Piece(graph, self).values(q, np.tile(self.geometry.space.center(), (len(q), 1)))
        return float(np.abs(h[np.isfinite(h)]).max(initial=0)) or 1.0

    def modes(self, sign: int) -> list[Mode]:
        if sign not in self._modes:
            whole = self.whole(sign)
            self._modes[sign] = [
                tuple(whole if piece is whole.graph else Piece(piece, self) for piece in mode)
                for mode in failure_modes(whole.graph)
                if mode
            ]
        return self._modes[sign]

    def centre(self, theta: Array) -> Array:
        """g at q = 0, for each row of θ."""
        return self.whole(1).values(np.zeros((len(theta), self.geometry.size)), theta)

    def trends(self, radius: float) -> Array:
        """For each entry of θ, 1 or −1 if g is proved never to fall, or to rise, with it; else 0.

        That holds all over the widest cut, and for q out to this radius.
        """
        whole, geometry = self.whole(1), self.geometry
        keys, reach = geometry.theta_keys, np.ceil(min(radius, 40))
        if not self.evaluator.is_algebraic or may_jump(whole.composed):
            return np.zeros(len(keys))
        if reach not in self._trends:
            ranges = dict(zip(keys, zip(*geometry.space.box(0.0), strict=True), strict=True))
            ranges |= dict.fromkeys(geometry.q_keys, (-reach, reach))
            slopes = dict(zip(keys, whole.derived(keys), strict=True))
            self._trends[reach] = trends_of(whole.composed, slopes, ranges, keys)
        return self._trends[reach]

    def undefined_within(self, radius: float, theta: Array | None) -> tuple[Array, Array] | None:
        """The nearest (q, θ) seen within the radius at which g has no value: at this θ, or any."""
        if not self.undefined:
            return None
        q, thetas = map(np.concatenate, zip(*self.undefined, strict=True))
        radii = self.geometry.norm(q)
        near = (radii < radius) & (True if theta is None else (thetas == theta).all(axis=1))
        rows = np.flatnonzero(near)[np.argsort(radii[near])][:100]
        # A piece may be undefined where it is not the one that counts.
        rows = rows[np.isnan(self.whole(1).values(q[rows], thetas[rows]))]
        return (q[rows[0]], thetas[rows[0]]) if rows.size else None

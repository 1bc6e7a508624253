"""The limit state as the innermost layer, and what can be shown of its monotonicity."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import Node, ordered, substitute, symbol, symbols
from optrel.algebra.intervals import enclosures
from optrel.algebra.kernel import Kernel
from optrel.algebra.monotony import may_jump, trends_of
from optrel.arrays import Array
from optrel.inputs.sets.fuzzy import Interval
from optrel.inputs.space import Space
from optrel.inputs.transform import Transform
from optrel.limit_states.evaluator import Evaluator
from optrel.methods.evidence.nested.layer import Leaf, batches

HUGE = 1e150  # stands for an infinite margin, so that differences stay numbers


class _Broadcast(Kernel):
    def __call__(self, values: Sequence[Array]) -> Any:
        """The output for arrays that broadcast. What they share is computed only once."""
        with np.errstate(all="ignore"):
            return self._array(values)[0]


class Formula(Leaf):
    """A graph in the symbols `keys`, which name the rows of a state."""

    is_margin = True

    def __init__(self, graph: Node, keys: Sequence[Any]) -> None:
        self.graph, self.keys, self.symbols = graph, list(keys), set(symbols(graph))
        self._kernel = _Broadcast([graph], keys)
        self.cost_of_graph = 1 + len(ordered([graph])) / 8

    def along(self, states: Array, rows: Array, points: Array) -> Array:
        count, each = points.shape[:2]
        found = np.empty((count, each))
        for part in batches(count, each * self.cost_of_graph * 4):
            self._fill(found[part], self._rows(states[:, part], rows, points[part]))
        return found

    def _fill(self, found: Array, values: list[Array]) -> None:
        found[...] = self._kernel(values)


class Margin(Formula):
    """g − y, as a function of states.

    The rows of a state are θ, the tops of θ, u and the threshold y. A quantity that is yet to be
    chosen lies between its row and its top. A free p-box is a quantity of θ here, as is an input
    that will be `given` values in some range; the problem's own θ begins at row `first`. Where g
    is undefined the margin is safe, or fails if `undefined_fails`; `undefined` keeps the likeliest
    such state.
    """

    def __init__(
        self,
        transform: Transform,
        evaluator: Evaluator,
        undefined_fails: bool,
        given: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.transform, self.evaluator = transform, evaluator
        self.undefined_fails, self.given = undefined_fails, given or {}
        families = transform.distributions.items()
        direct = [name for name, f in families if f.pbox == "free" or name in self.given]
        self.free = [name for name in direct if name not in self.given]
        self.names = (*direct, *transform.space.names)
        self.size, self.first = len(self.names), len(direct)
        self.inputs = transform.graphs | {name: symbol(("theta", name)) for name in direct}
        self.g = substitute(evaluator.graph, self.inputs)
        keys = [(kind, name) for kind in ("theta", "top") for name in self.names]
        super().__init__(self.g - symbol("y"), [*keys, *transform.u_keys, "y"])
        self.row = {key: i for i, key in enumerate(self.keys)}
        self.undefined: tuple[float, Array] | None = None  # its distance in u, and the state
        self.alpha = 0.0  # the present level, on which the regions of fits depend
        self.reach = 0.0  # how far the integrals go at present, in standard deviations
        # A few operations on arrays, counted in values of g.
        self.cost_of_algebra = 2.0 if evaluator.is_vectorized else 0.002
        self._trends: dict[float, Array] = {}

    def blank(self, count: int = 1) -> Array:
        """States at the centre."""
        state = np.zeros(len(self.keys))
        state[self.first : self.size] = self.transform.space.center()
        return np.repeat(state[:, None], count, axis=1)

    def rows_in(self, *graphs: Node) -> Array:
        """The rows on which the graphs depend, with all those that share an ellipsoid or a fit."""
        keys = set(symbols(*graphs))
        for names in self.transform.space.tied:
            if keys & (own := {("theta", name) for name in names}):
                keys |= own
        return np.array(sorted(self.row[key] for key in keys), int)

    def space(self, rows: Array) -> Space:
        """The space of some rows of θ, which rise and split no ellipsoid or fit."""
        whole, names = self.transform.space, [self.names[row] for row in rows]
        quantities = {name: whole.quantities.get(name, Interval(0, 0)) for name in names}
        return Space(quantities, [e for e in whole.ellipsoids if e.variables[0] in quantities])

    def inputs_at(self, states: Array) -> Array:
        """The inputs of g, a row for each state."""
        return Kernel(list(self.inputs.values()), self.keys).batch(states).T

    @cached_property
    def slopes(self) -> dict[Any, Node] | None:
        """The derivatives of g, unless it is a black box or may jump."""
        is_known = self.evaluator.is_algebraic and not may_jump(self.g)
        return derivatives.gradient(self.g) if is_known else None

    def trends(self, reach: float) -> Array:
        """For each row, 1 or −1 if g provably never falls or never rises with it, else 0.

        It holds over the whole support of θ, while each u stays within `reach`.
        """
        if reach not in self._trends:
            self._trends[reach] = trends = np.zeros(len(self.keys))
            if self.slopes is not None:
                trends[:] = trends_of(self.g, self.slopes, self.ranges(reach), self.keys)
                for name in self.free:
                    trends[self.row["u", name]] = trends[self.row["theta", name]]
            for names in self.transform.space.tied:
                trends[[self.row["theta", name] for name in names]] = 0
        return self._trends[reach]

    def ranges(self, reach: float) -> dict[Any, Any]:
        """The range of each symbol."""
        transform = self.transform
        ends = zip(*transform.space.box(0.0), strict=True)
        ranges: dict[Any, Any] = dict(zip(transform.theta_keys, ends, strict=True))
        ranges |= dict.fromkeys(transform.u_keys, (-reach, reach))
        free = enclosures([transform.graphs[name] for name in self.free], ranges)
        direct = dict(zip(self.free, free, strict=True)) | dict(self.given)
        return ranges | {("theta", name): ends for name, ends in direct.items()}

    def _fill(self, found: Array, values: list[Array]) -> None:
        self.evaluator.count(found.size)
        super()._fill(found, values)
        if np.isfinite(found).all():
            return
        missing = np.isnan(found)
        if missing.any() and not self.undefined_fails:
            states = np.array([np.broadcast_to(v, found.shape)[missing] for v in values])
            distances = np.linalg.norm(states[2 * self.size : -1], axis=0)
            if distances.min() < (self.undefined[0] if self.undefined else math.inf):
                self.undefined = float(distances.min()), states[:, distances.argmin()]
        found[missing] = -HUGE if self.undefined_fails else HUGE
        found.clip(-HUGE, HUGE, out=found)

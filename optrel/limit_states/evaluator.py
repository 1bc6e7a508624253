"""One face for every kind of limit state, for the length of one run."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.external import External
from optrel.algebra.graph import ZERO, Node, call, is_smooth, symbol
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.budget import Budget
from optrel.limit_states.differences import Differences
from optrel.limit_states.runner import Runner, user_gradient
from optrel.limit_states.tracing import Untraceable, trace

if TYPE_CHECKING:
    from optrel.problem import Problem

_TRACE_CHECKS = 8


class Evaluator:
    """g at arrays x, whose last axis follows `inputs`. Every call is charged to the budget.

    `graph` is g in symbols that are named as the inputs. For a black box it is a single external
    call. Code that evaluates a graph of algebra itself reports its points through `count`.
    """

    def __init__(
        self, problem: Problem, budget: Budget, *, workers: Any = None, cache: Any = None
    ) -> None:
        self.budget = budget
        self.workers: int = workers if isinstance(workers, int) else 1
        self.noise = 0.0
        self.warnings: list[str] = []
        self.inputs = problem._transform.inputs
        self.notes: list[str] = []
        self._problem = problem
        taken = set(problem._arguments)
        self.used = [i for i, name in enumerate(self.inputs) if name in taken]
        self._names = [self.inputs[i] for i in self.used]
        self._runner: Runner | None = None
        g, algebra = problem.limit_state, problem._formula
        if not isinstance(g, str):
            constants = {k: v for k, v in problem._constants.items() if k in taken}
            box = g if isinstance(g, BlackBox) else BlackBox(g)
            self._runner = Runner(box, self._names, constants, budget)
            algebra = None if isinstance(g, BlackBox) else self._traced(self._runner)
        self.is_algebraic = algebra is not None
        self.graph: Node = algebra or call(_BlackBoxCall(self), map(symbol, self._names))
        # Whether thousands of points cost little. A vectorised black box may still be slow.
        self.is_cheap = self.is_algebraic
        self.is_vectorized = self.is_algebraic or (isinstance(g, BlackBox) and g.vectorized)
        self.is_smooth = is_smooth(self.graph)

    def __call__(self, x: Array) -> Array:
        """g, which is NaN where it is undefined."""
        rows = x.reshape(-1, x.shape[-1]) if x.shape[-1] else np.empty((x[..., :1].shape[0], 0))
        if self.is_algebraic:
            self.budget.charge(len(rows))
            values = self._values.batch(rows.T)[0]
        else:
            values = self._real(rows[:, self.used])
        return values.reshape(x.shape[:-1])

    def gradient(self, x: Array) -> Array:
        """∂g/∂x, shaped like x: exact for algebra, else the user's own or by differences."""
        rows = x.reshape(-1, x.shape[-1])
        if self.is_algebraic:
            self.budget.charge(len(rows))
            return self._slopes.batch(rows.T).T.reshape(x.shape)
        slopes = np.zeros(rows.shape)
        slopes[:, self.used] = self._real_gradient(rows[:, self.used], list(range(len(self.used))))
        return slopes.reshape(x.shape)

    def count(self, points: int) -> None:
        """Charge points at which a graph that holds g was evaluated. A black box counts itself."""
        if self.is_algebraic:
            self.budget.charge(points)
        else:
            self.budget.require()

    def undefined_at(self, x: Array) -> str:
        """A sentence that names a point at which g has no value, and the cause if one is known."""
        shown = [f"{self.inputs[i]} = {x[i]:.6g}" for i in self.used[:30]]
        where = ", ".join(shown) + (", ..." if len(self.used) > 30 else "")
        reason = self._runner.reason(x[self.used]) if self._runner else None
        return f"the limit state is undefined at {where}" + (f" ({reason})" if reason else "")

    def seed(self, fresh: int) -> int:
        """The seed of a run for which the user gave none."""
        return fresh

    def details(self) -> dict[str, Any]:
        """Plain data on how the calls went."""
        return {}

    def close(self) -> None:
        if self._runner:
            self._runner.close()

    @cached_property
    def _values(self) -> Kernel:
        return Kernel([self.graph], self.inputs)

    @cached_property
    def _slopes(self) -> Kernel:
        slopes = derivatives.gradient(self.graph)
        return Kernel([slopes.get(name, ZERO) for name in self.inputs], self.inputs)

    @cached_property
    def differences(self) -> Differences:
        return Differences(self._real, self._problem._transform.spreads[self.used])

    def _real(self, rows: Array) -> Array:
        assert self._runner is not None
        values = np.full(len(rows), np.nan)
        finite = np.isfinite(rows).all(axis=1)
        values[finite] = self._runner(rows[finite])
        return values

    def _real_gradient(self, rows: Array, wanted: list[int]) -> Array:
        runner = self._runner
        assert runner is not None
        if runner.box.gradient is None:
            return self.differences.gradient(rows, wanted)
        order, names = self._problem._arguments, self._names
        slopes = [user_gradient(runner.box.gradient, runner.arguments(r), order, names) for r in rows]
        return np.array(slopes).reshape(rows.shape)[:, wanted]

    def _traced(self, runner: Runner) -> Node | None:
        """The function's algebra, if it has one that real calls confirm."""
        transform = self._problem._transform
        try:
            graph = trace(runner.box.function, self._names, runner.constants)
            if self.budget.calls_left < _TRACE_CHECKS:
                raise Untraceable("max_calls leaves no room to check its trace")
            rng = np.random.default_rng(0)
            u = rng.normal(size=(_TRACE_CHECKS, len(transform.random)))
            u *= np.linspace(0, 3, _TRACE_CHECKS)[:, None]
            x = transform.to_x(u, transform.space.sample(0, _TRACE_CHECKS, rng))
            with np.errstate(all="ignore"):
                real = self._real(x[:, self.used])
            traced = Kernel([graph], self.inputs).batch(x.T)[0]
            known = np.isfinite(real)
            size = np.abs(real[known]).max(initial=0)
            agree = np.allclose(traced[known], real[known], rtol=1e-9, atol=1e-11 * size)
            if not (known.any() and agree and not np.isfinite(traced[~known]).any()):
                raise Untraceable("its trace disagrees with real calls")
        except Untraceable as reason:
            self.notes.append(f"The limit state is treated as a black box, because {reason}.")
            return None
        return graph


class _BlackBoxCall(External):
    """A black box inside a graph. Its arguments are the inputs that it takes."""

    pure = False

    def __init__(self, evaluator: Evaluator) -> None:
        self.name = "black_box"
        self._evaluator = evaluator

    def value(self, *args: Any) -> Any:
        rows, shape = _stacked(args)
        return self._evaluator._real(rows).reshape(shape)

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        rows, shape = _stacked(args)
        return self._evaluator._real_gradient(rows, list(wanted)).T.reshape(len(wanted), *shape)


def _stacked(args: tuple[Any, ...]) -> tuple[Array, tuple[int, ...]]:
    if all(isinstance(arg, float) for arg in args):
        return np.array([args]), ()
    grid = np.stack(np.broadcast_arrays(*args), axis=-1)
    return grid.reshape(-1, len(args)), grid.shape[:-1]

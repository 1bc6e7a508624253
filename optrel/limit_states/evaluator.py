"""One face for every kind of limit state, for the length of one run."""

from __future__ import annotations

import math
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.external import External
from optrel.algebra.graph import ZERO, Node, call, is_smooth, symbol
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import Stopped
from optrel.execution.budget import Budget
from optrel.execution.cache import Cache, Shelf
from optrel.execution.callee import Callee, Launchable
from optrel.execution.failures import place
from optrel.execution.runner import Runner
from optrel.execution.workers import checked_workers, hire
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.differences import Differences, Region
from optrel.limit_states.gradients import UserGradient
from optrel.limit_states.model_key import ModelKey
from optrel.limit_states.resolved import Resolved
from optrel.limit_states.tracing import Untraceable, trace

_TRACE_CHECKS = 8


class Evaluator:
    """g at arrays x, whose last axis follows `inputs`. Every call is charged to the budget.

    `graph` is g in symbols that are named as the inputs. For a black box it is a single external
    call. Code that evaluates a graph of algebra itself reports its points through `count`.
    """

    def __init__(
        self, problem: Resolved, budget: Budget, *, workers: Any = None, cache: Any = None
    ) -> None:
        self.budget = budget
        self.inputs = problem.transform.inputs
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.workers = 1  # how many calls can be made at once
        self._problem = problem
        taken = set(problem.arguments)
        self.used = [i for i, name in enumerate(self.inputs) if name in taken]
        self._names = [self.inputs[i] for i in self.used]
        self._runner: Runner | None = None
        self._key: ModelKey | None = None
        self._told_of_noise = False
        self._user_gradient: UserGradient | None = None
        g, algebra, workers = problem.limit_state, problem.formula, checked_workers(workers)
        self._cache = None if cache is None else Cache(cache)
        if not isinstance(g, str):
            self._runner = runner = self._new_runner(g if isinstance(g, BlackBox) else BlackBox(g))
            algebra = None if isinstance(g, BlackBox) else self._traced(runner.callee)
            if algebra is None:
                runner.employ(hire(runner.callee, workers))
                self.workers = runner.workers.count if runner.workers else 1
        self.is_algebraic = algebra is not None
        self.graph: Node = algebra or call(_BlackBoxCall(self), map(symbol, self._names))
        # Whether thousands of points cost little. A vectorised black box may still be slow.
        self.is_cheap = self.is_algebraic
        self.is_vectorized = self.is_algebraic or (isinstance(g, BlackBox) and g.vectorized)
        self.is_smooth = is_smooth(self.graph)

    def __call__(self, x: Array) -> Array:
        """g, which is NaN where it is undefined."""
        rows = _rows(x)
        if self.is_algebraic:
            self.budget.charge(len(rows))
            values = self._values.batch(rows.T)[0]
        else:
            values = self._real(rows[:, self.used])
        return values.reshape(x.shape[:-1])

    def gradient(self, x: Array) -> Array:
        """∂g/∂x, shaped like x: exact for algebra, else the user's own or by differences."""
        rows = _rows(x)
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
        where = place(self._names, x[self.used])
        reason = self._runner.reason(x[self.used]) if self._runner else None
        return f"the limit state is undefined at {where}" + (f" ({reason})" if reason else "")

    @property
    def noise(self) -> float:
        """The absolute error of a value of g, as far as it is known. It is 0 for a clean model.

        It is measured with the first gradient by differences, or by `measure_noise`.
        """
        return 0.0 if self.is_algebraic else self.differences.noise.level

    def measure_noise(self, x: Array) -> float:
        """`noise`, measured beside the point x unless it is known. The first gradient would."""
        if not self.is_algebraic and self._user_gradient is None:
            self.differences.measure_at(x[self.used])
        return self.noise

    def seed(self, fresh: int) -> int:
        """The seed of a run for which the user gave none. A cache keeps the first that it gets."""
        return self._cache.seed(fresh) if self._cache else fresh

    def details(self) -> dict[str, Any]:
        """Plain data on how the calls went. What did not happen is left out."""
        runner, facts = self._runner, dict[str, Any]()
        if runner and runner.shelf:
            facts["cache_hits"] = self.budget.reused
        if runner and runner.failures.count:
            facts |= {"failed_calls": runner.failures.count, "failures": runner.failures.listed}
        if self._user_gradient:
            facts["gradient_calls"] = self._user_gradient.calls
        return facts | ({"noise": self.noise} if self.noise else {})

    def close(self) -> None:
        """End the workers and release the cache. A later call takes them up again."""
        runner = self._runner
        if runner and runner.workers:
            runner.workers.close()
        if runner and runner.shelf and self._key:
            runner.shelf.finish(self._key.now())
        if self._cache:
            self._cache.close()

    @cached_property
    def _values(self) -> Kernel:
        return Kernel([self.graph], self.inputs)

    @cached_property
    def _slopes(self) -> Kernel:
        slopes = derivatives.gradient(self.graph)
        return Kernel([slopes.get(name, ZERO) for name in self.inputs], self.inputs)

    @cached_property
    def differences(self) -> Differences:
        transform, g = self._problem.transform, self._problem.limit_state
        space, random = transform.space, len(transform.random)
        direct = [space.index[name] for name in transform.imprecise_inputs]
        low, high = (ends[direct] for ends in space.box(0.0))
        medians = transform.to_x(np.zeros(random), space.center())[:random]
        unbounded = np.full(random, np.inf)
        region = Region(
            center=np.append(medians, low / 2 + high / 2)[self.used],
            spreads=transform.spreads[self.used],
            low=np.append(-unbounded, low)[self.used],
            high=np.append(unbounded, high)[self.used],
        )
        declared = g.noise if isinstance(g, BlackBox) else None
        return Differences(self._real, region, None if declared is None else float(declared))

    def _new_runner(self, box: BlackBox) -> Runner:
        taken = self._problem.arguments
        constants = {name: v for name, v in self._problem.constants.items() if name in taken}
        if isinstance(box.function, Launchable):
            box.function.check([*self._names, *constants])
        callee = Callee(box.function, self._names, constants, bool(box.vectorized))
        runner = Runner(callee, self.budget, self.warnings)
        if box.gradient is not None:
            self._user_gradient = UserGradient(box.gradient, taken, runner)
        if self._cache:
            self._key = key = ModelKey(box, callee, self._cache.path)
            runner.shelf = Shelf(self._cache, key.first, key.changed, self.budget, self.warnings)
            if key.unseen:
                self.warnings.append(
                    f"The limit state refers to objects of type {', '.join(key.unseen)}, whose "
                    "state the cache cannot see. If that changes, use a new cache."
                )
        return runner

    def _real(self, rows: Array) -> Array:
        assert self._runner is not None
        values = np.full(len(rows), np.nan)
        finite = np.isfinite(rows).all(axis=1)
        values[finite] = self._runner(rows[finite])
        return values

    def _real_gradient(self, rows: Array, wanted: list[int]) -> Array:
        if self._user_gradient:
            return self._user_gradient(rows)[:, wanted]
        slopes = self.differences.gradient(rows, wanted)
        if self.differences.is_central and not self._told_of_noise:
            self._told_of_noise = True
            self.notes.append(self.differences.noise.sentence())
        return slopes

    def _traced(self, callee: Callee) -> Node | None:
        """The function's algebra, if it has one that real calls confirm."""
        transform = self._problem.transform
        try:
            graph = trace(callee.function, self._names, callee.constants)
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
        except Stopped:
            return None  # out of time already, which the first call will report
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
        self._recent: deque[tuple[float, ...]] = deque(maxlen=24)

    def value(self, *args: Any) -> Any:
        rows, shape = _stacked(self._rounded_to_recent(args))
        return self._evaluator._real(rows).reshape(shape)

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        rows, shape = _stacked(self._rounded_to_recent(args))
        return self._evaluator._real_gradient(rows, list(wanted)).T.reshape(len(wanted), *shape)

    def _rounded_to_recent(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """One point comes by differently ordered arithmetic, and would be paid for twice."""
        if not all(isinstance(arg, float) for arg in args):
            return args
        for known in self._recent:
            if all(abs(a - b) <= 1e-13 * abs(b) for a, b in zip(args, known, strict=True)):
                return known
        self._recent.appendleft(args)
        return args


def _rows(x: Array) -> Array:
    return np.asarray(x, float).reshape(math.prod(x.shape[:-1]), x.shape[-1])


def _stacked(args: tuple[Any, ...]) -> tuple[Array, tuple[int, ...]]:
    if all(isinstance(arg, float) for arg in args):
        return np.array([args], float), ()
    grid = np.stack(np.broadcast_arrays(*args), axis=-1)
    return grid.reshape(-1, len(args)), grid.shape[:-1]

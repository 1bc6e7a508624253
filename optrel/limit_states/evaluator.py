"""One face for every kind of limit state, for the length of one run."""

import copy
import math
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, call, is_smooth, substitute, symbol
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped
from optrel.execution import threads
from optrel.execution.budget import Budget
from optrel.execution.cache import Cache
from optrel.execution.failures import place
from optrel.execution.workers import checked_workers, hire
from optrel.limit_states import timing
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.model import MarginCall, Model, central_point, typical_points
from optrel.limit_states.resolved import Algebra, Resolved
from optrel.limit_states.system import System
from optrel.limit_states.tracing import Untraceable, confirm, trace

_TRACE_CHECKS = 8
_OTHER_TRIES = 3  # points that may tell the modes, where the call at the medians fails


class Evaluator:
    """g at arrays x, whose last axis follows `inputs`. Every call is charged to the budget.

    With failure modes, g is the system's margin. `graph` is g in symbols that are named as the
    inputs, and each margin of a black box is an external call in it. Code that evaluates a graph
    of algebra itself reports its points through `count`.

    A black box tells its modes with its first value. Until there is one, `graph`, `modes`,
    `system` and `is_smooth` make a call at the inputs' medians.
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
        self._owner: Evaluator | None = None  # of the calls, if this is a view
        taken = set(problem.arguments)
        self.used = [i for i, name in enumerate(self.inputs) if name in taken]
        self._names = [self.inputs[i] for i in self.used]
        self._held: dict[str, float] = {}  # those of `_names` that are constants of a view
        self._system: System | None = None
        self._graphs: tuple[Node, dict[str, Node]] | None = None
        self._algebra = problem.formula
        g, workers = problem.limit_state, checked_workers(workers)
        self._cache = None if cache is None else Cache(cache)
        if problem.formula is None:
            self._model = Model(problem, self.used, budget, self._cache, self.notes, self.warnings)
            self._algebra = None if isinstance(g, BlackBox) else self._traced()
        self.is_algebraic = self._algebra is not None
        self._known_system()  # a system that does not fit the modes is refused before any work
        if not self.is_algebraic:
            runner = self._model.runner
            runner.employ(hire(runner.callee, workers))
            self.workers = runner.workers.count if runner.workers else 1
        # Whether thousands of points cost little. A vectorised black box may still be slow.
        self.is_vectorized = self.is_algebraic or (isinstance(g, BlackBox) and g.vectorized)

    def __call__(self, x: Array) -> Array:
        """g, which is NaN where it, or any mode of the system, is undefined."""
        rows = _rows(x)
        if self.is_algebraic:
            self.budget.charge(len(rows))
            values = self._values.batch(rows.T)[0]
        else:
            values = self._real(self._arguments(rows))
        return values.reshape(x.shape[:-1])

    def margins(self, x: Array) -> Array:
        """The margin of each of `modes` along the last axis, or g alone where there are none."""
        rows = _rows(x)
        if self.is_algebraic:
            self.budget.charge(len(rows))
            values = self._margins.batch(rows.T).T
        else:
            values = self._model.margins(self._arguments(rows))
            if system := self._learnt_system():
                values = np.broadcast_to(values, (len(rows), system.width))[:, system.columns]
        return values.reshape(*x.shape[:-1], values.shape[1])

    def gradient(self, x: Array) -> Array:
        """∂g/∂x, shaped like x: exact for algebra, else the user's own or by differences."""
        rows = _rows(x)
        if self.is_algebraic:
            self.budget.charge(len(rows))
            return self._slopes.batch(rows.T).T.reshape(x.shape)
        slopes = np.zeros(rows.shape)
        wanted = [self._names.index(self.inputs[i]) for i in self.used]
        slopes[:, self.used] = self._real_gradient(self._arguments(rows), wanted)
        return slopes.reshape(x.shape)

    @property
    def graph(self) -> Node:
        return self._built()[0]

    @property
    def modes(self) -> dict[str, Node]:
        """The graph of each mode that the system depends on. It is empty where none has a name."""
        return dict(self._built()[1])

    @property
    def system(self) -> Node | None:
        """g in symbols that are named as the modes, or None without modes."""
        system = self._learnt_system()
        return system.graph if system else None

    @property
    def is_smooth(self) -> bool:
        return is_smooth(self.graph)

    def count(self, points: int) -> None:
        """Charge points at which a graph that holds g was evaluated. A black box counts itself."""
        if self.is_algebraic:
            self.budget.charge(points)
        else:
            self.budget.require()

    def undefined_at(self, x: Array) -> str:
        """A sentence that names a point at which g has no value, and the cause if one is known."""
        where = place(self._names, self._arguments(x))
        reason = None if self._problem.formula else self._model.runner.reason(self._arguments(x))
        if not reason and self._known_system() and self.modes:
            with suppress(Stopped, BoundFailed):
                missing = np.array(list(self.modes))[~np.isfinite(self.margins(x))]
                reason = f"the mode '{missing[0]}' has no value" if missing.size else None
        return f"the limit state is undefined at {where}" + (f" ({reason})" if reason else "")

    @property
    def noises(self) -> Array:
        """The absolute error of each column of `margins`, as far as it is known.

        It is measured with the first gradient by differences, or by `measure_noise`.
        """
        system = self._known_system()
        levels = [0.0] if self.is_algebraic else [n.level for n in self._model.differences.noises]
        return np.broadcast_to(levels, system.width)[system.columns] if system else np.array(levels)

    @property
    def noise(self) -> float:
        """The least of `noises`, since another mode's may be in other units. 0 is a clean model."""
        return 0.0 if self.is_algebraic else float(self.noises.min())

    def measure_noise(self, x: Array) -> float:
        """`noise`, measured beside the point x unless it is known. The first gradient would."""
        if not self.is_algebraic and self._model.user_gradient is None:
            self._model.differences.measure_at(self._arguments(x))
        return self.noise

    def seconds_a_call(self) -> float:
        """What one point costs, from at most three real calls. It is 0 for algebra.

        The number of workers has no effect on it, and a cache gives a later run the same figure.
        """
        return 0.0 if self.is_algebraic else (self._owner or self)._seconds

    def single_threaded(self) -> AbstractContextManager[None]:
        """A block in which our own algebra has one BLAS thread. The model keeps the user's."""
        return threads.single_threaded()

    def seed(self, fresh: int) -> int:
        """The seed of a run for which the user gave none. A cache keeps the first that it gets."""
        return self._cache.seed(fresh) if self._cache else fresh

    def details(self) -> dict[str, Any]:
        """Plain data on how the calls went. What did not happen is left out."""
        facts = {} if self._problem.formula else self._model.details()
        return facts | ({"noise": self.noise} if self.noise else {})

    def view(self, problem: Resolved) -> "Evaluator":
        """A black box with this one's calls, for a problem that may hold some inputs constant."""
        other = copy.copy(self)
        for name, kind in vars(Evaluator).items():
            if isinstance(kind, cached_property):
                vars(other).pop(name, None)
        other._problem, other._system, other._graphs, other._owner = problem, None, None, self
        other.inputs = inputs = problem.transform.inputs
        other.used = [i for i, name in enumerate(inputs) if name in self._names]
        other._held = {name: problem.constants[name] for name in self._names if name not in inputs}
        return other

    def close(self) -> None:
        """End the workers and release the cache. A later call takes them up again."""
        if self._owner:  # they are the owner's
            return
        if self._problem.formula is None:
            self._model.close()
        if self._cache:
            self._cache.close()

    @cached_property
    def _seconds(self) -> float:
        return timing.seconds_a_call(self._model.runner, self._problem.transform, self.used)

    @cached_property
    def _values(self) -> Kernel:
        return Kernel([self.graph], self.inputs)

    @cached_property
    def _margins(self) -> Kernel:
        return Kernel([*self.modes.values()] or [self.graph], self.inputs)

    @cached_property
    def _slopes(self) -> Kernel:
        slopes = derivatives.gradient(self.graph)
        return Kernel([slopes.get(name, ZERO) for name in self.inputs], self.inputs)

    def _arguments(self, x: Array) -> Array:
        """What the model is called with, along the last axis."""
        if not self._held:
            return x[..., self.used]
        columns = {self.inputs[i]: x[..., i] for i in self.used} | self._held
        return np.stack(np.broadcast_arrays(*(columns[name] for name in self._names)), axis=-1)

    def _call(self, function: MarginCall) -> Node:
        return call(function, (self._held.get(name, symbol(name)) for name in self._names))

    def _known_system(self) -> System | None:
        """None while a black box has given no value."""
        if self._system is None:
            modes = self._algebra.modes if self._algebra else self._model.runner.modes
            if modes is not None:
                self._system = System(self._problem.system, modes)
                self.warnings += self._system.omissions()
        return self._system

    def _learnt_system(self) -> System | None:
        """None only if no call can be made, or none gives a value. The next one reports why."""
        if self._known_system() is None:
            transform = self._problem.transform
            with suppress(Stopped, BoundFailed):
                for x in (central_point(transform), *typical_points(transform, _OTHER_TRIES)):
                    self._model.margins(self._arguments(x[None]))
                    if self._known_system():
                        break
        return self._system

    def _built(self) -> tuple[Node, dict[str, Node]]:
        if self._graphs is None:
            system = self._learnt_system()
            if system is None:
                return self._whole_call, {}
            if self._algebra:
                graphs = [self._algebra.graphs[column] for column in system.columns]
            else:
                graphs = (
                    [*map(self._mode_call, system.columns)] if system.graph else [self._whole_call]
                )
            modes = dict(zip(system.modes, graphs, strict=False))
            self._graphs = substitute(system.graph, modes) if system.graph else graphs[0], modes
        return self._graphs

    @cached_property
    def _whole_call(self) -> Node:
        function = MarginCall("black_box", self._model, self._real, self._real_gradient)
        return self._call(function)

    def _mode_call(self, column: int) -> Node:
        function = MarginCall(
            f"black_box_{column}",
            self._model,
            lambda rows: self._model.margins(rows)[:, column],
            lambda rows, wanted: self._model.jacobian(rows, wanted)[:, column],
        )
        return self._call(function)

    def _real(self, rows: Array) -> Array:
        margins = self._model.margins(rows)
        system = self._known_system()
        return system.margin(margins) if system else margins[:, 0]

    def _real_gradient(self, rows: Array, wanted: list[int]) -> Array:
        system = self._known_system()
        if system is None or system.graph:
            margins, system = self._model.margins(rows), self._known_system()
        jacobian = self._model.jacobian(rows, wanted)
        return system.gradient(margins, jacobian) if system and system.graph else jacobian[:, 0]

    def _traced(self) -> Algebra | None:
        """The function's algebra, if it has one that real calls confirm."""
        runner = self._model.runner
        try:
            algebra = trace(runner.callee)
            if self.budget.calls_left < _TRACE_CHECKS:
                raise Untraceable("max_calls leaves no room to check its trace")
            rows = typical_points(self._problem.transform, _TRACE_CHECKS)[:, self.used]
            with np.errstate(all="ignore"):
                real = self._model.margins(rows)
            confirm(algebra, self._names, rows, real, runner.modes)
        except Stopped:
            return None  # out of time already, which the first call will report
        except Untraceable as reason:
            self.notes.append(f"The limit state is treated as a black box, because {reason}.")
            return None
        return algebra


def _rows(x: Array) -> Array:
    return np.asarray(x, float).reshape(math.prod(x.shape[:-1]), x.shape[-1])

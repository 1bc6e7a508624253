"""The user's function or program in one run: its margins, and their derivatives."""

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra.external import External
from optrel.arrays import Array
from optrel.execution.budget import Budget
from optrel.execution.cache import Cache, Shelf
from optrel.execution.callee import Callee, Launchable
from optrel.execution.runner import Runner
from optrel.inputs.transform import Transform
from optrel.limit_states.binding import declared_modes
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.differences import Differences, Region
from optrel.limit_states.gradients import UserGradient
from optrel.limit_states.model_key import ModelKey
from optrel.limit_states.resolved import Resolved

_RECENT = 24  # points to which a new one is rounded
_ROUNDING = 1e-13


class Model:
    """Real calls at rows of the inputs in the columns `used`. One call gives every mode."""

    def __init__(
        self,
        problem: Resolved,
        used: list[int],
        budget: Budget,
        cache: Cache | None,
        notes: list[str],
        warnings: list[str],
    ) -> None:
        g, taken = problem.limit_state, problem.arguments
        self.box = box = g if isinstance(g, BlackBox) else BlackBox(g)  # type: ignore[arg-type]
        self._transform, self._used, self._notes = problem.transform, used, notes
        names = [problem.transform.inputs[i] for i in used]
        constants = {name: value for name, value in problem.constants.items() if name in taken}
        if isinstance(box.function, Launchable):
            box.function.check([*names, *constants])
        callee = Callee(box.function, names, constants, bool(box.vectorized), problem.vectors)
        self.runner = runner = Runner(callee, budget, warnings, declared_modes(box))
        self.user_gradient = box.gradient and UserGradient(box.gradient, taken, runner)
        self._key = key = cache and ModelKey(box, callee, cache.path)
        if cache and key:
            runner.shelf = Shelf(cache, key.first, key.changed, budget, warnings)
            if key.unseen:
                warnings.append(
                    f"The limit state refers to objects of type {', '.join(key.unseen)}, whose "
                    "state the cache cannot see. If that changes, use a new cache."
                )
        self._told_of_noise = False
        self._recent: deque[tuple[float, ...]] = deque(maxlen=_RECENT)
        self._latest: dict[str, tuple[Array, Any, Array]] = {}

    def margins(self, rows: Array) -> Array:
        """The margins, of shape (rows, modes). They are NaN where the call failed."""
        return self._shared("margins", rows, None, self._margins)

    def jacobian(self, rows: Array, wanted: list[int]) -> Array:
        """The derivatives in the `wanted` columns, of shape (rows, modes, wanted)."""
        return self._shared("jacobian", rows, wanted, lambda rows: self._jacobian(rows, wanted))

    @cached_property
    def differences(self) -> Differences:
        declared = None if self.box.noise is None else float(self.box.noise)
        return Differences(self.margins, _region(self._transform, self._used), declared)

    def rounded_to_recent(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """One point comes by differently ordered arithmetic, and would be paid for twice."""
        if not all(isinstance(arg, float) for arg in args):
            return args
        for known in self._recent:
            if all(abs(a - b) <= _ROUNDING * abs(b) for a, b in zip(args, known, strict=True)):
                return known
        self._recent.appendleft(args)
        return args

    def details(self) -> dict[str, Any]:
        """Plain data on how the calls went. What did not happen is left out."""
        runner, facts = self.runner, dict[str, Any]()
        if runner.shelf:
            facts["cache_hits"] = runner.budget.reused
        if runner.failures.count:
            facts |= {"failed_calls": runner.failures.count, "failures": runner.failures.listed}
        if self.user_gradient:
            facts["gradient_calls"] = self.user_gradient.calls
        return facts

    def close(self) -> None:
        if self.runner.workers:
            self.runner.workers.close()
        if self.runner.shelf and self._key:
            self.runner.shelf.finish(self._key.now())

    def _shared(self, what: str, rows: Array, key: Any, compute: Callable[[Array], Array]) -> Array:
        """The modes ask in turn for one batch, which may be too large for the runner to keep."""
        latest = self._latest.get(what)
        if latest and latest[1] == key and np.array_equal(latest[0], rows, equal_nan=True):
            return latest[2].copy()
        found = compute(rows)
        if self.runner.modes:
            self._latest[what] = rows.copy(), key, found.copy()
        return found

    def _margins(self, rows: Array) -> Array:
        finite = np.isfinite(rows).all(axis=1)
        if finite.all():
            return self.runner(rows)
        found = self.runner(rows[finite])
        values = np.full((len(rows), found.shape[1]), np.nan)
        values[finite] = found
        return values

    def _jacobian(self, rows: Array, wanted: list[int]) -> Array:
        if self.user_gradient:
            if self.runner.modes is None:  # how to read its result depends on them
                self.margins(rows)
            return self.user_gradient(rows)[:, :, wanted]
        differences = self.differences
        slopes = differences.jacobian(rows, wanted)
        if differences.is_central and not self._told_of_noise:
            self._told_of_noise = True
            self._notes.append(differences.noisiest.sentence())
        return slopes


class MarginCall(External):
    """One margin of a black box inside a graph. Its arguments are the inputs that g takes.

    `values` and `slopes` give that margin, and its derivatives in some columns, at rows.
    """

    pure = False

    def __init__(
        self,
        name: str,
        model: Model,
        values: Callable[[Array], Array],
        slopes: Callable[[Array, list[int]], Array],
    ) -> None:
        self.name, self._model, self._values, self._slopes = name, model, values, slopes

    def value(self, *args: Any) -> Any:
        rows, shape = _stacked(self._model.rounded_to_recent(args))
        return self._values(rows).reshape(shape)

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        rows, shape = _stacked(self._model.rounded_to_recent(args))
        return self._slopes(rows, list(wanted)).T.reshape(len(wanted), *shape)


def typical_points(transform: Transform, count: int) -> Array:
    """The same rows of x in every run: from the medians to three deviations out, all over θ."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=(count, len(transform.random))) * np.linspace(0, 3, count)[:, None]
    return transform.to_x(u, transform.space.sample(0, count, rng))


def central_point(transform: Transform) -> Array:
    """The inputs' medians, at the centre of θ."""
    return transform.to_x(np.zeros(len(transform.random)), transform.space.center())


def _region(transform: Transform, used: list[int]) -> Region:
    space, random = transform.space, len(transform.random)
    direct = [space.index[name] for name in transform.imprecise_inputs]
    low, high = (ends[direct] for ends in space.box(0.0))
    unbounded = np.full(random, np.inf)
    return Region(
        center=np.append(central_point(transform)[:random], low / 2 + high / 2)[used],
        spreads=transform.spreads[used],
        low=np.append(-unbounded, low)[used],
        high=np.append(unbounded, high)[used],
    )


def _stacked(args: tuple[Any, ...]) -> tuple[Array, tuple[int, ...]]:
    if all(isinstance(arg, float) for arg in args):
        return np.array([args], float), ()
    grid = np.stack(np.broadcast_arrays(*args), axis=-1)
    return grid.reshape(-1, len(args)), grid.shape[:-1]

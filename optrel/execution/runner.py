"""Real calls of the user's function: never twice at one point, and each value kept at once."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, InputError
from optrel.execution.budget import Budget
from optrel.execution.cache import Kind, Shelf, block_key
from optrel.execution.callee import Callee, Failure, Launchable, Outcome
from optrel.execution.dispatch import Dispatcher
from optrel.execution.failures import Failures
from optrel.execution.threads import users_threads
from optrel.execution.workers import Workers

_REMEMBERED_BYTES = 100_000_000  # past this, calls are evidently cheap
_BULK = 2_000  # a vectorised batch of more points is not looked at point by point
_BLOCK = 50_000
_HOPELESS = 20  # failures, with never a value, after which the model is not called again
_RAISED = 1_000  # times that a vectorised model may raise while one batch is taken apart
_PARTS = 16
_TIMED = 16  # first calls, whose times are kept so that `timed` need not repeat them

Keeper = Callable[[range, Any, float], None]


class Timing(NamedTuple):
    """How long one real call took, where it was made."""

    seconds: float
    points: int
    imported: bool
    failed: bool


class Runner:
    """The margins at rows of inputs. Where a call fails they are NaN, and `reason` says why.

    There is a column for each of `modes`, or one where that is empty. It is None until it is known.
    """

    def __init__(
        self, callee: Callee, budget: Budget, warnings: list[str], modes: tuple[str, ...] | None
    ) -> None:
        self.callee, self.budget, self.warnings, self.modes = callee, budget, warnings, modes
        self.shelf: Shelf | None = None
        self.workers: Workers | None = None
        self.failures = Failures(callee.names, warnings)
        self.has_worked = False
        self.dispatcher = Dispatcher(callee, budget, None, singly=True)
        self._known: dict[bytes, list[float] | None] = {}
        self._reasons: dict[bytes, str] = {}
        self._timings: dict[bytes, Timing] = {}
        self._is_timing = False

    @property
    def width(self) -> int:
        return len(self.modes or ()) or 1

    @property
    def _room(self) -> int:
        return _REMEMBERED_BYTES // (176 + 8 * len(self.callee.names) + 32 * self.width)

    def employ(self, workers: Workers | None) -> None:
        """From now on, let these workers make the calls."""
        self.workers = workers
        singly = self.shelf is not None
        self.dispatcher = Dispatcher(self.callee, self.budget, workers, singly=singly)

    def __call__(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, float) + 0.0  # so that −0 and 0 are one point
        if self.callee.vectorized and len(x) > _BULK:
            return self._in_blocks(x)
        keys = [row.tobytes() for row in x]
        values = {key: self._known[key] for key in keys if key in self._known}
        fresh = {key: i for i, key in enumerate(keys) if key not in values}
        if fresh and self.shelf:
            for key, stored in self.shelf.fetch(Kind.POINT, dict.fromkeys(fresh, 1)).items():
                values[key] = self._restored(stored, 1)[0].tolist()
                self._remember([(key, values[key])])
                del fresh[key]
        if fresh:
            values.update(self._by_point(x[list(fresh.values())], list(fresh)))
        undefined = [np.nan] * self.width
        rows = [values.get(key) or undefined for key in keys]
        return np.array(rows, float).reshape(len(keys), self.width)

    def timed(self, x: Array) -> Timing | None:
        """The time of one call for all these rows. Values from a cache have none."""
        self._is_timing = True
        try:
            self(x)
        finally:
            self._is_timing = False
        times = (self._timings.pop(row.tobytes(), None) for row in x + 0.0)
        return next(filter(None, times), None)

    def note_time(self, row: Array, points: int, outcome: Outcome) -> None:
        """Keep the time of a call that began with this row, if `timed` may want it."""
        if (self._is_timing or len(self._timings) < _TIMED) and outcome.seconds < math.inf:
            failed = isinstance(outcome.result, Failure)
            self._timings[row.tobytes()] = Timing(outcome.seconds, points, outcome.imported, failed)

    def reason(self, x: Array) -> str | None:
        """Why the call at this point failed, if it did."""
        return self._reasons.get((np.asarray(x, float) + 0.0).tobytes())

    def fail(self, row: Array, failure: Failure) -> None:
        """Hold a point to be undefined for the rest of this run. A cache never hears of it."""
        self._remember([(row.tobytes(), None)])
        if len(self._reasons) < self._room:
            self._reasons[row.tobytes()] = str(failure)

    def refusal(self) -> str | None:
        """Why the model is not called again, once it has shown itself to be broken."""
        if self.has_worked or self.failures.count < _HOPELESS:
            return None
        return f"every call of the limit state failed, first {self.failures.first}"

    def accept(self, outcome: Outcome) -> Any:
        """The rows of a call that gave values, in the order of `modes`."""
        if not self.has_worked:
            recorded = self.shelf.modes(outcome.modes) if self.shelf else outcome.modes
            self.modes, self.has_worked = recorded if self.modes is None else self.modes, True
        if outcome.modes == self.modes:
            return outcome.result
        if sorted(outcome.modes) != sorted(self.modes or ()):
            raise _changed(self.modes or (), outcome.modes)
        return np.asarray(outcome.result)[:, [*map(outcome.modes.index, self.modes or ())]]

    def _restored(self, stored: Array, count: int) -> Array:
        """The rows of `count` points that a cache holds."""
        if self.modes is None and self.shelf:
            self.modes = self.shelf.modes()
        self.has_worked = True
        if stored.size != count * self.width:
            raise _changed((), self.modes or ())
        return stored.reshape(count, self.width)

    def _remember(self, entries: Iterable[tuple[bytes, list[float] | None]]) -> None:
        if len(self._known) < self._room:
            self._known.update(entries)

    def _by_point(self, x: Array, keys: list[bytes]) -> dict[bytes, list[float]]:
        values: dict[bytes, list[float]] = {}

        def keep(piece: range, rows: Any, seconds: float) -> None:
            rows = rows if isinstance(rows, list) else rows.tolist()
            found = list(zip(keys[piece.start : piece.stop], rows, strict=True))
            values.update(found)
            self._remember(found)
            if self.shelf:
                self.shelf.store(Kind.POINT, found, seconds)

        shares = self.workers.count if self.workers and not self._is_timing else 1
        pieces = _divided(range(len(x)), shares if self.callee.vectorized else len(x))
        _Batch(self, x, keep).run(pieces)
        return values

    def _in_blocks(self, x: Array) -> Array:
        # The blocks do not depend on the number of workers, so neither do the cache's keys.
        count = max(-(-len(x) // _BLOCK), _PARTS if self.shelf or self.workers else 1)
        blocks = _divided(range(len(x)), count)
        found: dict[range, Array] = {}
        keys = {b: block_key(x[b.start : b.stop]) for b in blocks} if self.shelf else {}
        if self.shelf:
            stored = self.shelf.fetch(Kind.BLOCK, {key: len(b) for b, key in keys.items()})
            found = {
                b: self._restored(stored[keys[b]], len(b)) for b in blocks if keys[b] in stored
            }

        def keep(piece: range, rows: Any, seconds: float) -> None:
            found[piece] = rows
            if self.shelf and piece in keys:
                self.shelf.store(Kind.BLOCK, [(keys[piece], rows)], seconds)

        if missing := [block for block in blocks if block not in found]:
            _Batch(self, x, keep).run(missing)
        values = np.full((len(x), self.width), np.nan)
        for piece, rows in found.items():
            values[piece.start : piece.stop] = rows
        return values


class _Batch:
    """The calls for one array of new points, with what follows when some of them fail."""

    def __init__(self, runner: Runner, x: Array, keep: Keeper) -> None:
        self.runner, self.x, self.keep = runner, x, keep
        self.attempts: Counter[range] = Counter()
        self.raised = 0
        self.refusal: str | None = None

    def run(self, pieces: list[range]) -> None:
        runner = self.runner
        if refusal := runner.refusal():
            raise BoundFailed(refusal)
        runner.budget.require(sum(map(len, pieces)))
        self.pieces = deque(pieces)
        with users_threads():
            runner.dispatcher.run(self.x, self.pieces, self._receive)
        if self.refusal:
            raise BoundFailed(self.refusal)

    def _receive(self, piece: range, outcome: Outcome) -> None:
        self.runner.note_time(self.x[piece.start], len(piece), outcome)
        if isinstance(outcome.result, Failure):
            self._failed(piece, outcome.result)
        else:
            self.keep(piece, self.runner.accept(outcome), outcome.seconds)

    def _failed(self, piece: range, failure: Failure) -> None:
        runner = self.runner
        self.attempts[piece] += 1
        function = runner.callee.function
        retries = function.retries if isinstance(function, Launchable) else 0
        again = self.attempts[piece] <= max(retries, int(failure.lost))
        if again or len(piece) == 1:
            runner.failures.add(self.x[piece.start], failure, retried=again)
        if again:
            self.pieces.append(piece)
        elif len(piece) == 1:
            runner.fail(self.x[piece.start], failure)
        else:
            self._take_apart(piece, failure)
        self.raised += runner.callee.vectorized
        if self.raised == _RAISED:
            self.refusal = f"the vectorised limit state fails for too many points: {failure}"
        self.refusal = self.refusal or runner.refusal()
        if self.refusal:
            self.pieces.clear()

    def _take_apart(self, piece: range, failure: Failure) -> None:
        """One bad point must not spoil its batch. Depth first, so a broken model shows soon."""
        self.pieces.extendleft(reversed(_divided(piece, _PARTS)))
        start = "The vectorised limit state failed for a whole batch"
        if not any(warning.startswith(start) for warning in self.runner.warnings):
            self.runner.warnings.append(
                f"{start}, which was called again in parts: {failure}. "
                "It costs fewer calls to return NaN where g is undefined."
            )


def _changed(before: Sequence[str], after: Sequence[str]) -> InputError:
    first, then = (", ".join(names[:30]) or "one number" for names in (before, after))
    return InputError(
        f"the modes of limit_state changed between calls, from ({first}) to ({then}). "
        "Return every mode from every call, with NaN for one that has no value."
    )


def _divided(rows: range, count: int) -> list[range]:
    count = min(count, len(rows))
    return [rows[a:b] for a, b in pairwise(len(rows) * i // count for i in range(count + 1))]

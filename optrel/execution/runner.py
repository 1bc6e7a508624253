"""Real calls of the user's function: never twice at one point, and each value kept at once."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.execution.budget import Budget
from optrel.execution.cache import Kind, Shelf, block_key
from optrel.execution.callee import Callee, Failure, Launchable, Outcome
from optrel.execution.dispatch import Dispatcher
from optrel.execution.failures import Failures
from optrel.execution.workers import Workers

_REMEMBERED_BYTES = 100_000_000  # past this, calls are evidently cheap
_BULK = 2_000  # a vectorised batch of more points is not looked at point by point
_BLOCK = 50_000
_HOPELESS = 20  # failures, with never a value, after which the model is not called again
_RAISED = 1_000  # times that a vectorised model may raise while one batch is taken apart
_PARTS = 16

Keeper = Callable[[range, Array | float, float], None]


class Runner:
    """g at rows of inputs. Where a call fails the value is NaN, and `reason` says why."""

    def __init__(self, callee: Callee, budget: Budget, warnings: list[str]) -> None:
        self.callee, self.budget, self.warnings = callee, budget, warnings
        self.shelf: Shelf | None = None
        self.workers: Workers | None = None
        self.failures = Failures(callee.names, warnings)
        self.has_worked = False
        self.dispatcher = Dispatcher(callee, budget, None, singly=True)
        self._known: dict[bytes, float] = {}
        self._reasons: dict[bytes, str] = {}
        self._room = _REMEMBERED_BYTES // (120 + 8 * len(callee.names))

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
                values[key] = float(stored[0])
                self._remember([(key, values[key])])
                self.has_worked = True
                del fresh[key]
        if fresh:
            results = self._by_point(x[list(fresh.values())], list(fresh))
            values.update(zip(fresh, results.tolist(), strict=True))
        return np.array([values[key] for key in keys], float)

    def reason(self, x: Array) -> str | None:
        """Why the call at this point failed, if it did."""
        return self._reasons.get((np.asarray(x, float) + 0.0).tobytes())

    def fail(self, row: Array, failure: Failure) -> None:
        """Hold a point to be undefined for the rest of this run. A cache never hears of it."""
        self._remember([(row.tobytes(), math.nan)])
        if len(self._reasons) < self._room:
            self._reasons[row.tobytes()] = str(failure)

    def refusal(self) -> str | None:
        """Why the model is not called again, once it has shown itself to be broken."""
        if self.has_worked or self.failures.count < _HOPELESS:
            return None
        return f"every call of the limit state failed, first {self.failures.first}"

    def _remember(self, entries: Iterable[tuple[bytes, float]]) -> None:
        if len(self._known) < self._room:
            self._known.update(entries)

    def _by_point(self, x: Array, keys: list[bytes]) -> Array:
        def keep(piece: range, values: Array | float, seconds: float) -> None:
            own = keys[piece.start : piece.stop]
            found = [values] if isinstance(values, float) else values.tolist()
            self._remember(zip(own, found, strict=True))
            if self.shelf:
                self.shelf.store(Kind.POINT, zip(own, found, strict=True), seconds)

        shares = self.workers.count if self.workers else 1
        pieces = _divided(range(len(x)), shares if self.callee.vectorized else len(x))
        return _Batch(self, x, keep).run(pieces, np.full(len(x), np.nan))

    def _in_blocks(self, x: Array) -> Array:
        # The blocks do not depend on the number of workers, so neither do the cache's keys.
        count = max(-(-len(x) // _BLOCK), _PARTS if self.shelf or self.workers else 1)
        blocks = _divided(range(len(x)), count)
        values = np.full(len(x), np.nan)
        keys = {b: block_key(x[b.start : b.stop]) for b in blocks} if self.shelf else {}
        if self.shelf:
            stored = self.shelf.fetch(Kind.BLOCK, {key: len(b) for b, key in keys.items()})
            for block in blocks:
                if keys[block] in stored:
                    values[block.start : block.stop] = stored[keys[block]]
                    self.has_worked = True
            blocks = [block for block in blocks if keys[block] not in stored]

        def keep(piece: range, found: Array | float, seconds: float) -> None:
            if self.shelf and piece in keys:
                self.shelf.store(Kind.BLOCK, [(keys[piece], found)], seconds)

        return _Batch(self, x, keep).run(blocks, values) if blocks else values


class _Batch:
    """The calls for one array of new points, with what follows when some of them fail."""

    def __init__(self, runner: Runner, x: Array, keep: Keeper) -> None:
        self.runner, self.x, self.keep = runner, x, keep
        self.attempts: Counter[range] = Counter()
        self.raised = 0
        self.refusal: str | None = None

    def run(self, pieces: list[range], values: Array) -> Array:
        runner = self.runner
        if refusal := runner.refusal():
            raise BoundFailed(refusal)
        runner.budget.require(sum(map(len, pieces)))
        self.pieces, self.values = deque(pieces), values
        runner.dispatcher.run(self.x, self.pieces, self._receive)
        if self.refusal:
            raise BoundFailed(self.refusal)
        return values

    def _receive(self, piece: range, outcome: Outcome) -> None:
        if isinstance(outcome.result, Failure):
            self._failed(piece, outcome.result)
            return
        self.runner.has_worked = True
        self.values[piece.start : piece.stop] = outcome.result
        self.keep(piece, outcome.result, outcome.seconds)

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


def _divided(rows: range, count: int) -> list[range]:
    count = min(count, len(rows))
    return [rows[a:b] for a, b in pairwise(len(rows) * i // count for i in range(count + 1))]

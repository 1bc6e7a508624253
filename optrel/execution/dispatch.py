"""Calls made here or by workers, each charged to the budget as it goes out."""

import math
import queue
from collections import deque
from collections.abc import Callable

from optrel.arrays import Array
from optrel.errors import InputError, Stopped
from optrel.execution.budget import Budget
from optrel.execution.callee import CallAbandoned, Callee, Failure, Outcome
from optrel.execution.workers import Task, Workers

_TASK_SECONDS = 0.02  # quicker calls travel together, or their postage would outweigh them
_TASK_CALLS = 500

Receiver = Callable[[range, Outcome], None]


class Dispatcher:
    """Works through a queue of pieces. A piece is the rows of x that make one call.

    Each outcome goes to the receiver as soon as it is there, and the receiver may change the
    queue. With `singly`, no outcome waits for another.
    """

    def __init__(
        self, callee: Callee, budget: Budget, workers: Workers | None, *, singly: bool
    ) -> None:
        self.callee, self.budget, self.workers = callee, budget, workers
        self._singly = singly or callee.vectorized
        self._seconds = math.inf  # of a call, lately

    def run(self, x: Array, pieces: deque[range], receive: Receiver) -> None:
        try:
            if self.workers:
                self._spread(self.workers, x, pieces, receive)
                return
            while pieces:
                piece = pieces.popleft()
                self.budget.charge(len(piece))
                receive(piece, self.callee.call(self._point(x, piece), self._is_late))
        except CallAbandoned:
            raise self.budget.out_of_time() from None

    def _is_late(self) -> bool:
        return self.budget.seconds_left <= 0

    def _point(self, x: Array, piece: range) -> Array | list[float]:
        return x[piece.start : piece.stop] if self.callee.vectorized else x[piece.start].tolist()

    def _spread(self, workers: Workers, x: Array, pieces: deque[range], receive: Receiver) -> None:
        out: dict[Task, list[range]] = {}
        finished: queue.SimpleQueue[Task] = queue.SimpleQueue()
        try:
            while pieces or out:
                # Short of calls, those that are paid for are still collected.
                room = pieces and (not out or len(pieces[0]) <= self.budget.calls_left)
                if room and len(out) < workers.window and finished.empty():
                    group = self._group(pieces, workers.count)
                    task = self._submit(workers, x, group)
                    out[task] = group
                    task.add_done_callback(finished.put)
                    continue
                task = self._next(finished)
                group = out.pop(task)
                for piece, outcome in zip(group, self._outcomes(workers, task, group), strict=True):
                    self._seconds = outcome.seconds
                    receive(piece, outcome)
        except BaseException:
            self._abandon(workers, out, receive)
            raise

    def _group(self, pieces: deque[range], workers: int) -> list[range]:
        affordable = _TASK_SECONDS / max(self._seconds, 1e-9)
        size = min(affordable, _TASK_CALLS, len(pieces) / (2 * workers), self.budget.calls_left)
        return [pieces.popleft() for _ in range(1 if self._singly else max(1, int(size)))]

    def _submit(self, workers: Workers, x: Array, group: list[range]) -> Task:
        count = sum(map(len, group))
        self.budget.charge(count)
        try:
            return workers.submit([self._point(x, p) for p in group], self.budget.seconds_left)
        except Stopped:
            self.budget.refund(count)
            raise

    def _next(self, finished: queue.SimpleQueue[Task]) -> Task:
        while True:
            try:
                return finished.get(timeout=min(max(self.budget.seconds_left, 0), 0.5))
            except queue.Empty:
                self.budget.require()

    def _abandon(self, workers: Workers, out: dict[Task, list[range]], receive: Receiver) -> None:
        """Keep what has come back, and end the rest."""
        arrived = [task for task in out if task.done()]
        for task in workers.cancel([task for task in out if task not in arrived]):
            self.budget.refund(sum(map(len, out[task])))
        workers.close()
        for task in arrived:
            if not task.cancelled() and task.exception() is None:
                for piece, outcome in zip(out[task], task.result(), strict=True):
                    receive(piece, outcome)

    def _outcomes(self, workers: Workers, task: Task, group: list[range]) -> list[Outcome]:
        try:
            return task.result()
        except (InputError, CallAbandoned):
            raise
        except Exception as error:
            workers.check()
            self._singly = True  # or a call that kills its worker would take others along again
            reason = f"its worker died ({str(error) or type(error).__name__:.300})"
            return [Outcome(Failure(reason, lost=True), math.inf)] * len(group)

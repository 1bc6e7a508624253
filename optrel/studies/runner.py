"""Runs in worker processes, which can be ended when one hangs."""

import queue
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

from optrel.errors import InputError
from optrel.execution.budget import now
from optrel.execution.callee import CallAbandoned
from optrel.execution.local_pool import LocalPool, WorkerDied
from optrel.studies.trial import Record, Trial

_LATE_IMPORTS = {"ga": "pygad", "ipopt": "cyipopt", "scip": "pyscipopt"}


class _Work:
    """What a worker holds. It is called as a pool calls a limit state."""

    function = None

    def __init__(self, trials: Sequence[Trial]) -> None:
        self.trials = trials

    def __call__(self, places: Sequence[int], seconds: float) -> list[Record]:
        if not places:
            self._warm_up()
        return [self.trials[place].perform() for place in places]

    def _warm_up(self) -> None:
        """Import now, so that the first run of a back-end is not charged with it."""
        for trial in {(t.case.quantity, t.contender): t for t in self.trials}.values():
            name = trial.solver if isinstance(trial.solver, str) else trial.solver.name
            with suppress(InputError, ImportError):
                trial.method._formulation(trial.case)
                for back_end, module in _LATE_IMPORTS.items():
                    if back_end in name:
                        import_module(module)


def perform_all(
    trials: Sequence[Trial], places: Sequence[int], workers: int
) -> Generator[tuple[int, Record], None, None]:
    """Each of `places` with its record, as they end. With no workers, in this process."""
    work = _Work(trials)
    if not workers:
        work([], 0)
        yield from ((place, trials[place].perform()) for place in places)
        return
    waiting, done = iter(places), queue.SimpleQueue[Any]()
    lanes = [_Lane(work, waiting, done) for _ in range(min(workers, len(places)))]
    try:
        for lane in lanes:
            lane.start()
        for _ in places:
            if isinstance(answer := done.get(), BaseException):
                raise answer
            yield answer
    finally:
        for lane in lanes:
            lane.stop()


class _Lane(threading.Thread):
    """One worker after another, each until it dies or is ended."""

    def __init__(self, work: _Work, waiting: Iterator[int], done: queue.SimpleQueue[Any]) -> None:
        super().__init__(daemon=True)
        self.work, self.waiting, self.done = work, waiting, done
        self.pool, self.is_warm = self._new_pool(), False
        self.is_over, self.lock = False, threading.Lock()

    def run(self) -> None:
        try:
            for place in self.waiting:
                self.done.put((place, self._perform(place)))
        except Exception as error:
            self.done.put(error)

    def stop(self) -> None:
        with self.lock:
            self.is_over = True
            self.pool.kill()
        if self.ident is not None:
            self.join()
        self.pool.close()

    def _perform(self, place: int) -> Record:
        if not self.is_warm:
            try:
                self.pool([], 0)
            except WorkerDied as death:
                raise InputError(f"a worker ended as it loaded the study ({death})") from None
            except InputError as error:
                raise InputError(f"{error}".replace("limit_state", "the study")) from None
            self.is_warm = True
        # A run that heeds its time limit needs a moment to report what it has.
        patience = 1.25 * self.work.trials[place].time_limit + 3
        timer = threading.Timer(min(patience, threading.TIMEOUT_MAX), self.pool.kill)
        began, record = now(), None
        timer.start()
        try:
            record = self.pool([place], 0)[0]
        except (WorkerDied, CallAbandoned) as death:
            cause = str(death)
        finally:
            timer.cancel()
            timer.join()
        seconds = now() - began
        if record is None or seconds >= patience:
            self._renew()
        if isinstance(record, Record):
            return record
        if seconds >= patience:
            return Record("timed-out", f"ended by force after {seconds:.0f} s", seconds=seconds)
        return Record("crashed", f"its process ended ({cause})", seconds=seconds)

    def _renew(self) -> None:
        with self.lock:
            if self.is_over:
                raise CallAbandoned
            self.pool.kill()
            self.pool.close()
            self.pool, self.is_warm = self._new_pool(), False

    def _new_pool(self) -> LocalPool:
        try:
            return LocalPool(self.work)  # type: ignore[arg-type]
        except InputError:
            raise InputError(
                "a problem or a back-end of this study cannot be pickled, and so cannot go to a "
                "worker. With 0 workers, the study runs in this process."
            ) from None

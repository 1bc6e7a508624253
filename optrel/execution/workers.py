"""Where calls are made: in local processes, or in an executor of the user's."""

import threading
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from optrel.errors import InputError, Stopped, UnsupportedError
from optrel.execution.callee import Callee, Launchable, Outcome
from optrel.execution.local_pool import LocalPool, Processes
from optrel.execution.serialisation import PortableCallee
from optrel.inputs.numbers import is_number, whole

_MOST = 1_000  # local workers
_QUEUED = 256  # tasks handed at once to an executor that may be large, or may grow on demand
_CONNECT_SECONDS = 10

Task = Future[list[Outcome]]


class SharedWorkers:
    """Local workers that serve several runs, one after another."""

    def __init__(self, count: int) -> None:
        self.count, self.processes = count, Processes()


class Workers:
    """A number of local workers. They start with the first task, and again after `close`."""

    def __init__(self, callee: Callee, count: int, shared: Processes | None = None) -> None:
        self.callee = callee
        self._shared = shared
        self.count = count
        self.window = count  # how many tasks may be out at once
        self._threads: ThreadPoolExecutor | None = None
        self._pool: LocalPool | None = None
        self._cancelled = threading.Event()

    def submit(self, points: Sequence[Any], seconds: float) -> Task:
        if self._threads is None:
            # A command is a process already, and a thread will do to wait for it.
            if not isinstance(self.callee.function, Launchable):
                self._pool = LocalPool(self.callee, self._shared)
            self._threads = ThreadPoolExecutor(self.count, "optrel")
        if self._pool:
            return self._threads.submit(self._pool, points, seconds)
        return self._threads.submit(self.callee, points, seconds, self._cancelled)

    def cancel(self, tasks: list[Task]) -> list[Task]:
        """Withdraw these tasks, which come oldest first. Return those that never began."""
        return [task for task in tasks if task.cancel()]

    def check(self) -> None:
        """Raise InputError if the function itself is why a task was lost."""

    def close(self) -> None:
        """End the calls that are under way, as far as that can be done."""
        self._cancelled.set()
        if self._pool:
            self._pool.kill()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        if self._pool:
            self._pool.close()
        self._threads, self._pool, self._cancelled = None, None, threading.Event()


class _Borrowed(Workers):
    """An executor of the user's, which is never shut down."""

    def __init__(self, callee: Callee, executor: Executor) -> None:
        size = getattr(executor, "_max_workers", None)
        super().__init__(callee, size or max(1, _dask_threads(executor)))
        self.window = size or max(_QUEUED, 2 * self.count)
        self._executor = executor
        self._portable = PortableCallee(callee)

    def submit(self, points: Sequence[Any], seconds: float) -> Task:
        try:
            if isinstance(self._executor, ThreadPoolExecutor):
                return self._executor.submit(self.callee, points, seconds, self._cancelled)
            # Dask would answer a task that it has seen with the old result, even a failure.
            return self._executor.submit(self._portable, points, seconds, uuid.uuid4().hex)
        except Exception as error:
            self.check()
            raise Stopped(f"the workers take no more calls ({error})") from None

    def cancel(self, tasks: list[Task]) -> list[Task]:
        withdrawn = super().cancel(tasks)
        if not hasattr(self._executor, "_client"):
            return withdrawn
        # Dask lets a task be cancelled while it runs. Each of its threads is busy with one.
        return withdrawn[_dask_threads(self._executor) :]

    def check(self) -> None:
        if self._portable.error:
            raise self._portable.error from None


def checked_workers(workers: Any) -> int | Executor | SharedWorkers:
    """The `workers` option as a count or an executor."""
    if hasattr(workers, "get_executor"):  # a Dask client
        return workers.get_executor()
    if isinstance(workers, Executor | SharedWorkers):
        return workers
    if workers is not None and not is_number(workers):
        raise InputError(
            f"workers must be a number or a concurrent.futures.Executor, not {workers!r:.80}"
        )
    count = 1 if workers is None else whole("workers", workers)
    if count > _MOST:
        raise InputError(f"{count:,} workers pass the limit of {_MOST:,} on one machine")
    return count


@contextmanager
def shared_workers(workers: Any) -> Iterator[Any]:
    """The `workers` option for several runs in turn, so that local processes start only once."""
    checked = checked_workers(workers)
    if not isinstance(checked, int) or checked == 1:
        yield workers
        return
    shared = SharedWorkers(checked)
    try:
        yield shared
    finally:
        shared.processes.close()


def hire(callee: Callee, workers: int | Executor | SharedWorkers) -> Workers | None:
    """The workers for a run, or None where this process makes the calls."""
    if isinstance(workers, SharedWorkers):
        return Workers(callee, workers.count, workers.processes)
    if isinstance(workers, int):
        return Workers(callee, workers) if workers > 1 else None
    return _Borrowed(callee, workers)


def _dask_threads(executor: Executor) -> int:
    client = getattr(executor, "_client", None)
    if getattr(client, "status", None) != "running":
        return 0
    with suppress(OSError):  # the scheduler is gone
        return sum(client.nthreads().values())  # type: ignore[union-attr]
    return 0


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise UnsupportedError(
            "a scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler is an address such as tcp://host:8786, not {address!r}")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach the Dask scheduler at '{address}': {error}") from None
    with client:
        yield client.get_executor()

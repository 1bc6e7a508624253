"""Worker processes on this machine.

The standard process pool will not do. One death breaks all of it, a call that outlasts the time
limit cannot be ended, and its workers outlive a parent that is killed. These are also fresh
interpreters, so a script needs no `__main__` guard and a model that uses OpenMP is not forked.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from optrel.errors import InputError
from optrel.execution.callee import CallAbandoned, Callee, Outcome
from optrel.execution.serialisation import PortableCallee

_MAIN = "import sys; sys.path[:] = sys.argv[1:]; import optrel.execution.worker as w; w.serve()"

Process = subprocess.Popen[bytes]


class WorkerDied(Exception):
    """A worker ended in mid-task."""


class Processes:
    """Idle workers, which may be kept from one run for the next."""

    def __init__(self) -> None:
        self.idle: deque[Process] = deque()

    def take(self) -> Process:
        """An idle worker that is still alive, or a new one."""
        with suppress(IndexError):
            while (worker := self.idle.pop()).poll() is not None:
                _release(worker)
            return worker
        return subprocess.Popen(
            [sys.executable, "-c", _MAIN, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the parent to act on
        )

    def close(self) -> None:
        while self.idle:
            worker = self.idle.pop()
            _kill(worker)
            _release(worker)


class LocalPool:
    """Runs a task in an idle worker, or in a new one. Each thread that calls it blocks on one.

    Workers that are `shared` outlive the pool, unless they are in mid-task when it ends.
    """

    def __init__(self, callee: Callee, shared: Processes | None = None) -> None:
        self._portable = pickle.dumps(PortableCallee(callee))
        self._processes, self._is_shared = shared or Processes(), shared is not None
        self._busy: set[Process] = set()
        self._served: set[Process] = set()  # those that have the callee
        self._lock = threading.Lock()
        self._closed = False

    def __call__(self, points: Sequence[Any], seconds: float) -> list[Outcome]:
        with self._lock:
            if self._closed:
                raise CallAbandoned
            worker = self._processes.take()
            packed = None if worker in self._served else self._portable
            self._busy.add(worker)
            self._served.add(worker)
        assert worker.stdin and worker.stdout
        try:
            # Twice pickled, so that the thread which watches the pipe never has to import anything.
            pickle.dump((packed, pickle.dumps((points, seconds, ""))), worker.stdin)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._lock:
                _kill(worker)
            raise WorkerDied(f"exit status {worker.returncode}") from None
        with self._lock:
            if not self._closed:
                self._busy.remove(worker)
                self._processes.idle.append(worker)
        if isinstance(answer, InputError):
            raise answer
        return answer

    def kill(self) -> None:
        """End the workers that are busy, which releases the threads that wait for them."""
        with self._lock:
            self._closed = True
            for worker in self._busy:
                _kill(worker)

    def close(self) -> None:
        """Release the pipes, once no thread uses them, and end the workers that are not shared."""
        for worker in self._busy:
            _release(worker)
        if not self._is_shared:
            self._processes.close()


def _kill(worker: Process) -> None:
    if worker.returncode is None:
        if os.name == "posix":
            with suppress(OSError):
                os.killpg(worker.pid, signal.SIGKILL)
        worker.kill()
        worker.wait()


def _release(worker: Process) -> None:
    for pipe in filter(None, (worker.stdin, worker.stdout)):
        with suppress(OSError):
            pipe.close()

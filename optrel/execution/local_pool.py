"""Worker processes on this machine.

The standard process pool will not do. One death breaks all of it, a call that outlasts the time
limit cannot be ended, and its workers outlive a parent that is killed. These are also fresh
interpreters, so a script needs no `__main__` guard and a model that uses OpenMP is not forked.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from optrel.errors import InputError
from optrel.execution.callee import CallAbandoned, Callee, Outcome
from optrel.execution.serialisation import Parcel

_MAIN = "import sys; sys.path[:] = sys.argv[1:]; import optrel.execution.worker as w; w.serve()"

Process = subprocess.Popen[bytes]


class WorkerDied(Exception):
    """A worker ended in mid-task."""


class LocalPool:
    """Runs a task in an idle worker, or in a new one. Each thread that calls it blocks on one."""

    def __init__(self, callee: Callee) -> None:
        self._parcel = pickle.dumps(Parcel(callee))
        self._idle: queue.SimpleQueue[Process] = queue.SimpleQueue()
        self._started: list[Process] = []
        self._lock = threading.Lock()
        self._closed = False

    def __call__(self, points: Sequence[Any], seconds: float) -> list[Outcome]:
        # Twice pickled, so that the thread which watches the pipe never has to import anything.
        message = pickle.dumps(pickle.dumps((points, seconds, "")))
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker, message = self._start(), self._parcel + message
        assert worker.stdin and worker.stdout
        try:
            worker.stdin.write(message)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._kill(worker)
            raise WorkerDied(f"exit status {worker.returncode}") from None
        self._idle.put(worker)
        if isinstance(answer, InputError):
            raise answer
        return answer

    def kill(self) -> None:
        """End every worker, which releases the threads that wait for one."""
        with self._lock:
            self._closed = True
        for worker in self._started:
            self._kill(worker)

    def close(self) -> None:
        """Release the pipes, once no thread uses them."""
        for worker in self._started:
            for pipe in filter(None, (worker.stdin, worker.stdout)):
                with suppress(OSError):
                    pipe.close()

    def _start(self) -> Process:
        with self._lock:
            if self._closed:
                raise CallAbandoned
            worker = subprocess.Popen(
                [sys.executable, "-c", _MAIN, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the parent to act on
            )
            self._started.append(worker)
        return worker

    def _kill(self, worker: Process) -> None:
        with self._lock:
            if worker.returncode is None:
                if os.name == "posix":
                    with suppress(OSError):
                        os.killpg(worker.pid, signal.SIGKILL)
                worker.kill()
                worker.wait()

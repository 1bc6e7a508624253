"""The main program of a local worker: it answers pickled tasks until its stdin closes."""

import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import BinaryIO

from optrel.errors import InputError

Inbox = queue.SimpleQueue[tuple[bytes | None, bytes]]


def serve() -> None:
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The model may read stdin and print, and neither may touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: Inbox = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks, inbox), daemon=True).start()
    while True:
        packed, task = inbox.get()
        if packed is not None:  # the first task of each run brings its model
            callee = pickle.loads(packed)
        try:
            answer = callee(*pickle.loads(task))
        except InputError as error:
            answer = error
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


def _listen(tasks: BinaryIO, inbox: Inbox) -> None:
    """Pass tasks on. When the parent goes, even by kill -9, end with all that the model started."""
    with suppress(EOFError, pickle.UnpicklingError, OSError):
        while True:
            inbox.put(pickle.load(tasks))
    if os.name == "posix":
        os.killpg(0, signal.SIGKILL)
    os._exit(1)

"""Progress of a long solve, on a terminal."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from optrel.errors import InputError
from optrel.execution.budget import Budget

Report = Callable[[int, int], None]


@contextmanager
def reporter(progress: bool | Report | None, budget: Budget) -> Iterator[Report]:
    """A function to call with (bounds done, bounds in all)."""
    if callable(progress):
        yield progress
        return
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or a function, not {progress!r}")
    if not (progress or (progress is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda done, total: None
        return
    state, began, ended = [0, 0], time.monotonic(), threading.Event()

    def show() -> None:
        # From a thread, so that the line moves while one bound takes minutes.
        line, pause = "", 0.0 if progress else 1.0
        while not ended.wait(pause):
            seconds, pause = time.monotonic() - began, 0.25
            line = f"{state[0]}/{state[1]} bounds, {budget.calls:,} calls, {seconds:.0f} s"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

    def report(done: int, total: int) -> None:
        state[:] = done, total

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        ended.set()
        thread.join()

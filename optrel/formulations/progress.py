"""Progress of a long solve with the time left, on a terminal and in a notebook."""

import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Protocol

from optrel.errors import InputError
from optrel.spelling import printable

Report = Callable[[int, int], None]

_QUIET_SECONDS = 1.0  # unless a bar was asked for, a run that ends sooner shows none
_REFRESH_SECONDS = 0.25
_LINE = "{n}/{total} bounds |{bar:20}| {elapsed}, {remaining} left{postfix}"


class Counter(Protocol):
    """What counts the calls of the limit state, as a Budget does."""

    @property
    def calls(self) -> int: ...


@contextmanager
def reporter(progress: bool | Report | None, budget: Counter) -> Iterator[Report]:
    """A function to call with (bounds done, bounds in all)."""
    if callable(progress):
        yield progress
        return
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or a function, not {progress!r}")
    if sys.stderr is None or not (_is_watched() if progress is None else progress):
        yield lambda done, total: None
        return
    state, ended = [0, 0], threading.Event()

    def report(done: int, total: int) -> None:
        state[:] = done, total

    def show() -> None:
        # From a thread, so that the line moves while one bound takes minutes.
        if not progress and ended.wait(_QUIET_SECONDS):
            return
        with suppress(OSError), _bar()(initial=state[0], total=state[1], **_style()) as bar:
            while not ended.wait(_REFRESH_SECONDS):
                bar.n, bar.total = state
                bar.set_postfix_str(f"{budget.calls:,} calls")

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        ended.set()
        thread.join()


def announcer(progress: bool | Report | None) -> Callable[[str], None]:
    """A function that prints a line on stderr, above the bar, unless `progress` is False."""

    def announce(text: str) -> None:
        if progress is not False and sys.stderr is not None:
            with suppress(OSError), _bar().external_write_mode(sys.stderr):
                print(f"optrel: {printable(text)}", file=sys.stderr, flush=True)

    return announce


def _is_watched() -> bool:
    """Whether stderr is a terminal, or the stream that a Jupyter kernel shows under its cell."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


def _style() -> dict[str, Any]:
    # tqdm would show nothing on a terminal that gives its size as zero, as a container's may.
    columns, rows = shutil.get_terminal_size()
    size = {"ncols": columns - 1, "nrows": rows}
    return {"file": sys.stderr, "bar_format": _LINE, "leave": False, "smoothing": 0, **size}


@cache
def _bar() -> Any:
    """tqdm's bar of text, which a notebook shows without widgets."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its monitor is a thread that would outlive the run

    Bar.set_lock(threading.RLock())  # its own lock would fix how multiprocessing starts processes
    return Bar

"""Stdout for results alone. Whatever else is printed, by Python or by a library, goes to stderr."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from optrel.errors import OptrelError
from optrel.spelling import printable

_results: list[TextIO] = []


@contextmanager
def guarded(*, for_good: bool) -> Iterator[None]:
    """Keep stdout for `emit`. With `for_good`, even against what a model prints at exit."""
    with ExitStack() as stack:
        stream = sys.stdout
        if for_good and stream is not None and sys.stderr is not None:
            stream = open(os.dup(1), "w", encoding=stream.encoding)  # noqa: SIM115
            stack.callback(_close, stream)
            os.dup2(2, 1)
        _results.append(stream)
        stack.callback(_results.pop)
        stack.enter_context(redirect_stdout(sys.stderr))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning
        yield


def emit(text: str) -> None:
    """Print a result on stdout. What its encoding lacks is escaped."""
    stream = _results[-1] if _results else sys.stdout
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OptrelError(f"cannot write to stdout: {error.strerror}") from None


def tell(message: str) -> None:
    """Print a message on stderr."""
    lines = "\n".join(map(printable, message.split("\n")))
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"optrel: {lines}", file=sys.stderr, flush=True)


def _close(stream: TextIO) -> None:
    with suppress(OSError):  # `emit` has reported it
        stream.close()


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")

"""One run of an external program, with no shell, within a time limit."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from optrel.errors import InputError
from optrel.execution.budget import now
from optrel.execution.callee import CallAbandoned

STDIN, STDOUT, STDERR = "optrel-stdin.json", "optrel-stdout.txt", "optrel-stderr.txt"
_SUPERVISOR = str(Path(__file__).with_name("supervisor.py"))
_POLL_SECONDS = 0.05


def run_program(
    command: Sequence[str], folder: Path, timeout: float, over: Callable[[], bool]
) -> int | None:
    """The exit status, which is negative for a signal, or None if the time ran out.

    The program's streams are the files STDIN, STDOUT and STDERR in `folder`.
    """
    deadline = now() + timeout
    with _start(command, folder) as process:
        try:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    report = process.communicate(timeout=_POLL_SECONDS)[0]
                    break
                if over():
                    raise CallAbandoned
                if now() > deadline:
                    return None
        finally:
            _end(process)
    word, _, rest = (report or b"").decode(errors="replace").strip().partition(" ")
    if word == "error":
        raise _unstartable(command, rest)
    return int(rest) if word == "status" else process.returncode


def _start(command: Sequence[str], folder: Path) -> subprocess.Popen[bytes]:
    if os.name == "posix":
        script = [sys.executable, "-I", "-S", _SUPERVISOR, str(os.getpid()), STDIN, STDOUT, STDERR]
        return subprocess.Popen(
            [*script, *command],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
    with (
        open(folder / STDIN, "rb") as stdin,
        open(folder / STDOUT, "wb") as stdout,
        open(folder / STDERR, "wb") as stderr,
    ):
        try:
            return subprocess.Popen(command, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr)
        except OSError as error:
            raise _unstartable(command, error.strerror) from None


def _end(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        if os.name != "posix":
            subprocess.run(["taskkill", "/T", "/F", "/PID", str(process.pid)], capture_output=True)
        process.terminate()
        process.wait()


def _unstartable(command: Sequence[str], reason: str | None) -> InputError:
    return InputError(
        f"limit_state.command: cannot start '{command[0]}': {reason}. The first entry is a program "
        "on the PATH or the path of one, and each argument is an entry of its own."
    )

"""Runs one external program, and ends all that it started once it, or optrel, is gone.

This is a script of its own, so that it survives a `kill -9` of optrel. It runs in the call's
folder, with the arguments PARENT STDIN STDOUT STDERR PROGRAM ARGUMENT..., and prints one line:
`status N`, or `error TEXT` if the program cannot be started.
"""

import os
import signal
import sys
import time

_GRACE_SECONDS = 1.0  # for a launcher such as srun or docker to end its work elsewhere
_PR_SET_CHILD_SUBREAPER = 36


def supervise(parent: int, streams: list[str], command: list[str]) -> None:
    woken, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker)
    ended: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: ended.append(number))
    for number in (signal.SIGCHLD, signal.SIGALRM):
        signal.signal(number, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    _adopt_orphans()
    try:
        program = _start(streams, command)
    except OSError as error:
        print("error", error.strerror)
        return
    kill_at = None
    while True:
        child, status = os.waitpid(-1, os.WNOHANG)
        if child == program:
            break
        if kill_at is None and (ended or os.getppid() != parent):
            _send(-program, signal.SIGTERM)
            kill_at = time.monotonic() + _GRACE_SECONDS
        if kill_at is not None and time.monotonic() > kill_at:
            _send(program, signal.SIGKILL)
        if not child:
            os.read(woken, 1)
    _send(-program, signal.SIGKILL)
    _kill_adopted()
    if os.getppid() == parent:
        print("status", os.waitstatus_to_exitcode(status))


def _start(streams: list[str], command: list[str]) -> int:
    write = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
    opens = [
        (os.POSIX_SPAWN_OPEN, number, name, write if number else os.O_RDONLY, 0o666)
        for number, name in enumerate(streams)
    ]
    ignored = (signal.SIGPIPE, signal.SIGXFSZ)  # by Python, which a program would inherit
    return os.posix_spawnp(
        command[0], command, os.environ, file_actions=opens, setpgroup=0, setsigdef=ignored
    )


def _adopt_orphans() -> None:
    """On Linux, become the parent of each descendant that loses its own, in whatever group."""
    if sys.platform == "linux":
        try:
            import ctypes
        except ImportError:
            return
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _kill_adopted() -> None:
    """Kill this process's children, then those that they leave to it, and so on."""
    deadline = time.monotonic() + 5
    while time.monotonic() < deadline:
        try:
            if os.waitpid(-1, os.WNOHANG)[0]:
                continue
        except ChildProcessError:
            return
        for name in os.listdir("/proc"):
            if name.isdigit() and _parent_of(name) == os.getpid():
                _send(int(name), signal.SIGKILL)
        time.sleep(0.005)


def _parent_of(process: str) -> int | None:
    try:
        with open(f"/proc/{process}/stat", "rb") as file:
            return int(file.read().rpartition(b")")[2].split()[1])
    except (OSError, IndexError):
        return None


def _send(target: int, number: int) -> None:
    try:  # noqa: SIM105, since importing contextlib would slow every call
        os.kill(target, number)
    except OSError:
        pass


if __name__ == "__main__":
    supervise(int(sys.argv[1]), sys.argv[2:5], sys.argv[5:])

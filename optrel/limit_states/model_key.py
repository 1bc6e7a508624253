"""The key under which a cache holds one model's values."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from optrel.errors import InputError
from optrel.execution.callee import Callee, Launchable
from optrel.execution.fingerprint import Fingerprint
from optrel.limit_states.black_box import BlackBox


class ModelKey:
    """A digest of the model's code and state in memory, and of its files as they were at first."""

    def __init__(self, box: BlackBox, callee: Callee, cache: Path) -> None:
        paths = [Path(path) for path in box.files]
        function: object = box.function
        if isinstance(box.function, Launchable):
            function, named = box.function.identity()
            paths += named
        calling = (list(callee.names), list(callee.constants.items()), callee.vectorized)
        self._state = [function, box.gradient, calling]
        self._state += [(name, *elements) for name, elements in callee.vectors.items()]
        walk = Fingerprint()
        state = self._digest(walk)
        self.unseen = sorted(walk.unseen)
        # It may lie in a folder that is listed, and to read it would drop SQLite's locks.
        own = {os.path.realpath(cache) + ending for ending in ("", "-journal")}
        listed = _files([*paths, *sorted(walk.files)])
        files = [(name, path) for name, path in listed if os.path.realpath(path) not in own]
        self._stamps = {path: _stamp(path) for _, path in files}
        self._contents = Fingerprint().digest([(name, _content(path)) for name, path in files])
        self.first = self._key(state)

    def now(self) -> str:
        """The key with the state that the model's own calls have left, such as a counter."""
        try:
            return self._key(self._digest(Fingerprint()))
        except InputError:
            return self.first

    def changed(self) -> Path | None:
        """A file that was written to since the key was taken, if there is one."""
        for path, stamp in self._stamps.items():
            if _stamp(path) != stamp:
                return path
        return None

    def _key(self, state: bytes) -> str:
        return hashlib.sha256(state + self._contents).hexdigest()

    def _digest(self, walk: Fingerprint) -> bytes:
        try:
            return walk.digest(self._state)
        except RecursionError:
            raise InputError(
                "a cache cannot tell when limit_state changes, because the objects that it refers "
                "to are nested too deeply. Build them inside the function."
            ) from None


def _files(paths: Iterable[Path]) -> Iterator[tuple[str, Path]]:
    for path in paths:
        if not path.is_dir():
            yield path.name, path
            continue
        for inner in sorted(path.rglob("*")):
            if inner.is_file() and "__pycache__" not in inner.parts:
                yield str(inner.relative_to(path.parent)), inner


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise InputError(f"the cache cannot read '{path}': {error.strerror}") from None

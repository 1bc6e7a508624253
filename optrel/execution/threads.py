"""One BLAS thread for our own algebra, and the user's own threads for the user's model.

On small matrices more threads gain nothing, and beside a busy process they cost 3 to 20 times.
Some libraries have one setting for the process, and some one for each thread. One rule is safe for
both: a thread limits BLAS if it is within a run while no thread calls a model, and otherwise it
gives back what the user had.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from typing import Any


class _Blas:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._runs: dict[int, int] = {}  # by thread
        self._models = self._modules = 0
        self._libraries: list[Any] = []
        self._users: dict[str, int] = {}  # the user's count of threads, by library

    @contextmanager
    def counting(self, runs: int, models: int) -> Iterator[None]:
        try:
            self._add(runs, models)
            yield
        finally:
            self._add(-runs, -models)

    def _add(self, runs: int, models: int) -> None:
        with self._lock:
            thread = threading.get_ident()
            if depth := self._runs.pop(thread, 0) + runs:
                self._runs[thread] = depth
            self._models += models
            if depth and not self._models:
                self._limit()
            elif self._users:
                self._restore()

    def _limit(self) -> None:
        for library in self._loaded():
            if (count := library.num_threads or 1) > 1:
                self._users[library.filepath] = count
                _set(library, 1)

    def _restore(self) -> None:
        for library in self._libraries:
            if library.filepath in self._users and library.num_threads == 1:
                _set(library, self._users[library.filepath])
        if not self._runs:
            self._users.clear()

    def _loaded(self) -> list[Any]:
        """The search takes milliseconds, so it is repeated only after an import."""
        if len(sys.modules) != self._modules:
            from threadpoolctl import ThreadpoolController

            import_module("scipy.special")  # which loads SciPy's own BLAS now, and not in mid-run
            self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            self._modules = len(sys.modules)
        return self._libraries


def _set(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From then on threadpoolctl would ignore every other thread's requests to OpenBLAS.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


_BLAS = _Blas()


def single_threaded() -> AbstractContextManager[None]:
    """A block in which BLAS has one thread, except within `users_threads`."""
    return _BLAS.counting(runs=1, models=0)


def users_threads() -> AbstractContextManager[None]:
    """A block that calls the user's code, with the threads that the user had."""
    return _BLAS.counting(runs=0, models=1)

"""The user's function, packed for workers in other processes."""

import importlib.util
import os
import pickle
import sys
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from types import ModuleType
from typing import Any

from optrel.errors import InputError
from optrel.execution.callee import Callee, Outcome
from optrel.execution.origin import is_installed

_ADVICE = (
    "Create what cannot be pickled inside the function, or pass a ThreadPoolExecutor as workers."
)


class PortableCallee:
    """A Callee that any executor can carry. It is packed only if it leaves this process."""

    def __init__(self, callee: Callee) -> None:
        self.callee = callee
        self.error: InputError | None = None
        self._packed: tuple[Any, ...] | None = None

    def __call__(self, points: Sequence[Any], seconds: float, _token: str) -> list[Outcome]:
        return self.callee(points, seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._packed is None:
            try:
                self._packed = (*_packed(self.callee), _own_folders(), uuid.uuid4().hex)
            except Exception as error:
                self.error = InputError(f"limit_state cannot go to a worker: {error}. {_ADVICE}")
                raise self.error from None
        return _ReceivedCallee, self._packed


class _ReceivedCallee:
    """A callee at the other end. It is opened within a task, whose errors reach the caller."""

    def __init__(self, *packed: Any) -> None:
        self.packed = packed

    def __call__(self, points: Sequence[Any], seconds: float, _token: str) -> list[Outcome]:
        return _opened(*self.packed)(points, seconds)


def _packed(callee: Callee) -> tuple[bytes, tuple[tuple[str, str], ...]]:
    """The pickle, and the files of the user's modules that it only refers to.

    The user's own modules go by value where they can: another machine may not have them, and
    this process may have changed their globals.
    """
    import cloudpickle

    own = {name: m for name, m in list(sys.modules.items()) if _is_loose(name, m)}
    added = [own[name] for name in own.keys() - cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):
            return cloudpickle.dumps(callee), ()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    home = getattr(callee.function, "__module__", None)
    return cloudpickle.dumps(callee), ((home, str(own[home].__file__)),) if home in own else ()


def _own_folders() -> tuple[str, ...]:
    """Where this process finds the user's modules. A worker may see the same disk."""
    folders = map(os.path.abspath, sys.path)
    return tuple(f for f in folders if os.path.isdir(f) and not is_installed(f + os.sep))


def _is_loose(name: str, module: Any) -> bool:
    """Whether this is a Python file of the user's that is no part of an importable package."""
    if type(module) is not ModuleType or name != module.__name__ or name == "__main__":
        return False
    file = vars(module).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or is_installed(file):
        return False
    return "__path__" not in vars(module) and not _is_package(name.rpartition(".")[0])


def _is_package(name: str) -> bool:
    return bool(getattr(sys.modules.get(name), "__file__", None))


@lru_cache(maxsize=4)
def _opened(
    data: bytes, modules: tuple[tuple[str, str], ...], folders: tuple[str, ...], _run: str
) -> Callee:
    sys.path += [folder for folder in folders if folder not in sys.path]
    try:
        for name, file in modules:
            _load(name, file)
        return pickle.loads(data)
    except Exception as error:
        raise InputError(
            f"a worker cannot load limit_state: {type(error).__name__}: {error}. "
            "It needs the same Python and packages as this process."
        ) from None


def _load(name: str, file: str) -> None:
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None and spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)

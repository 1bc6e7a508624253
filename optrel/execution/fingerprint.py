"""A digest of a Python object and of all that it can reach, which is the same in any process.

A pickle will not do: it names an importable function without its code, and orders sets by chance.
"""

import copyreg
import dis
import hashlib
import importlib.util
import io
import logging
import random
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, singledispatchmethod
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from optrel.execution.origin import is_installed, is_library

_PLAIN = (type(None), bool, float, complex, str, type(...), range)
_NO_BEARING = (io.IOBase, logging.Logger, type(threading.Lock()), type(threading.RLock()))
_METHODS = (FunctionType, property, cached_property, staticmethod, classmethod)
_MACHINERY = {"_abc_data", "PyCapsule", "getset_descriptor"}
# They are seeded anew in each process, and every distribution of scipy.stats refers to one.
_GLOBAL_GENERATORS = [draw.__self__ for draw in (random.random, np.random.random)]  # type: ignore[attr-defined]
_ANY_GLOBAL = {"globals", "eval", "exec"}
_NOTEBOOK = {"In", "Out", "exit", "quit", "get_ipython"}
# A key holds the names of modules. Those that a model may refer to keep their first names here.
_FIRST_NAMES = {
    "optrel.limit_states.command.program": "optrel.limit_states.command",
    "optrel.limit_states.command.launcher": "optrel.limit_states.launcher",
    "optrel.limit_states.command.templates": "optrel.limit_states.templates",
    "optrel.methods.evidence.region": "optrel.formulations.evidence.region",
}


class Fingerprint:
    """`digest` covers code by its instructions, and installed packages by name and version.

    `files` collects the user's modules that are imported only when a function runs, and `unseen`
    the kinds of object whose state could not be read.
    """

    def __init__(self) -> None:
        self.files: set[Path] = set()
        self.unseen: set[str] = set()
        self._seen: dict[int, tuple[Any, bytes]] = {}  # holds each object, so that its id stays

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return _hashed(ascii(value).encode())
        if type(value) is int:
            return _hashed(hex(value).encode())
        if id(value) not in self._seen:
            self._seen[id(value)] = value, _hashed(b"cycle %d" % len(self._seen))
            self._seen[id(value)] = value, self._compound(value)
        return self._seen[id(value)][1]

    def _compound(self, value: Any) -> bytes:
        kind = type(value)
        if kind in (bytes, bytearray, memoryview):
            return _hashed(b"bytes " + bytes(value))
        if kind is np.ndarray and not value.dtype.hasobject:
            return self._all("array", [str(value.dtype), value.shape, value.tobytes()])
        if kind in (list, tuple):
            return self._all(kind.__name__, value)
        if kind in (dict, MappingProxyType):
            return self._all("dict", (part for item in list(value.items()) for part in item))
        if kind in (set, frozenset):
            return self._all("set", sorted(map(self.digest, value)))
        return self._all("object", self._parts(value))

    def _all(self, label: str, values: Iterable[Any]) -> bytes:
        return _hashed(label.encode() + b"".join([self.digest(value) for value in values]))

    @singledispatchmethod
    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, _NO_BEARING) and not isinstance(value, io.StringIO | io.BytesIO):
            return [kind]
        if any(value is shared for shared in _GLOBAL_GENERATORS):
            return [kind]
        try:
            reducer = copyreg.dispatch_table.get(kind)
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            if kind.__name__ not in _MACHINERY:
                self.unseen.add(kind.__name__)
            return [kind, getattr(value, "__dict__", None), _numbers_of(value)]
        if isinstance(recipe, str):  # known by its name, as a function under functools.cache is
            return [kind, recipe, getattr(value, "__wrapped__", None)]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    @_parts.register
    def _(self, code: CodeType) -> list[Any]:
        shape = (code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_exceptiontable)
        names = (code.co_names, code.co_varnames, code.co_freevars)
        return [sys.implementation.cache_tag, code.co_code, code.co_consts, names, shape]

    @_parts.register
    def _(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        if is_installed(code.co_filename):
            wrapped = getattr(function, "__wrapped__", None)
            return [_release(function.__module__), code, function.__closure__, wrapped]
        state = [function.__closure__, function.__defaults__, function.__kwdefaults__]
        return [code, state, vars(function), self._globals(code, function.__globals__)]

    @_parts.register
    def _(self, cell: CellType) -> list[Any]:
        with suppress(ValueError):
            return [cell.cell_contents]
        return []

    @_parts.register
    def _(self, method: MethodType) -> list[Any]:
        return [method.__func__, method.__self__]

    @_parts.register
    def _(self, accessor: property) -> list[Any]:
        return [accessor.fget, accessor.fset]

    @_parts.register
    def _(self, accessor: cached_property) -> list[Any]:
        return [accessor.func]

    @_parts.register(staticmethod)
    @_parts.register(classmethod)
    def _(self, method: Any) -> list[Any]:
        return [type(method), method.__func__]

    @_parts.register
    def _(self, kind: type) -> list[Any]:
        # Under `python -m`, as with a profiler, a library's module bears the name of the script.
        if kind.__module__ != "__main__" and is_library(sys.modules.get(kind.__module__)):
            return [_release(kind.__module__), kind.__qualname__]
        own = {k: v for k, v in vars(kind).items() if k[:2] != "__" or isinstance(v, _METHODS)}
        return [kind.__name__, kind.__bases__, own]

    @_parts.register
    def _(self, module: ModuleType) -> list[Any]:
        if is_library(module):
            return [module.__name__, _release(module.__name__)]
        file = vars(module).get("__file__")
        if file and not file.endswith(".py"):  # compiled, so its functions cannot be read
            self.files.add(Path(file))
        return [{k: v for k, v in sorted(vars(module).items()) if not k.startswith("__")}]

    def _globals(self, code: CodeType, space: Mapping[str, Any]) -> dict[str, Any]:
        names: set[str] = set()
        found: dict[str, Any] = {}
        for step in _instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                names.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                self.files.update(_own_files(step.argval, space.get("__package__")))
                # What runs is the module in memory, which may be older than its file.
                module = sys.modules.get(step.argval)
                if module and not is_library(module):
                    found[f"import {step.argval}"] = module
        if names & _ANY_GLOBAL:
            names |= {name for name in space if not name.startswith("_")} - _NOTEBOOK
        return found | {name: space[name] for name in sorted(names) if name in space}


def _hashed(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _numbers_of(value: Any) -> dict[str, Any]:
    """The public numbers and arrays of an object that has no pickle, such as LU factors."""
    found = {}
    for name in dir(value):
        with suppress(Exception):
            part = None if name.startswith("_") else getattr(value, name)
            if isinstance(part, float | np.ndarray) or hasattr(part, "toarray"):
                found[name] = part
    return found


def _release(module: str | None) -> tuple[Any, ...]:
    package = sys.modules.get(str(module).partition(".")[0])
    # optrel's own version is left out, or each update would empty every cache.
    ours = str(module).startswith("optrel.") or module == "optrel"
    version = None if ours else str(getattr(package, "__dict__", {}).get("__version__"))
    return _FIRST_NAMES.get(str(module), module), version


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _own_files(name: str, package: str | None) -> Iterator[Path]:
    """The sources of the user's module or package that an import statement may mean."""
    for top in {name.partition(".")[0], (package or "").partition(".")[0]} - {""}:
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(top)
            if spec is None:
                continue
            for folder in spec.submodule_search_locations or ():
                if not is_installed(folder + "/"):
                    yield from Path(folder).rglob("*.py")
            if spec.has_location and spec.origin and not is_installed(spec.origin):
                yield Path(spec.origin)

"""The limit state of a problem file: formulas, a Python function or a command."""

import hashlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from optrel.errors import InputError, suggest
from optrel.execution.callee import described
from optrel.files.keys import keyed, numeric, within
from optrel.files.text import beside, read_text
from optrel.inputs.numbers import listed
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.resolved import LimitState

_KEYS = ("python", "vectorized", "gradient", "files", "noise")


def limit_state_of(entry: Any, modes: Any, folder: Path, sources: list[Path]) -> LimitState:
    """From `limit_state` and `[modes]`, either of which may be None. Its code joins `sources`."""
    if entry is None:
        return modes
    if modes is not None and not (isinstance(entry, dict) and "command" in entry):
        raise InputError(
            "give either limit_state or [modes], not both. "
            "A Python function gives its modes by returning a dictionary."
        )
    if isinstance(entry, str):
        return entry
    if not isinstance(entry, dict):
        raise InputError(f"limit_state must be a formula in quotes, not {entry!r:.60}")
    if "command" in entry and "python" not in entry:
        from optrel.limit_states.command.program import from_table

        return from_table(entry, folder, modes)
    with within("limit_state"):
        if "command" in entry:
            raise InputError("give either python or command, not both")
        table = keyed(entry, (*_KEYS, "command"), ["python"])
        modules: dict[Path, ModuleType] = {}
        gradient = table.get("gradient")
        box = BlackBox(
            named_callable(table["python"], folder, modules),
            vectorized=table.get("vectorized", False),
            gradient=None if gradient is None else named_callable(gradient, folder, modules),
            files=[beside(folder, name) for name in listed("files", table.get("files", []))],
            noise=numeric(table.get("noise")),
        )
    sources += [*modules, *map(Path, box.files)]
    return box


def named_callable(address: Any, folder: Path, modules: dict[Path, ModuleType]) -> Any:
    """What "file.py:name" names. `modules` holds the files that have been run already."""
    file, _, name = address.rpartition(":") if isinstance(address, str) else ("", "", "")
    file, name = file.strip(), name.strip()
    if not file or not name.isidentifier():
        raise InputError(f'a function is named as in "model.py:g", not {address!r:.60}')
    path = beside(folder, file)
    with within(path):
        if path not in modules:
            modules[path] = _run(path)
        callables = {key: value for key, value in vars(modules[path]).items() if callable(value)}
        if name not in callables:
            raise InputError(f"it has no function '{name}'.{suggest(name, callables)}")
    return callables[name]


def _run(path: Path) -> ModuleType:
    """A new module from the file as it is now, which can import its neighbours."""
    source, file = read_text(path), path.resolve()
    # Two problems may each have a model.py, and neither may stand in for an installed module.
    name = f"_optrel_model_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or file.suffix != ".py":
        raise InputError("a model's file ends in .py")
    if str(file.parent) in sys.path:
        sys.path.remove(str(file.parent))
    sys.path.insert(0, str(file.parent))
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        # Not through the loader, whose bytecode cache misses an edit within the same second.
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"loading it raised {described(error)}") from None
    return module

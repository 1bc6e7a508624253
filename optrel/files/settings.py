"""The settings of a solve, from a file's `[analysis]` or from the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from optrel.errors import InputError
from optrel.files.keys import keyed, numeric, table_of, within
from optrel.files.text import beside

# Only what was given, by the names of the flags with _ for -.
Settings: TypeAlias = dict[str, Any]

_WORDS = ("quantity", "method", "solver", "independence", "scheduler", "side", "mode")
_NUMBERS = ("levels", "alpha", "seed", "cov", "samples", "max_calls", "time_limit", "workers")
PATHS = ("cache", "csv", "plot", "report")
_SWITCHES = ("json", "verbose")
_TABLES = ("options", "solver_options")
KEYS = (*_WORDS, *_NUMBERS, "prove", *PATHS, *_TABLES, *_SWITCHES)
_ALTERNATIVES = (("levels", "alpha"), ("cov", "samples"), ("workers", "scheduler"))


def settings_of(given: Any, folder: Path) -> Settings:
    """The settings in an `[analysis]` table. Their values are checked where they are used."""
    table = table_of(given)
    settings = keyed({key.replace("-", "_"): value for key, value in table.items()}, KEYS)
    if len(settings) < len(table):
        raise InputError("a key stands twice, once with - and once with _")
    for key, value in settings.items():
        with within(key):
            settings[key] = _checked(key, value, folder)
    for first, second in _ALTERNATIVES:
        if first in settings and second in settings:
            raise InputError(f"give either {first} or {second}, not both")
    return settings


def _checked(key: str, value: Any, folder: Path) -> Any:
    if key in PATHS:
        path = beside(folder, value)
        # A file that holds no code should not be able to overwrite whatever it likes.
        if key == "csv" and path.suffix.lower() != ".csv":
            raise InputError(f"the name must end in .csv, and '{path.name}' does not")
        return path
    if key in _TABLES:
        return table_of(value)
    if key in _SWITCHES and not isinstance(value, bool):
        raise InputError(f"expected true or false, not {value!r:.60}")
    if key in _WORDS and not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {value!r:.60}")
    if key == "alpha" and isinstance(value, str):
        return levels_in(value)
    return numeric(value) if key in (*_NUMBERS, "prove") else value


def levels_in(text: str) -> list[Any]:
    """The levels in A,B,... With semicolons between them, they may have decimal commas."""
    words = [word.strip() for word in text.strip("[] ").split(";" if ";" in text else ",")]
    levels = numeric([word for word in words if word])
    if ";" not in text and any(word.isdigit() and word not in ("0", "1") for word in words[1:]):
        raise InputError(f"the levels of alpha lie between 0 and 1, as in 0,0.5,1, not {text:.60}")
    return levels


def overridden(settings: Mapping[str, Any], flags: Mapping[str, Any]) -> Settings:
    """What remains of a file's settings beside the flags, which win."""
    beaten = set(flags) - set(_TABLES)
    beaten.update(key for pair in _ALTERNATIVES if flags.keys() & pair for key in pair)
    return {key: value for key, value in settings.items() if key not in beaten}

"""The flags that say what to solve and how, for each command that takes them."""

import argparse
import shlex
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from optrel.errors import InputError
from optrel.files.keys import numeric
from optrel.files.settings import KEYS, PATHS, Settings, levels_in, settings_of

_FLAGS = {
    "quantity": ("Q", "pf, beta, eta, g, dpf/dx.mean or importance:x"),
    "method": ("M", "how the quantity is computed, such as form or importance (default: auto)"),
    "solver": ("S", "a back-end that `optrel solvers` lists (default: auto)"),
    "independence": ("I", "strong, irrelevance, random-set, random-set-irrelevance or all"),
    "levels": ("N", "this many levels of alpha, from 0 to 1 (default: 11)"),
    "alpha": ("A,B,...", "the levels outright"),
    "side": ("lower|upper", "only this side of each cut (default: both)"),
    "set": (
        "NAME=VALUE",
        "give a constant or a parameter, such as x.mean, this value; may be repeated",
    ),
    "mode": ("NAME", "only this failure mode"),
    "seed": ("N", "the same seed gives the same result"),
    "cov": ("C", "the coefficient of variation that a sampled value has to reach"),
    "samples": ("N", "a fixed sample size"),
    "prove": (
        "F|off",
        "work on until pf is proved to be below F times its worst value; or no proof",
    ),
    "max_calls": ("N", "stop after this many calls of the limit state"),
    "time_limit": ("S", "stop after this many seconds"),
    "cache": ("FILE", "keep the calls of a black box here, and reuse them"),
    "workers": ("N", "call a black box in this many processes"),
    "scheduler": ("ADDRESS", "call a black box on the workers of this Dask scheduler"),
    "options": ("KEY=VALUE", "an option of the method; may be repeated"),
    "solver_options": ("KEY=VALUE", "an option of the back-end; may be repeated"),
    "json": ("", "print JSON in place of the table"),
    "csv": ("FILE", "write the table as CSV; - prints it"),
    "plot": ("FILE", "draw the result as .png, .svg or .pdf"),
    "report": ("FILE.html", "write a report for a checker"),
    "verbose": ("", "also print how the method and the solver were chosen"),
}
FLAG_KEYS = tuple(_FLAGS)
OUTPUT_KEYS = ("json", "csv", "plot", "report", "verbose")
_REPEATED = ("set", "options", "solver_options")
_WITHOUT_EFFECT = (*OUTPUT_KEYS, "cache", "workers", "scheduler")  # on the bounds


def add_flags(parser: argparse.ArgumentParser, keys: Iterable[str] = _FLAGS) -> None:
    """Add the problem file, and the flags of these settings."""
    parser.add_argument("file", metavar="FILE", help="a problem file")
    add_settings(parser, keys)


def add_settings(parser: argparse.ArgumentParser, keys: Iterable[str]) -> None:
    for key in keys:
        metavar, summary = _FLAGS[key]
        if metavar:
            action = "append" if key in _REPEATED else "store"
            parser.add_argument(_flag(key), dest=key, action=action, metavar=metavar, help=summary)
        else:
            parser.add_argument(_flag(key), action="store_true", default=None, help=summary)


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-").replace("options", "option")


def command_of(arguments: argparse.Namespace, **settled: Any) -> str:
    """The command that gives the same bounds again. `settled` holds what the run itself chose."""
    given = vars(arguments) | settled
    words = ["optrel", arguments.command, arguments.file, *filter(None, [given.get("subject")])]
    for key in _FLAGS:
        if key not in _WITHOUT_EFFECT and given.get(key) is not None:
            for value in given[key] if key in _REPEATED else [given[key]]:
                words += [_flag(key), str(value)]
    return shlex.join(words)


def flags_of(arguments: argparse.Namespace) -> Settings:
    """The settings that the command line gives."""
    given = {k: v for k, v in vars(arguments).items() if k in KEYS and v is not None}
    own: Settings = {key: Path(given.pop(key)) for key in PATHS if key in given}
    if pairs := getattr(arguments, "set", None):
        own["set"] = _values(pairs)
    for key, value in given.items():
        if key.endswith("options"):
            given[key] = _options(value)
        elif key == "alpha":
            given[key] = levels_in(value)
        elif key == "seed" and value.isdecimal() and len(value) < 400:
            given[key] = int(value)  # a float would lose the last digits
    return settings_of(given, Path()) | own


def assignment(what: str, form: str, pair: str) -> tuple[str, str]:
    """The name and the text on either side of the sign =."""
    name, sign, text = (part.strip() for part in pair.partition("="))
    if not name or not sign:
        raise InputError(f"{what} is written {form}, not '{pair}'")
    return name, text


def _values(pairs: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, text in (assignment("--set", "NAME=VALUE", pair) for pair in pairs):
        if name in values:
            raise InputError(f"'{name}' is set twice")
        values[name] = numeric(text)
        if not isinstance(values[name], float):
            raise InputError(f"--set {name} takes one number, not '{text:.60}'")
    return values


def _options(pairs: list[str]) -> dict[str, Any]:
    """KEY=VALUE pairs as a table. A dotted key makes a table within it."""
    options: dict[str, Any] = {}
    for pair in pairs:
        key, text = assignment("an option", "KEY=VALUE", pair)
        outer, _, inner = key.replace("-", "_").partition(".")
        table = options.setdefault(outer, {}) if inner else options
        if not isinstance(table, dict) or (inner or outer) in table:
            raise InputError(f"the option '{key}' is given twice")
        table[inner or outer] = _value(text)
    return options


def _value(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"v = {text.lower() if text in ('True', 'False') else text}")["v"]
    return numeric(text)

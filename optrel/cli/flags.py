"""The flags that say what to solve and how, for each command that takes them."""

import argparse
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from optrel.errors import InputError
from optrel.files.keys import numeric
from optrel.files.settings import KEYS, Settings, levels_in, settings_of

_FLAGS = {
    "quantity": ("Q", "pf, beta, eta, g, dpf/dx.mean or importance:x"),
    "method": ("M", "how the quantity is computed, such as form or importance (default: auto)"),
    "solver": ("S", "a back-end that `optrel solvers` lists (default: auto)"),
    "independence": ("I", "strong, irrelevance, random-set, random-set-irrelevance or all"),
    "levels": ("N", "this many levels of alpha, from 0 to 1 (default: 11)"),
    "alpha": ("A,B,...", "the levels outright"),
    "seed": ("N", "the same seed gives the same result"),
    "cov": ("C", "the coefficient of variation that a sampled value has to reach"),
    "samples": ("N", "a fixed sample size"),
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
}


def add_flags(parser: argparse.ArgumentParser, keys: Iterable[str] = _FLAGS) -> None:
    """Add the problem file, and the flags of these settings."""
    parser.add_argument("file", metavar="FILE", help="a problem file")
    for key in keys:
        metavar, summary = _FLAGS[key]
        flag = "--" + key.replace("_", "-")
        if key == "json":
            parser.add_argument(flag, action="store_true", default=None, help=summary)
        elif key.endswith("options"):
            parser.add_argument(flag[:-1], dest=key, action="append", metavar=metavar, help=summary)
        else:
            parser.add_argument(flag, metavar=metavar, help=summary)


def flags_of(arguments: argparse.Namespace) -> Settings:
    """The settings that the command line gives."""
    given = {k: v for k, v in vars(arguments).items() if k in KEYS and v is not None}
    paths = {key: Path(given.pop(key)) for key in ("cache", "csv", "plot") if key in given}
    for key, value in given.items():
        if key.endswith("options"):
            given[key] = _options(value)
        elif key == "alpha":
            given[key] = levels_in(value)
        elif key == "seed" and value.isdecimal() and len(value) < 400:
            given[key] = int(value)  # a float would lose the last digits
    return settings_of(given, Path()) | paths


def _options(pairs: list[str]) -> dict[str, Any]:
    """KEY=VALUE pairs as a table. A dotted key makes a table within it."""
    options: dict[str, Any] = {}
    for pair in pairs:
        key, sign, text = (part.strip() for part in pair.partition("="))
        if not key or not sign:
            raise InputError(f"an option is written KEY=VALUE, not '{pair}'")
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

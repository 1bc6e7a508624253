"""A whole problem file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from optrel.errors import InputError, check_format
from optrel.files.document import read_document
from optrel.files.keys import keyed, numeric, table_of, within
from optrel.files.models import limit_state_of
from optrel.files.settings import Settings, settings_of
from optrel.files.variables import Entries, correlation
from optrel.limit_states.system import SERIES
from optrel.limit_states.target import Target
from optrel.paths import path_of
from optrel.problem import Problem, check_count

FORMAT = 1
_LOOSE = ("format", "title", "limit_state", "system", "model_variables")
_TABLES = ("modes", "definitions", "parameters", "variables", "target", "design", "analysis")
_LISTS = ("ellipsoids", "random_sets", "correlations")


@dataclass(frozen=True)
class ProblemFile:
    """A problem, its `[analysis]`, and the files that it was read from.

    `design` is the `[design]` table as it stands in the file, if there is one.
    """

    problem: Problem
    settings: Settings
    sources: tuple[Path, ...]
    design: dict[str, Any] | None = None


def read(path: str | PathLike[str]) -> ProblemFile:
    file = path_of("a problem file", path)
    with within(file):
        document = read_document(file)
        check_format(document.get("format", FORMAT), FORMAT)
        keyed(document, (*_LOOSE, *_TABLES, *_LISTS))
        _refuse_misplaced(document)
        modes, design = (_optional(document, key, table_of) for key in ("modes", "design"))
        if document.get("limit_state") is None and modes is None:
            raise InputError(
                'it needs a limit_state, such as limit_state = "strength - load", or [modes]'
            )
        sources = [file]
        entries = Entries(file.parent, sources)
        with within("analysis"):
            settings = settings_of(document.get("analysis", {}), file.parent)
        given = {
            "variables": _named(document, "variables", entries.variable),
            "parameters": _named(document, "parameters", entries.quantity),
            "definitions": _named(document, "definitions", lambda step: step),
            "ellipsoids": _each(document, "ellipsoids", entries.ellipsoid),
            "random_sets": _each(document, "random_sets", entries.joint_set),
            "correlations": _correlations(document),
            "model_variables": document.get("model_variables", ()),
            "system": document.get("system", SERIES),
            "target": _optional(document, "target", _target),
            "title": document.get("title", ""),
        }
        # Last, so that the file's code does not run where the rest is evidently wrong.
        limit_state = limit_state_of(document.get("limit_state"), modes, file.parent, sources)
        return ProblemFile(Problem(limit_state, **given), settings, tuple(sources), design)


def _optional(document: dict[str, Any], key: str, reader: Callable[[Any], Any]) -> Any:
    with within(key):
        return reader(document[key]) if key in document else None


def _target(entry: Any) -> Target:
    table = keyed(entry, ("beta", "pf", "eta", "each_mode"))
    return Target(**{key: numeric(value) for key, value in table.items()})


def _named(document: dict[str, Any], key: str, reader: Callable[[Any], Any]) -> dict[str, Any]:
    with within(key):
        table = table_of(document.get(key, {}))
        check_count(len(table))
    for name, entry in table.items():
        with within(f"{key}.{name[:60]}"):
            table[name] = reader(entry)
    return table


def _each(document: dict[str, Any], key: str, reader: Callable[[Any], Any]) -> list[Any]:
    given, items = document.get(key, []), []
    for number, entry in enumerate(given if isinstance(given, list) else [given], 1):
        with within(f"{key}, entry {number}"):
            items.append(reader(entry))
    return items


def _correlations(document: dict[str, Any]) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for pair, rho in _each(document, "correlations", correlation):
        if pairs.setdefault(pair, rho) != rho:
            raise InputError(
                f"the correlation between '{pair[0]}' and '{pair[1]}' is given twice, "
                "with different values"
            )
    return pairs


def _refuse_misplaced(document: dict[str, Any]) -> None:
    """In TOML, a key that is written below a [table] belongs to that table."""
    for place, table in _tables({key: document.get(key) for key in (*_TABLES, *_LISTS)}):
        for key in ("limit_state", "system", "model_variables", "title"):
            is_free = key == "title" or (key == "system" and "modes" not in document)
            is_step = is_free and place == "definitions"
            if key not in document and not is_step and isinstance(table.get(key), str | list):
                raise InputError(f"'{key}' stands in [{place}]; move it above the first [table]")


def _tables(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in table.items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict):
                yield prefix + key, item
                yield from _tables(item, f"{prefix}{key}.")

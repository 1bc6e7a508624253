"""A study in a TOML file."""

from pathlib import Path
from typing import Any

from optrel.errors import InputError, check_format
from optrel.execution.callee import described
from optrel.files.analysis import solver_for
from optrel.files.document import read_document
from optrel.files.keys import keyed, numeric, table_of, within
from optrel.files.models import named_callable
from optrel.inputs.numbers import names_of
from optrel.solvers.base import Solver
from optrel.solvers.multistart import Multistart
from optrel.studies.case import Case
from optrel.studies.case_table import case_of
from optrel.studies.method import Method, label_of, several
from optrel.studies.plan import each_quantity

FORMAT = 1
_NUMBERS = ("seeds", "levels", "alpha", "max_calls", "time_limit", "tolerance")
_KEYS = ("format", "title", "problems", "quantities", "methods", "solvers", "black_box", *_NUMBERS)
_METHOD_KEYS = ("name", "label", "cov", "samples", "options", "solvers")


def arguments_in(file: Path) -> dict[str, Any]:
    """The arguments of the Study."""
    document, folder = read_document(file), file.parent
    check_format(document.pop("format", FORMAT), FORMAT)
    if "limit_state" in document:
        raise InputError(f'this is a problem. A study lists it: problems = ["{file.name}"]')
    given = keyed(document, _KEYS, ["problems"])
    given.update({key: numeric(given[key]) for key in _NUMBERS if key in given})
    asked = several("quantities", given["quantities"], str) if "quantities" in given else []
    problems = _each("problems", given["problems"], lambda entry: _cases(entry, folder, asked))
    given["problems"] = [problem for group in problems for problem in group]
    if "methods" in given:
        given["methods"] = _each("methods", given["methods"], lambda entry: _method(entry, folder))
    if "solvers" in given:
        given["solvers"] = _solvers(given["solvers"], folder)
    return {"title": file.stem, **given}


def _each(key: str, entries: Any, read: Any) -> list[Any]:
    items = []
    for number, entry in enumerate(several(key, entries, str, dict), 1):
        with within(f"{key}, entry {number}"):
            items.append(read(entry))
    return items


def _cases(entry: Any, folder: Path, asked: list[str]) -> list[Case] | list[str]:
    if isinstance(entry, str) and not entry.lower().endswith(".toml"):
        return [entry]
    table = {"file": entry} if isinstance(entry, str) else table_of(entry)
    if "quantity" in table or not asked:
        return [case_of(table, folder)]
    if "reference" in table and len(asked) > 1:
        raise InputError("a reference belongs to one quantity: say which, with the key 'quantity'")
    return each_quantity(lambda quantity: case_of(table | {"quantity": quantity}, folder), asked)


def _method(entry: Any, folder: Path) -> Method:
    if isinstance(entry, str):
        return Method(entry)
    table = keyed(entry, _METHOD_KEYS, ["name"])
    if "solvers" in table:
        table["solvers"] = _solvers(table["solvers"], folder)
    return Method(**table)


def _solvers(entries: Any, folder: Path) -> dict[str, Solver | str]:
    pairs = _each("solvers", entries, lambda entry: _solver(entry, folder))
    names_of("the labels of the solvers", [label for label, _ in pairs])
    return dict(pairs)


def _solver(entry: Any, folder: Path) -> tuple[str, Solver | str]:
    table = keyed(
        {"name": entry} if isinstance(entry, str) else entry, ("name", "python", "label", "options")
    )
    if ("name" in table) == ("python" in table):
        raise InputError('give either a name or python = "file.py:BackEnd"')
    with within("options"):
        options = table_of(table.get("options", {}))
    if "name" in table:
        solver = solver_for(table["name"], options)
        return table.get("label", label_of(solver)), solver
    own = _own(table["python"], folder, {k: v for k, v in options.items() if k != "starts"})
    solver = Multistart(own, options["starts"]) if "starts" in options else own
    return table.get("label", label_of(solver)), solver


def _own(address: Any, folder: Path, options: dict[str, Any]) -> Solver:
    """A back-end from the user's class, or from a function that makes one."""
    make = named_callable(address, folder, {})
    try:
        solver = make(**options)
    except Exception as error:
        raise InputError(f"{address} raised {described(error)}") from None
    if not isinstance(solver, Solver):
        raise InputError(f"{address} gives no optrel.solvers.Solver, but {solver!r:.60}")
    return solver

"""`optrel solvers`: what is installed, and what each back-end can do."""

import argparse
from dataclasses import fields
from typing import Any

from optrel.cli.outputs import as_json
from optrel.cli.streams import emit
from optrel.results.records import plain
from optrel.results.table import Grid, as_text

_COLUMNS = {
    "constraints": "constraints",
    "integers": "integers",
    "is_global": "global",
    "gradients": "gradients",
    "needs_algebra": "needs algebra",
    "tests_optimality": "tests optimality",
    "proves": "proves",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")


def run(arguments: argparse.Namespace) -> int:
    from optrel.solvers.selection import BACK_ENDS, catalogue

    entries = catalogue()
    kinds: dict[str, Any] = BACK_ENDS
    options = {name: [field.name for field in fields(kind)] for name, kind in kinds.items()}
    if arguments.json:
        listed = [plain(entry) | {"options": options[entry.name]} for entry in entries]
        emit(as_json({"format": 1, "solvers": listed}))
        return 0
    rows, notes = [], []
    for entry in entries:
        facts = [entry.installed, *(getattr(entry.capabilities, key) for key in _COLUMNS)]
        rows.append([entry.name, *("yes" if fact else "no" for fact in facts)])
        notes.append(f"{entry.name}: {entry.summary}")
        if options[entry.name]:
            notes.append(f"    options: {', '.join(options[entry.name])}")
        if not entry.installed:
            notes.append(f"    install it with: {entry.install}")
    emit(as_text([Grid(["solver", "installed", *_COLUMNS.values()], rows), notes]))
    return 0

"""A case as a table of a file, in a study or in the collection."""

from pathlib import Path
from typing import Any

from optrel.errors import InputError
from optrel.files import problem_file
from optrel.files.design import design_of
from optrel.files.keys import keyed, numeric
from optrel.files.text import beside
from optrel.inputs.numbers import finite, listed
from optrel.studies.case import DESIGN, Case

_KEYS = ("file", "name", "quantity", "independence", "reference", "source", "tags")


def case_of(entry: Any, folder: Path) -> Case:
    """Of the problem's `[analysis]`, only what states the question counts: the study says how."""
    table = keyed(entry, _KEYS, ["file"])
    path = beside(folder, table.pop("file"))
    file = problem_file.read(path)
    given: dict[str, Any] = {"name": path.stem}
    given |= {k: v for k, v in file.settings.items() if k in ("quantity", "independence")}
    reference: dict[float, Any] = {}
    is_design = table.get("quantity") == DESIGN
    shape = "[alpha, cost]" if is_design else "[alpha, lower, upper]"
    for row in numeric(listed("reference", table.pop("reference", []))):
        if not isinstance(row, list) or len(row) != 3 - is_design:
            raise InputError(f"each row of a reference is {shape}, not {row!r:.60}")
        if (alpha := finite("the level of a reference", row[0])) in reference:
            raise InputError(f"the reference has two rows for alpha {alpha:g}")
        reference[alpha] = row[1] if is_design else row[1:]
    subject: Any = file.problem
    if is_design and file.design is not None:
        subject, given = design_of(file.problem, file.design), {"name": path.stem}
    return Case(subject, **given | table, reference=reference)

"""The built-in problems: those of the papers, and harder ones."""

import tomllib
from pathlib import Path

from optrel.errors import choose
from optrel.paths import examples_folder
from optrel.studies.case import Case
from optrel.studies.case_table import case_of

_HOME = Path(__file__).parent


def collection(name: str = "all") -> list[Case]:
    """The built-in cases of one problem, of one tag such as `papers` or `kinks`, or `all`.

    >>> [case.label for case in collection("notch")]
    ['notch: beta', 'notch: pf']
    """
    entries = tomllib.loads((_HOME / "collection.toml").read_text("utf-8"))["problems"]
    names = [["all", *entry["tags"], entry["name"]] for entry in entries]
    word = choose("built-in problem or tag", name, sorted({n for own in names for n in own}))
    return [
        case_of(entry, examples_folder())
        for entry, own in zip(entries, names, strict=True)
        if word in own
    ]

"""Problem files."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from optrel.problem import Problem


def load(path: str | PathLike[str]) -> Problem:
    """The Problem in a TOML file.

    A file with `limit_state.python` or `limit_state.command` runs the code that it names.

    Parameters
    ----------
    path : path
        The problem file. Paths inside it start from its folder.
    """
    # Imported here so that the command can list its settings without loading NumPy.
    from optrel.files.problem_file import read

    return read(path).problem

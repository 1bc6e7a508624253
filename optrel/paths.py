"""Checks on the paths that users hand over."""

import os
from pathlib import Path

from optrel.errors import InputError


def path_of(what: str, given: object) -> Path:
    """The value as a path."""
    if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in str(given):
        raise InputError(f"{what} must be a path, not {given!r}")
    return Path(given)


def examples_folder() -> Path:
    """The example problems: inside the package where it came as a wheel, and else beside it."""
    package = Path(__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"

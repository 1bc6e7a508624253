"""Files that are written whole or not at all."""

import csv
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from optrel import spelling
from optrel.errors import InputError


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` if the block ends well."""
    try:
        is_stream = os.path.exists(path) and not os.path.isfile(path)
        target = Path(path if is_stream else os.path.realpath(path))
        home = None if is_stream else target.parent
        with tempfile.TemporaryDirectory(prefix=".optrel-", dir=home) as folder:
            draft = Path(folder, Path(path).name)
            yield draft
            if is_stream:  # a pipe or a device, which must stay what it is
                target.write_bytes(draft.read_bytes())
                return
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"cannot write '{path}': {error.strerror or error}") from None


def write_text(path: str | PathLike[str], text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_csv(path: str | PathLike[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows in UTF-8. None is an empty cell, and no text can act as a formula."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A spreadsheet that splits at semicolons would start a cell after each of them.
    parts = spelling.printable(value).split(";")
    risky = [part.lstrip(' "').startswith(("=", "+", "-", "@")) for part in parts]
    return ";".join("'" * marked + part for marked, part in zip(risky, parts, strict=True))

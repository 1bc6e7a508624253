"""What a command prints and writes. The files are checked before the work starts."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

from optrel.cli.streams import emit, tell
from optrel.errors import InputError
from optrel.results.answer import Answer
from optrel.results.writing import replacing

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
_PAGES = (".html", ".htm")
# No text in JSON holds a real line end, so this finds only lists.
_NUMBERS = re.compile(r"\[\n[-+.\de,\s]+\]")
_STDOUT = (Path("-"), Path("/dev/stdout"))


class Findings(Protocol):
    """What a command found. Its `str` is the table. `report` and `verbose` need an `Answer`."""

    def to_dict(self) -> dict[str, Any]: ...
    def to_csv(self, path: Path) -> None: ...
    def plot(self, ax: Any) -> Any: ...


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a file that cannot be written, or that is one of `inputs`. Nothing is changed."""
    try:
        target = Path(os.path.realpath(path))
        if any(target == Path(os.path.realpath(source)) for source in inputs):
            reason = "this run needs that file for something else"
        elif path.is_dir():
            reason = "it is a folder"
        elif path.exists() and not os.access(path, os.W_OK):
            reason = "it is read-only"
        elif path.exists() and not path.is_file():
            return
        elif not target.parent.is_dir():
            reason = f"there is no folder '{path.parent}'"
        else:
            with tempfile.TemporaryDirectory(prefix=".optrel-", dir=target.parent) as folder:
                Path(folder, path.name).touch()
            return
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
    raise InputError(f"cannot write '{path}': {reason}")


class Outputs:
    """The settings that say what is printed and written. `inputs` must not be overwritten."""

    def __init__(self, settings: Mapping[str, Any], inputs: Iterable[Path] = ()) -> None:
        self.json = bool(settings.get("json"))
        self.prints_csv = settings.get("csv") in _STDOUT
        self.csv = None if self.prints_csv else settings.get("csv")
        self.plot, self.report = settings.get("plot"), settings.get("report")
        self.verbose = bool(settings.get("verbose"))
        if self.json and self.prints_csv:
            raise InputError("JSON and CSV cannot both go to stdout")
        for what, path, ends in (("plot", self.plot, _PICTURES), ("report", self.report, _PAGES)):
            if path and path.suffix.lower() not in ends:
                raise InputError(f"the {what} '{path}' must end in one of: {', '.join(ends)}")
        taken = list(inputs)
        for target in filter(None, (settings.get("cache"), self.csv, self.plot, self.report)):
            if target is not settings.get("cache"):
                check_writable(target, taken)
            taken.append(target)

    def deliver(self, findings: Findings, complete: bool) -> int:
        """Write the files, print the findings, and give the exit status."""
        written = [
            _write(self.csv, findings.to_csv, complete),
            _write(self.plot, lambda path: save_plot(findings.plot, path), complete),
        ]
        if isinstance(findings, Answer):
            written.append(_write(self.report, findings.to_html, complete))
        if self.prints_csv:
            with tempfile.TemporaryDirectory() as folder:
                findings.to_csv(draft := Path(folder, "table.csv"))
                emit(draft.read_text(encoding="utf-8").removesuffix("\n"))
        elif self.json:
            emit(as_json(findings.to_dict()))
        else:
            emit(findings.to_text(self.verbose) if isinstance(findings, Answer) else str(findings))
        if not complete:
            from optrel.results.design_result import DesignResult

            what = "the design" if isinstance(findings, DesignResult) else "some bounds"
            tell(f"{what} stopped early or failed")
        return 0 if complete and all(written) else 1


def as_json(record: Any) -> str:
    """Indented, with each list of numbers on one line."""
    text = json.dumps(record, indent=1, allow_nan=False)
    return _NUMBERS.sub(lambda found: f"[{' '.join(found[0][1:-1].split())}]", text)


def save_plot(draw: Callable[[Any], Any], path: Path) -> None:
    """Save what `draw(ax)` draws. No window system is touched."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.2), dpi=150, layout="constrained")
    draw(figure.subplots())
    with replacing(path) as draft:
        figure.savefig(draft)


def _write(path: Path | None, writer: Callable[[Path], None], complete: bool) -> bool:
    """Whether all went well. A file that fails must not cost the user the printed result."""
    if path is None:
        return True
    if not complete and path.is_file() and path.stat().st_size:
        earlier, path = path, path.with_suffix(f".partial{path.suffix}")
        tell(f"note: '{earlier}' is kept, and this incomplete result goes to '{path}'")
    try:
        writer(path)
    except InputError as error:
        tell(f"error: {error}")
        return False
    return True

"""One call of an external program: its folder, its inputs, its result."""

import json
import os
import shutil
import signal
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optrel.errors import InputError
from optrel.execution.callee import CallFailed, Failure, Launchable
from optrel.execution.processes import STDERR, STDIN, STDOUT, run_program
from optrel.limit_states.command.templates import (
    Output,
    Template,
    Unreadable,
    compiled,
    computed,
    margins_in,
)

_TAIL_BYTES = 2_000  # of a stream, in a message
_RESULT_BYTES = 200_000  # of stdout, which leaves room for thousands of modes
_FORMULA = "limit_state.formula"


@dataclass(frozen=True, eq=False)
class Launcher(Launchable):
    """What a Command does, with its options checked. `copies` maps names in a call to sources."""

    command: tuple[str, ...]
    folder: Path
    templates: Mapping[str, Template]
    copies: Mapping[str, Path]
    outputs: Mapping[str, Output]
    formula: str | None
    timeout: float
    retries: int
    scratch: Path | None
    modes: Mapping[str, str]

    def __getstate__(self) -> dict[str, Any]:
        # The key of a function that calls a Command holds this, and had no `modes` at first.
        return {key: value for key, value in vars(self).items() if key != "modes" or value}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"modes": {}} | state)

    @property
    def mode_names(self) -> tuple[str, ...] | None:
        return tuple(self.modes) if self.outputs else None

    def check(self, names: Sequence[str]) -> None:
        for template in self.templates.values():
            if not template.check(names):
                raise InputError(
                    f"the template '{template.source}' has no placeholder such as {{{{ name }}}}. "
                    "A file that is only to be copied belongs in `files`."
                )
        for name in self.outputs:
            if name in names:
                raise InputError(f"limit_state.outputs: '{name}' is the name of a variable too")
        if self.formula is not None:
            compiled(self.formula, (*names, *self.outputs), _FORMULA)
        for name, text in self.modes.items():
            compiled(text, (*names, *self.outputs), f"mode '{name}'")

    def identity(self) -> tuple[Any, list[Path]]:
        # The folder counts, since a copy of a project may differ in files that nobody listed.
        outputs = {name: (o.file, o.pattern.pattern) for name, o in self.outputs.items()}
        names = [*self.templates], [*self.copies]
        named = [self._program(), *(self._named(a.split("=", 1)[-1]) for a in self.command[1:])]
        named += map(self._named, self.command[1:])
        paths = [path for path in named if path and path.is_file() and os.access(path, os.R_OK)]
        paths += [template.source for template in self.templates.values()]
        margins = self.modes or self.formula
        return (self.command, str(self.folder), names, outputs, margins), paths

    def run(self, inputs: Mapping[str, float], over: Callable[[], bool]) -> Any:
        folder, status, keep = self._new_folder(), None, False
        try:
            self._prepare(folder, inputs)
            status = run_program(self._arguments(), folder, self.timeout, over)
            if status != 0:
                raise Unreadable(_ending(status, self.timeout))
            return self._result(folder, inputs)
        except Unreadable as error:
            keep = True
            reason = f"exit status 0, but {error}" if status == 0 else str(error)
            stderr = _tail(folder / STDERR)
            if not stderr and (stdout := _tail(folder / STDOUT)):
                reason += f"; its stdout ends with {stdout[-400:]!r}"
            raise CallFailed(Failure(reason, status, stderr, str(folder))) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _new_folder(self) -> Path:
        try:
            if self.scratch:
                self.scratch.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix="optrel-call-", dir=self.scratch))
        except OSError as error:
            raise InputError(f"limit_state.scratch: cannot make a call's folder: {error}") from None

    def _prepare(self, folder: Path, inputs: Mapping[str, float]) -> None:
        try:
            (folder / STDIN).write_text(json.dumps({k: float(v) for k, v in inputs.items()}) + "\n")
            for name in (*self.copies, *self.templates):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            for name, source in self.copies.items():
                if source.is_dir():
                    shutil.copytree(source, folder / name, dirs_exist_ok=True)
                else:
                    shutil.copy(source, folder / name)
            for name, template in self.templates.items():
                (folder / name).write_bytes(template.filled(inputs))
                os.chmod(folder / name, template.source.stat().st_mode | 0o200)
            for output in self.outputs.values():  # an old result must not pass for a new one
                (folder / output.file).unlink(missing_ok=True)
        except OSError as error:
            raise Unreadable(f"its input files could not be written ({error})") from None

    def _result(self, folder: Path, inputs: Mapping[str, float]) -> Any:
        if not self.outputs:
            return margins_in(_tail(folder / STDOUT, _RESULT_BYTES))
        values = {name: output.read(folder) for name, output in self.outputs.items()}
        known = {**inputs, **values}
        if self.modes:
            return {name: computed(t, known, f"mode '{name}'") for name, t in self.modes.items()}
        if self.formula is None:
            return next(iter(values.values()))
        return computed(self.formula, known, _FORMULA)

    def _arguments(self) -> list[str]:
        """The command for a call's folder, where relative paths would no longer be found."""
        arguments = [str(self._program() or self.command[0])]
        for argument in self.command[1:]:
            option, equals, value = argument.partition("=")
            if path := self._named(argument):
                argument = str(path)
            elif equals and (path := self._named(value)):
                argument = f"{option}={path}"
            arguments.append(argument)
        return arguments

    def _program(self) -> Path | None:
        name = self.command[0]
        if os.path.dirname(name):
            return None if self._is_local(name) else self.folder / name
        found = shutil.which(name)
        return Path(os.path.abspath(found)) if found else self._named(name)

    def _named(self, argument: str) -> Path | None:
        """The file beside the problem that an argument names. A folder needs a slash."""
        path = self.folder / argument
        there = os.path.isfile(path) or (os.path.dirname(argument) and os.path.isdir(path))
        return path if there and not self._is_local(argument) else None

    def _is_local(self, argument: str) -> bool:
        """Whether it names something in the call's own folder."""
        path = Path(argument)
        own = [*self.templates, *self.copies, *(output.file for output in self.outputs.values())]
        return not path.parts or any(path.is_relative_to(name) for name in own)


def _ending(status: int | None, timeout: float) -> str:
    if status is None:
        return f"it was ended after its timeout of {timeout:g} s"
    if -status in signal.valid_signals():
        return f"exit status {status} ({signal.strsignal(-status)})"
    return f"exit status {status}"


def _tail(path: Path, size: int = _TAIL_BYTES) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - size))
            return file.read().decode(errors="replace").strip()
    except OSError:
        return ""

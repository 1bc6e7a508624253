"""External programs as limit states."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from optrel.errors import InputError, suggest
from optrel.execution.processes import STDOUT
from optrel.inputs.numbers import listed, names_of, positive, whole
from optrel.limit_states.black_box import BlackBox, PathLike, existing
from optrel.limit_states.command.launcher import Launcher
from optrel.limit_states.command.templates import Output, Template
from optrel.limit_states.formula.parser import mode_formulas
from optrel.paths import path_of

_KEYS = (
    "command",
    "templates",
    "outputs",
    "formula",
    "files",
    "timeout",
    "retries",
    "scratch",
    "noise",
)


class Command(BlackBox):
    """A limit state that an external program computes. No shell is involved.

    Each call runs in a new folder. The program gets the inputs as a JSON object on stdin, and
    prints g on the last line of stdout. For several failure modes it ends with a JSON object or
    list of margins instead.

    Parameters
    ----------
    command : sequence of str
        The program and its arguments.
    folder : path
        Where relative paths start.
    templates : mapping or sequence, optional
        Input files, by name, from sources in which `{{ name }}` stands for an input.
    outputs : mapping, optional
        Named numbers, each a table with a `pattern` and a `file`.
    formula : str, optional
        g from the outputs and the inputs.
    modes : mapping, optional
        Such a formula for each failure mode, in place of `formula`.
    files : sequence of paths
        They are copied into each call's folder.
    timeout : float
        Seconds for one call.
    retries : int
        Further attempts after a failed call.
    scratch : path, optional
        Where the calls' folders are made.
    noise : float, optional
        As for a BlackBox.

    Examples
    --------
    >>> import sys
    >>> from optrel import Interval, Problem, Response
    >>> code = "import json, sys; print(9 - json.load(sys.stdin)['load'])"
    >>> problem = Problem(Command([sys.executable, "-c", code]), {"load": Interval(2, 5)})
    >>> Response(problem).solve(solver="vertex").cut(0).lower.value
    4.0
    """

    function: Launcher

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        folder: PathLike = ".",
        templates: Mapping[str, PathLike] | Sequence[PathLike] = (),
        outputs: Mapping[str, Mapping[str, str]] | None = None,
        formula: str | None = None,
        modes: Mapping[str, str] | None = None,
        files: Sequence[PathLike] = (),
        timeout: float = 86_400,
        retries: int = 0,
        scratch: PathLike | None = None,
        noise: float | None = None,
    ) -> None:
        (home,) = existing("the folder of a Command", [folder])
        copies = _by_name("limit_state.files", files, home)
        results = _outputs({} if outputs is None else outputs)
        if modes is None:
            _check_formula(formula, results)
        else:
            _check_modes(modes, formula, results)
        launcher = Launcher(
            command=_words(command),
            folder=home,
            templates=_templates(templates, home),
            copies=copies,
            outputs=results,
            formula=formula,
            modes=dict(modes or {}),
            timeout=positive("limit_state.timeout", timeout),
            retries=whole("limit_state.retries", retries, least=0),
            scratch=None if scratch is None else home / path_of("limit_state.scratch", scratch),
        )
        for source in copies.values():
            if launcher.scratch and launcher.scratch.resolve().is_relative_to(source.resolve()):
                raise InputError(f"limit_state.scratch lies in '{source}', which each call copies")
        super().__init__(launcher, files=list(copies.values()), noise=noise)

    def __repr__(self) -> str:
        return f"Command({list(self.function.command)!r})"


def from_table(table: Mapping[str, Any], folder: PathLike, modes: Any = None) -> BlackBox:
    """The Command that a problem file's `limit_state` table and its `[modes]` describe."""
    _check_keys("limit_state", table, _KEYS)
    if "command" not in table:
        raise InputError("limit_state needs a `command`")
    return Command(**table, folder=folder, modes=modes)


def _check_keys(what: str, table: Iterable[str], keys: Sequence[str]) -> None:
    for key in table:
        if key not in keys:
            raise InputError(
                f"{what}: unknown key '{key}'.{suggest(key, keys)} The keys are: {', '.join(keys)}."
            )


def _words(command: Any) -> tuple[str, ...]:
    if not isinstance(command, list | tuple) or not command or command[0] == "":
        raise InputError(
            'limit_state.command is a list of a program and its arguments, such as ["python", '
            f'"model.py"], not {command!r:.80}. No shell is involved.'
        )
    for word in command:
        if not isinstance(word, str | os.PathLike) or "\0" in str(word):
            raise InputError(f"each entry of limit_state.command must be text, not {word!r}")
    return tuple(map(os.fspath, command))


def _inside(what: str, name: Any) -> str:
    """The name of a file in a call's folder."""
    path = path_of(what, name)
    if path.anchor or ".." in path.parts or not path.parts:
        raise InputError(f"{what} must lie in the call's own folder, and '{name}' does not")
    return str(path)


def _by_name(what: str, given: Any, home: Path) -> dict[str, Path]:
    """Files by their names in a call's folder: the same relative path, where they have one."""
    named: dict[str, Path] = {}
    for path in existing(what, listed(what, given), home):
        name = str(path.relative_to(home)) if path.is_relative_to(home) else path.name
        if named.setdefault(name, path) != path:
            raise InputError(f"{what}: two files would both be '{name}' in a call's folder")
    return named


def _templates(given: Any, home: Path) -> dict[str, Template]:
    what = "limit_state.templates"
    if not isinstance(given, Mapping):
        return {name: Template(path) for name, path in _by_name(what, given, home).items()}
    if any(isinstance(source, Mapping) for source in given.values()):
        raise InputError(
            f'{what}: a name with a dot needs quotes, as in "job.inp" = "job.template"'
        )
    sources = existing(what, list(given.values()), home)
    names = [_inside(f"each name in {what}", name) for name in given]
    return dict(zip(names, map(Template, sources), strict=True))


def _outputs(given: Any) -> dict[str, Output]:
    what = "limit_state.outputs"
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be a table of names, not {given!r:.80}")
    return {name: _output(f"{what}.{name}", given[name]) for name in names_of(what, [*given])}


def _output(what: str, table: Any) -> Output:
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table with a `pattern` and a `file`, not {table!r:.80}")
    _check_keys(what, table, ("file", "pattern"))
    if not isinstance(table.get("pattern"), str):
        raise InputError(f"{what} needs a `pattern`: a regular expression, as text")
    try:
        pattern = re.compile(table["pattern"], re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{what}.pattern is no regular expression: {error}") from None
    if pattern.groups != 1:
        raise InputError(
            f"{what}.pattern needs one group in parentheses, for the number, not {pattern.groups}"
        )
    return Output(_inside(f"{what}.file", table.get("file", STDOUT)), pattern)


def _check_modes(modes: Any, formula: Any, outputs: Mapping[str, Output]) -> None:
    if not isinstance(modes, Mapping):
        raise InputError(f"modes must be a table of formulas, not {modes!r:.80}")
    mode_formulas(modes)
    if formula is not None:
        raise InputError("give either limit_state.formula or [modes], not both")
    if not outputs:
        raise InputError(
            "[modes] beside a command are formulas of its `outputs`, and there are none. "
            "A program may also print its margins itself, as a JSON object."
        )


def _check_formula(formula: Any, outputs: Mapping[str, Output]) -> None:
    if formula is None and len(outputs) > 1:
        raise InputError(
            "limit_state has several outputs, so it needs a `formula` that gives g, or [modes]"
        )
    if formula is not None and not isinstance(formula, str):
        raise InputError(f"limit_state.formula must be text, not {formula!r}")
    if formula is not None and not outputs:
        raise InputError("limit_state.formula gives g from `outputs`, and there are none")

"""Input files with placeholders, and numbers read from result files."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from optrel.algebra.kernel import Kernel
from optrel.errors import InputError
from optrel.limit_states.formula.parser import parse_formula

_PLACEHOLDER = re.compile(rb"\{\{([^{}\r\n]*)\}\}")
_FORMAT = re.compile(r"[<>]?[-+ ]?#?0?\d{0,2}(\.\d{1,2})?[eEfFgG]")
_FIELD = 20  # characters of a number that CalculiX reads; it drops the rest in silence
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$")


class Unreadable(Exception):
    """Why a call's files give no number."""


@lru_cache(maxsize=4096)
def compiled(text: str, names: tuple[str, ...], where: str) -> Kernel:
    """A formula in `names`. Its errors say `where` it stands."""
    try:
        return Kernel([parse_formula(text, names)], names)
    except InputError as error:
        raise InputError(f"{where}: {str(error).removeprefix('limit_state: ')}") from None


def computed(text: str, values: Mapping[str, float], where: str) -> float:
    value = compiled(text, tuple(values), where).point([*map(float, values.values())])[0]
    if not math.isfinite(value):
        raise Unreadable(f"{where} has no finite value")
    return value


def _in_field(value: float) -> str:
    """As many digits as fit the field, which is at least 13. The text keeps a point or an e."""
    texts = (repr(float(f"{value:.{digits}g}")) for digits in (17, 16, 15, 14, 13))
    return next(text for text in texts if len(text) <= _FIELD)


@dataclass(frozen=True)
class Template:
    """A file in which `{{ formula }}` or `{{ formula:format }}` stands for a number.

    It is handled as bytes, so that its encoding and its line ends stay as they are.
    """

    source: Path

    def check(self, names: Sequence[str]) -> int:
        """Parse every placeholder, and count them."""
        matches = list(_PLACEHOLDER.finditer(self._read()))
        for match in matches:
            formula, _, where = self._parts(match)
            compiled(formula, tuple(names), where)
        return len(matches)

    def filled(self, inputs: Mapping[str, float]) -> bytes:
        def fill(match: re.Match[bytes]) -> bytes:
            formula, style, where = self._parts(match)
            value = computed(formula, inputs, where)
            return (format(value, style) if style else _in_field(value)).encode()

        return _PLACEHOLDER.sub(fill, self._read())

    def _read(self) -> bytes:
        try:
            return self.source.read_bytes()
        except OSError as error:
            raise InputError(
                f"cannot read the template '{self.source}': {error.strerror}"
            ) from None

    def _parts(self, match: re.Match[bytes]) -> tuple[str, str, str]:
        formula, _, style = match[1].decode(errors="replace").partition(":")
        where = f"{match[0].decode(errors='replace')} in the template '{self.source.name}'"
        if style.strip() and not _FORMAT.fullmatch(style.rstrip()):
            raise InputError(f"{where}: '{style}' is no format of a number, such as .10e or 10.4f")
        return formula.strip(), style.rstrip(), where


@dataclass(frozen=True)
class Output:
    """The number in the one group of the last match of `pattern`, in a file of the call."""

    file: str
    pattern: re.Pattern[str]

    def read(self, folder: Path) -> float:
        try:
            text = (folder / self.file).read_text("utf-8", errors="replace")
        except OSError:
            raise Unreadable(f"it wrote no file '{self.file}'") from None
        matches = self.pattern.findall(text)
        if not matches:
            raise Unreadable(f"nothing in '{self.file}' matches '{self.pattern.pattern}'")
        return number_in(matches[-1], f"the match in '{self.file}'")


def margins_in(stdout: str) -> Any:
    """What ends a program's output: a line with g, or JSON with a margin for each mode."""
    if stdout.endswith(("}", "]")):
        for start in reversed([*re.finditer(r"^[ \t]*[\[{]", stdout, re.MULTILINE)]):
            with suppress(ValueError, RecursionError):
                found = json.loads(stdout[start.start() :], parse_float=str, parse_int=str)
                named = found if isinstance(found, dict) else dict(enumerate(found))
                margins = {k: number_in(str(v), f"its mode '{k}'") for k, v in named.items()}
                if margins:
                    return margins if isinstance(found, dict) else list(margins.values())
    return number_in(stdout.rpartition("\n")[2], "the last line of stdout")


def number_in(text: str, what: str) -> float:
    """The text as a finite number. A solver that diverged prints NaN or Inf, which is none."""
    plain = _BARE_EXPONENT.sub(r"\1e\2", text.strip().lower().replace("d", "e"))
    value = float(plain) if _NUMBER.fullmatch(plain) else math.nan
    if not math.isfinite(value):
        raise Unreadable(f"{what} is {text.strip()[-80:]!r}, which is no finite number")
    return value

"""TOML as people write it.

Before the strict parser sees the text, what has only one reading is put in standard form: curly
quotes, typographic signs and spaces, decimal commas, and keys such as σ. Lines keep their numbers.
"""

import json
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from optrel import limits, spelling
from optrel.errors import InputError
from optrel.files.text import read_text

_DOUBLE, _SINGLE = "“”„‟«»″", "‘’‚‛"
_BLANK = " \t" + spelling.SPACES + spelling.INVISIBLE
_TOKEN = re.compile(
    rf"""(?P<comment>\#[^\n]*+)
    |(?P<blank>[{_BLANK}]++)
    |(?P<string>\"{{3}}(?:[^"\\]++|\\.|"(?!""))*+"{{3,5}}|'{{3}}(?:[^']++|'(?!''))*+'{{3,5}}
        |"(?:[^"\\\n]++|\\.)*+"(?![^\W\d])|'[^'\n]*+'(?![^\W\d]))
    |(?P<block>[{_DOUBLE}]{{3}}[^"{_DOUBLE}]*+[{_DOUBLE}]{{3}})
    |(?P<curly>["{_DOUBLE}][^"{_DOUBLE}\n]*+["{_DOUBLE}]|['{_SINGLE}][^'{_SINGLE}\n]*+['{_SINGLE}])
    |(?P<sign>[\[\]{{}}=,;\n])
    |(?P<word>[^\[\]{{}}=,;\n\#"'{_DOUBLE}{_SINGLE}]++)
    |(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)
_AFTER_COMMA = re.compile(r",[0-9][^\[\]{}=,;\n#]*+(?!=)")
_SEMICOLONS = re.compile(r"[^\[\]{}#\"';]*+;|\s*+\[[^\[\]]*+\]\s*+;")
_STANDARD = re.compile(r"[+-]?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_DOUBT = (
    "a comma between digits may be a decimal comma or may separate two numbers; "
    "write decimals with a point, and put a space after each separating comma"
)
_ADVICE = (
    (r"[0-9] *%", "Write a percentage as a fraction."),
    (r"[0-9][ .,'][0-9]{3}\b(?<!\.[0-9]{3})|,[0-9]{3}\.", "Write numbers without grouping digits."),
    (r"\\", "Write a path with /, since \\ starts an escape."),
    (r"= *\(", "A list stands in square brackets."),
    (r"= *[-+0-9.]+ *[^\W\d]", "A number takes no unit."),
    (r"= *(?!true|false)[^\W\d]", "Text, such as a name or a formula, needs quotes."),
)


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML file. Messages name the line, and leave the path to the caller."""
    return parse_document(read_text(path))


def parse_document(text: str) -> dict[str, Any]:
    standard = _Standardiser(text).run()
    try:
        return tomllib.loads(standard)
    except tomllib.TOMLDecodeError as error:
        complaint, _, place = str(error).rpartition(" (at ")
    found = re.match(r"line ([0-9]+)", place)
    number = int(found[1]) if found else text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1][:400]
    hints = (hint for pattern, hint in _ADVICE if re.search(pattern, line.partition("#")[0]))
    advice = "A key may stand only once." if "overwrite" in complaint else next(hints, "")
    _refuse(text, number, f"this is not valid TOML: {complaint[:200]}. {advice}".strip())


def _refuse(text: str, number: int, complaint: str) -> NoReturn:
    line = spelling.printable(text.split("\n")[number - 1].strip()[:160])
    raise InputError(f"line {number}: {complaint}\n    {line}")


@dataclass
class _Bracket:
    """An open list or inline table, and what its commas look like."""

    sign: str
    semicolons: bool = False
    tight: list[int] = field(default_factory=list)  # where commas stand between two digits
    spaced: bool = False
    points: bool = False


class _Standardiser:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.open: list[_Bracket] = []
        self.in_value = False
        self.dots = 0
        self.has_decimal_comma = False
        self.doubtful: list[int] = []  # lists that a decimal comma elsewhere would put in doubt

    def run(self) -> str:
        parts = []
        while match := _TOKEN.match(self.text, self.at):
            self.at, kind, token = match.end(), match.lastgroup, match[0]
            if kind == "blank":
                token = " "
            elif kind == "block":
                token = f'"""{token[3:-3]}"""'
            elif kind == "curly":
                token = f'"{token[1:-1]}"' if token[0] in f'"{_DOUBLE}' else f"'{token[1:-1]}'"
            elif kind == "sign":
                token = self._sign(token)
            elif kind == "word":
                token = self._value(token) if self.in_value else self._key(token)
            elif kind == "stray":
                self._refuse(match.start(), "this quotation mark is not closed")
            parts.append(token)
        if self.has_decimal_comma and self.doubtful:
            self._refuse(self.doubtful[0], _DOUBT)
        return "".join(parts)

    def _refuse(self, place: int, complaint: str) -> NoReturn:
        _refuse(self.text, self.text.count("\n", 0, place) + 1, complaint)

    def _sign(self, sign: str) -> str:
        inner, self.dots = self.open[-1] if self.open else None, 0
        if sign == "=" or (sign == "\n" and inner is None):
            self.in_value = sign == "="
        elif sign in "[{" and self.in_value:
            semicolons = sign == "[" and bool(_SEMICOLONS.match(self.text, self.at))
            self.open.append(_Bracket(sign, semicolons))
            self.in_value = sign == "["
            self._limit(len(self.open))
        elif sign in "]}" and inner:
            self._close(self.open.pop())
        elif sign in ",;" and inner:
            if inner.sign == "{":
                self.in_value = False
            inner.spaced |= self.text[self.at : self.at + 1].isspace()
            return ","
        return sign

    def _close(self, bracket: _Bracket) -> None:
        self.in_value = True
        if bracket.tight and not bracket.points:
            self.doubtful.append(bracket.tight[0])
            if bracket.spaced:
                self._refuse(bracket.tight[0], _DOUBT)

    def _limit(self, depth: int) -> None:
        if depth > limits.FILE_DEPTH:
            self._refuse(self.at - 1, f"this is nested past the limit of {limits.FILE_DEPTH}")

    def _key(self, word: str) -> str:
        self.dots += word.count(".")
        self._limit(self.dots)
        if word.isascii():
            return word
        visible = re.sub(f"[{spelling.INVISIBLE}]", "", word)
        names = [part.strip(_BLANK) for part in visible.split(".")]
        return ".".join(n if n.isascii() else json.dumps(n, ensure_ascii=False) for n in names)

    def _value(self, word: str) -> str:
        if len(word.rstrip(_BLANK)) > 400:
            self._refuse(self.at - 1, "this value is too long for a number")
        inner = self.open[-1] if self.open else None
        rest = _AFTER_COMMA.match(self.text, self.at) if word[-1].isdigit() else None
        if inner and inner.sign == "[" and not inner.semicolons:
            inner.points |= "." in word
            if rest:
                inner.tight.append(self.at)
        elif rest and (number := spelling.plain_number(word + rest[0])):
            if spelling.may_be_thousands(number):
                self._refuse(self.at, spelling.thousands_advice(number))
            word, self.at = number.replace(",", "."), rest.end()
            self.has_decimal_comma = True
        if _STANDARD.fullmatch(word.rstrip(" ")):
            return word
        number = spelling.plain_number(word)
        if number is None:
            plain = word.translate(spelling.PLAIN)
            return plain.lower() if plain.strip().lower() in ("true", "false") else plain
        # A leading zero is left for the parser to refuse: [1,000] holds no 1 and 0.
        if _STANDARD.fullmatch(number) or re.match(r"[+-]?0[0-9]", number):
            return number
        return repr(float(number))

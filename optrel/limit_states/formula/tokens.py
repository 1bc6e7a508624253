"""A formula cut into numbers, names and signs, each with its place."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple, NoReturn

from optrel import limits, spelling
from optrel.errors import InputError

BRACKETS = {"(": ")", "[": "]", "{": "}"}
DOUBTFUL_COMMA = (
    "this may be a decimal comma or may separate two arguments; "
    "write a point, or put a space after it"
)
_OTHER_SIGNS = {"^": "**", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_OTHER_SIGNS |= {"&&": "&", "||": "|"}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_RAISED = spelling.SUPERSCRIPTS
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS}){_EXPONENT})
    |(?P<power>[⁺⁻]?[{_RAISED}]+)
    |(?P<name>[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f'′’])*)
    |(?P<sign>\*\*|<=|>=|==|!=|&&|\|\||[-+*/^()\[\]{{}},<>&|≤≥⩽⩾≠√])""",
    re.VERBOSE,
)
_DECIMAL_COMMA = re.compile(rf"[0-9]+,[0-9]+{_EXPONENT}")
_ADVICE = {
    "=": " A formula is one expression: write g itself, and name its steps in definitions.",
    ";": " Separate arguments with commas, and write decimals with a point.",
    ".": " Write a function without its module, as in sqrt(x).",
    "%": " Write a percentage as a fraction.",
    "°": " Angles are in radians; radians(x) converts degrees.",
}


class Token(NamedTuple):
    kind: Literal["number", "power", "name", "sign", "stray", "end"]
    text: str
    start: int


@dataclass(frozen=True)
class Source:
    """The text of a formula, and what to call it in a message."""

    label: str
    text: str

    def refuse(self, start: int, complaint: str) -> NoReturn:
        """Raise an InputError that names the place and points at it."""
        first = self.text.rfind("\n", 0, start) + 1
        place = f"column {start - first + 1}"
        if "\n" in self.text.strip():
            line = self.text.count("\n", 0, start) + 1
            place = f"line {line} of the formula, {place}"
        before = spelling.printable(self.text[max(first, start - 40) : start])
        after = spelling.printable(self.text[start : start + 30].partition("\n")[0])
        pointer = " " * len(before) + "^"
        raise InputError(f"{self.label}, {place}: {complaint}\n    {before}{after}\n    {pointer}")

    def refuse_stray(self, token: Token) -> NoReturn:
        advice = _ADVICE.get(token.text, "")
        self.refuse(token.start, f"{token.text!r} has no meaning in a formula.{advice}")


def tokenize(source: Source, listing: Collection[str]) -> list[Token]:
    """The tokens, closed by one of kind `end`, or cut short after one of kind `stray`.

    A comma between digits separates arguments in the brackets of the `listing` functions.
    Anywhere else it can only be a decimal comma.
    """
    if len(source.text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"{source.label} is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters"
        )
    text = source.text.translate(spelling.PLAIN)
    tokens: list[Token] = []
    in_list = [False]
    start, has_decimal_comma, doubtful = 0, False, None
    while start < len(text):
        match = _TOKEN.match(text, start)
        if match is None:
            tokens.append(Token("stray", text[start], start))
            break
        kind, word = match.lastgroup, match[0]
        comma = _DECIMAL_COMMA.match(text, start) if kind == "number" else None
        if comma and in_list[-1]:
            doubtful = doubtful or comma.start() + comma[0].index(",")
        elif comma:
            if spelling.may_be_thousands(comma[0]):
                source.refuse(start, spelling.thousands_advice(comma[0]))
            word, has_decimal_comma = comma[0].replace(",", "."), True
        elif word in BRACKETS:
            in_list.append(bool(tokens) and tokens[-1].text.casefold() in listing)
        elif word in BRACKETS.values() and len(in_list) > 1:
            in_list.pop()
        if kind != "space":
            tokens.append(Token(kind, _OTHER_SIGNS.get(word, word), start))  # type: ignore[arg-type]
        start += len(word)
    if doubtful and has_decimal_comma:
        source.refuse(doubtful, DOUBTFUL_COMMA)
    return [*tokens, Token("end", "", len(text.rstrip()))]

"""What a workbook's number format makes of a cell (ECMA-376, part 1, 18.8.30 and 18.8.31).

A format has up to three sections for numbers: positive, negative and zero, unless conditions such
as [<0.5] choose among them. A section may add text, or show the number in per cent or thousands.
"""

import operator
import re
from datetime import datetime, timedelta
from functools import lru_cache

from optrel import spelling
from optrel.inputs.measurements import without_sign

PER_CENT, THOUSANDS, STRUCK = "per cent", "in thousands", "struck through"
_DATES = (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59))
BUILT_IN = {9: "0%", 10: "0.00%"} | dict.fromkeys(_DATES, "yyyy")  # the others add nothing

_TOKEN = re.compile(r'(?i)"[^"]*"|\[[^\]]*\]|[\\_*].|general|e[+-]|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_Condition = tuple[str, float] | None


def shown(value: float, code: str) -> tuple[str, str]:
    """The cell as text, and what its format adds to the number."""
    text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    # A stored number has one reading, and an exponent shows that.
    text += "e0" * spelling.may_be_thousands(text, ".")
    sections = _sections(code)
    fitting = (s for s in sections if s[0] is None or _COMPARISONS[s[0][0]](value, s[0][1]))
    _, added, has_digits, is_date = next(fitting, sections[0])
    if is_date:
        return _date(value), ""
    rest, side = without_sign(added)
    if side:  # as in ">"0, or in [<0.5]"<0.5", which shows the limit in place of the number
        return (added.removesuffix(rest) + text if has_digits or not rest else added), added
    return text, added


def changes_number(added: str) -> bool:
    """Whether a reader of the sheet sees another number than is stored, or none."""
    is_marked = without_sign(added)[1] or added in ("-", "+") or added.endswith(("<", ">"))
    return bool(is_marked) or any(word in added for word in (PER_CENT, THOUSANDS, STRUCK))


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[tuple[_Condition, str, bool, bool]]:
    """For each: when it applies, what it adds, whether it shows digits, and whether a date."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    parts = [part for part in parts[:3] if "@" not in part] or [["0"]]
    stated = [next(filter(None, map(_CONDITION.fullmatch, part)), None) for part in parts]
    conditions: list[_Condition] = [(m[1], float(m[2])) if m else None for m in stated]
    if not any(stated) and len(parts) > 1:
        conditions[:2] = [(">" if len(parts) > 2 else ">=", 0), ("<", 0)]
    return [
        (condition, *_meaning(part, is_first=not k))
        for k, (condition, part) in enumerate(zip(conditions, parts, strict=True))
    ]


def _meaning(tokens: list[str], is_first: bool) -> tuple[str, bool, bool]:
    is_date = any(re.fullmatch(r"(?i)[dmhys]|\[(h+|m+|s+)\]", token) for token in tokens)
    tokens = ["0" if token.lower() == "general" else token for token in tokens]
    bare = "".join(token for token in tokens if len(token) == 1)
    text = "".join(
        token.strip('"').removeprefix("\\")
        for token in tokens
        if token[0] in '"\\' or (len(token) == 1 and token not in "0#?.,%/")
    )
    # The later sections mark a negative number or a zero by dashes and brackets.
    added = [text.strip(" " if is_first else " -()")]
    added += [PER_CENT] * ("%" in bare) + [THOUSANDS] * bool(
        re.search(r"[0#?],(?![,0#?]*[0#?])", bare)
    )
    return " ".join(filter(None, added)), bool(re.search("[0#?]", bare)), is_date


def _date(days: float) -> str:
    """A date is never read as a number, so either of Excel's epochs will do."""
    try:
        return str(datetime(1899, 12, 30) + timedelta(seconds=round(days * 86_400)))
    except (OverflowError, ValueError):
        return "#VALUE!"

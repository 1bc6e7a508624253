"""Signs and numbers as papers, word processors and spreadsheets spell them."""

import re

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
TIMES_SIGNS = "×·⋅∙•∗✕⨯"
SPACES = "\u00a0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000"
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
LOWERED = str.maketrans(SUPERSCRIPTS + "⁺⁻", "0123456789+-")

# One character for one, so that a place in the result is the same place in the original.
PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(TIMES_SIGNS, "*")
    | dict.fromkeys(SPACES + INVISIBLE, " ")
    | dict.fromkeys("÷∕⁄", "/")
)

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_TIMES_TEN = re.compile(rf" *\* *10(?:\^([+-]?[0-9]+)|([⁺⁻]?[{SUPERSCRIPTS}]+))$")


def may_be_thousands(text: str, mark: str = ",") -> bool:
    """Whether a number such as 1,250 could be a whole one, with its digits grouped."""
    return text[-4:-3] == mark and bool(_THOUSANDS.fullmatch(text))


def plain_number(text: str) -> str | None:
    """The text in ASCII if it spells one number, such as −2,5×10³. Its decimal mark is kept."""
    plain = text.translate(PLAIN).strip()
    if len(plain) > 400:
        return None
    plain = _TIMES_TEN.sub(lambda m: "e" + (m[1] or m[2].translate(LOWERED)), plain)
    return plain if _NUMBER.fullmatch(plain) else None


def thousands_advice(text: str) -> str:
    """What to write in place of a number for which `may_be_thousands` holds."""
    return (
        f"the comma in {text} may be a decimal comma or may group thousands; "
        f"write {text.replace(',', '.')} or {text.replace(',', '')}"
    )


def printable(text: str) -> str:
    """The text on one line, with nothing in it that would steer a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)

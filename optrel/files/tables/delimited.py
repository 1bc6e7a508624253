"""The rows of a text file, whose cells a comma, a semicolon, a tab or spaces separate.

Python's `csv` lets a quote run on to the next one, so two ditto marks would hide the lines between
them. Here a quote joins lines only where no value of the table lies inside it.
"""

import re
from collections import Counter
from functools import cached_property

from optrel.errors import InputError
from optrel.files.tables.cells import Row, check_size, is_value, number_in, plain
from optrel.inputs.measurements import without_sign

ONE_COLUMN = "\x1f"  # the delimiter of a file that has none
_DELIMITERS = "\t;|,"  # the comma loses a tie
_SAMPLE = 2_000  # lines that show the delimiter and the usual row
_QUOTED = re.compile(r'"[^",;\t|][^"]*"')
_TO_CLOSING_QUOTE = r'(?:[^"]|"")*+"'


def text_rows(text: str, columns: int) -> tuple[list[Row], str]:
    """The rows that hold something, and the delimiter of a table of at least so many columns."""
    lines = text.split("\n")
    check_size(sum(1 for line in lines if line.strip(_DELIMITERS + " ")))
    if stated := re.match(r'(?i)"?sep=([^"])"?[ ,;\t]*$', lines[0]):
        lines[0] = ""
    delimiter = stated[1] if stated else _delimiter(lines, columns)
    return _Lines(lines, delimiter).rows(), delimiter


def _delimiter(lines: list[str], columns: int) -> str:
    """The sign that cuts the most lines into enough cells. Titles and comments have no say."""
    lines = [line.strip(" ") for line in lines if line.strip()][:_SAMPLE]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    unquoted, middle = [_QUOTED.sub("x", line) for line in lines], len(lines) // 2
    if columns < 2 and _is_one_column(lines, unquoted):
        return ONE_COLUMN
    body = unquoted[middle:]
    for sample, least in ((body, max(columns - 1, 1)), (unquoted if columns > 1 else [], 1)):
        full = {sign: sum(line.count(sign) >= least for line in sample) for sign in _DELIMITERS}
        if full[best := max(full, key=full.__getitem__)]:
            has_decimal_commas = not any(re.search(r"(?<!\d),|,(?!\d)", row) for row in unquoted)
            is_aligned = has_decimal_commas and all("  " in line for line in body)
            return " " if best == "," and is_aligned else best
    return " "


def _is_one_column(lines: list[str], unquoted: list[str]) -> bool:
    bare = (re.sub(r'^"(.*)"$', r"\1", line.strip()) for line in lines)
    is_number = [number_in(without_sign(line)[0]) is not None for line in bare]
    middle = len(lines) // 2
    if not 2 * sum(is_number[middle:]) >= len(lines) - middle > 0:
        return False
    if any(number_in(line.partition("  ")[0]) for line in lines if "  " in line):
        return False
    # A line such as 31,2 is one number only under a heading that is one cell, or in quotes.
    first = is_number.index(True)
    if all("," in line for line in unquoted[max(first - 1, 0) :][: middle + 1]):
        return False
    if first and any(sign in unquoted[first - 1] for sign in "\t;|"):
        return not any(sign in line for line in unquoted[first:] for sign in "\t;|")
    return not first or "," not in unquoted[first - 1] or "," not in "".join(unquoted[first:])


class _Lines:
    def __init__(self, lines: list[str], delimiter: str) -> None:
        self._lines, self._delimiter = lines, delimiter
        sign = re.escape(delimiter)
        self._cell = re.compile(rf'(?:^|{sign}) *+(?:"({_TO_CLOSING_QUOTE}))?([^{sign}]*)')
        self._closing = re.compile(rf"{_TO_CLOSING_QUOTE}(?= *(?:{sign}|$))")

    def rows(self) -> list[Row]:
        rows, start = [], 0
        while start < len(self._lines):
            text, end = self._lines[start], start + 1
            cells = self._literal(text)
            if '"' in text:
                while last := self._last_line_of_quote(text, end):
                    text, end = "\n".join([text, *self._lines[end:last]]), last
                quoted = self._unquoted(text)
                # In B2,",",391 each quote is a ditto mark, if the row is too short otherwise.
                is_ditto = cells.count('"') > 1 and len(quoted) < len(cells) <= self._usual[0]
                cells = cells if is_ditto and end == start + 1 else quoted
            if any(cells := [plain(cell) for cell in cells]):
                rows.append(Row(start + 1, cells, text))
            start = end
        return rows

    def _literal(self, text: str) -> list[str]:
        """The cells, if quotes are ordinary characters."""
        return [cell.strip() for cell in text.split(self._delimiter.strip(" ") or None)]

    def _matches(self, text: str) -> list[tuple[str, str]]:
        """Each cell's part in quotes, with the closing one, and its part outside them."""
        if self._delimiter == " ":
            text = text.strip()
        return self._cell.findall(" " * text.startswith(self._delimiter) + text)

    def _unquoted(self, text: str) -> list[str]:
        return [inside[:-1].replace('""', '"') + rest for inside, rest in self._matches(text)]

    @cached_property
    def _usual(self) -> tuple[int, set[int]]:
        """The number of cells in most lines, and the places at which many hold a value."""
        lines = [line for line in self._lines[:_SAMPLE] if line.strip()]
        rows = [self._literal(_QUOTED.sub("x", line)) for line in lines] or [[]]
        places = Counter(i for row in rows for i, cell in enumerate(row) if is_value(plain(cell)))
        width = Counter(map(len, rows)).most_common(1)[0][0]
        return width, {i for i, count in places.items() if 3 * count >= len(rows)}

    def _last_line_of_quote(self, text: str, following: int) -> int | None:
        """The line that closes a quote which `text` leaves open, unless that is a stray one."""
        cells = self._matches(text)
        opening = next((i for i, (a, b) in enumerate(cells) if not a and b.startswith('"')), None)
        if opening is None or text.startswith("# "):
            return None
        later = range(following, len(self._lines))
        last = next((k for k in later if '"' in self._lines[k].replace('""', "")), None)
        if last is None or not (closing := self._closing.match(self._lines[last])):
            return None
        inside = [list(enumerate(rest for _, rest in cells))[opening + 1 :]]
        for line in (*self._lines[following:last], closing[0][:-1]):
            inside.append(list(enumerate(self._literal(line))))
        if not any(i in self._usual[1] and is_value(plain(c)) for row in inside for i, c in row):
            return last + 1
        if cells[opening][1].strip() == '"':
            return None
        raise InputError(
            f"line {following}: a quote opens here and closes only in line {last + 1}, with values "
            "between them. Delete the stray quotes, or put the remark on one line"
        )

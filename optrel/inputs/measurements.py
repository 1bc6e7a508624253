"""Test results and field data, each with the place that it came from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optrel import spelling
from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.inputs.numbers import finite, is_number, listed, whole

_SIGNS = {">=": 1, ">": 1, "≥": 1, "<=": -1, "<": -1, "≤": -1}
_FAILURE_WORDS = ("event", "fail", "status")  # headings under which 1 usually marks a failure
FEW = 5  # values, below which a 95% region holds the truth less often than it says


@dataclass(frozen=True, eq=False)
class Measurements:
    """Rows of `counts` specimens each, whose value lies between `low` and `high`.

    The two are equal where the value was observed. A run-out has no upper limit, and a value below
    a detection limit no lower one. `lines` are the rows' lines in `file`, and `notes` say what its
    reader passed over.
    """

    low: Array
    high: Array
    counts: Array
    file: str | None = None
    column: str | None = None
    lines: Sequence[int] = ()
    notes: Sequence[str] = ()

    @property
    def is_exact(self) -> Array:
        return self.low == self.high

    @property
    def is_run_out(self) -> Array:
        return np.isposinf(self.high)

    @property
    def is_below_limit(self) -> Array:
        return np.isneginf(self.low)

    @property
    def is_between_limits(self) -> Array:
        return np.isfinite(self.high - self.low) & ~self.is_exact

    @property
    def is_one_sided(self) -> bool:
        """Whether nothing failed, or everything lies below a detection limit."""
        return self.count() in (self.count(self.is_run_out), self.count(self.is_below_limit))

    @property
    def values(self) -> Array:
        """One number for each row: its value, its only limit, or the middle of its two."""
        low = np.where(self.is_below_limit, self.high, self.low)
        return low + (np.where(self.is_run_out, self.low, self.high) - low) / 2

    def count(self, chosen: Array | slice = slice(None)) -> int:
        """The number of specimens, in all rows or in those chosen."""
        return int(self.counts[chosen].sum())

    def counted(self) -> "Measurements":
        """Without the rows that stand for no specimen."""
        rows = self.counts > 0
        lines = np.array(self.lines)[rows].tolist() if self.lines else ()
        low, high, counts = self.low[rows], self.high[rows], self.counts[rows]
        return replace(self, low=low, high=high, counts=counts, lines=lines)

    def place(self, index: int) -> str:
        return f"{self.file}: line {self.lines[index]}" if self.file else _entry(index)

    def refuse(self, wrong: Array, why: str) -> None:
        """Refuse the first of the rows that are `wrong`, if any is."""
        if count := int(wrong.sum()):
            first = int(wrong.argmax())
            others = f"; {count - 1:,} more like it" * (count > 1)
            raise InputError(f"{self.place(first)}: {self._written(first)} {why}{others}")

    def checked(self) -> "Measurements":
        """Refuse rows that say nothing, or contradict themselves."""
        if (blank := self.is_run_out & self.is_below_limit).any():
            raise InputError(f"{self.place(int(blank.argmax()))}: it has neither of its two limits")
        self.refuse(self.low > self.high, "has its lower limit above its upper one")
        if not self.count():
            raise InputError(f"{self.file or 'the data'}: every count is zero")
        return self

    def flagged(self, flags: Array, key: str, heading: Any = None) -> "Measurements":
        """With the run-outs that a column marks: by 1 if `key` is "censored", by 0 if "failed"."""
        run_outs = flags if key == "censored" else ~flags
        has_limits = ~(self.is_exact | self.is_run_out)
        self.refuse(run_outs & has_limits, f"has an upper limit, but {key} marks it as a run-out")
        if key == "failed":
            self.refuse(flags & self.is_run_out, "is a run-out, but failed marks it as a failure")
        notes = list(self.notes)
        if key == "censored" and str(heading).strip().casefold().startswith(_FAILURE_WORDS):
            notes.append(
                f"The column '{heading}' is given as `censored`, so its 1 marks a run-out. Under "
                "that heading 1 usually marks a failure: if so, give it as `failed`."
            )
        return replace(self, high=np.where(run_outs, np.inf, self.high), notes=tuple(notes))

    def check_scatter(self) -> None:
        """Refuse values that say nothing of a spread."""
        if (count := self.count(~self.is_run_out)) < 2:
            raise InputError(
                f"{self.file or 'the data'}: a fit of the spread needs at least two values that "
                f"are no run-outs, and there {'is one' if count else 'are none'}. "
                "Give all the parameters but one beside the data"
            )
        there = self.counts > 0
        low, high = self.low[there].max(), self.high[there].min()
        if low <= high + 1e-12 * abs(high):
            are = "are" if self.is_exact.all() else "may be"
            raise InputError(
                f"{self.place(int(self.is_run_out.argmin()))}: this and all the other values "
                f"{are} equal, at {high:g}, so they show no scatter. Give a constant, "
                "or the parameters of a distribution"
            )

    def record(self) -> dict[str, Any]:
        """Where the values came from, how many there are of each kind, and their extremes."""
        ends = np.r_[self.low[self.counts > 0], self.high[self.counts > 0]]
        ends = ends[np.isfinite(ends)]
        return {
            "file": self.file,
            "column": self.column,
            "count": self.count(),
            "run_outs": self.count(self.is_run_out),
            "below_limit": self.count(self.is_below_limit),
            "between_limits": self.count(self.is_between_limits),
            "least": float(ends.min()),
            "greatest": float(ends.max()),
        }

    def _written(self, index: int) -> str:
        low, high = self.low[index], self.high[index]
        if low == high:
            return f"{low:g}"
        if math.isinf(high - low):
            return f">{low:g}" if math.isinf(high) else f"<{high:g}"
        return f"{low:g} to {high:g}"


def measurements(
    values: Any, censored: Any = None, *, failed: Any = None, counts: Any = None, column: Any = None
) -> Measurements:
    """From a list, an array, a column of pandas, or a table whose columns the keywords name.

    Text such as ">2000" is a run-out, and "<0.5" lies below a detection limit. A pair gives two
    limits, of which either may be missing.
    """
    if isinstance(values, Measurements):
        return values
    key, flags = flag_column(censored, failed)
    heading = flags if isinstance(flags, str) else getattr(flags, "name", None)
    if isinstance(values, Mapping) or hasattr(values, "columns"):
        table, (values, *others) = values, _value_columns(values, column)
        flags, counts = (_column(table, c) if isinstance(c, str) else c for c in (flags, counts))
        items = list(zip(values, *others, strict=True)) if others else listed("the data", values)
    elif column is not None:
        raise InputError("column names a column of a table, and these data are a list")
    else:
        items = listed("the data", values)
    if not items:
        raise InputError("the data hold no value")
    low, high = np.transpose([_limits(_entry(index), item) for index, item in enumerate(items)])
    numbers = [1] * len(items) if counts is None else _matched("counts", counts, values, len(items))
    sizes = [whole(f"entry {i} of counts", n, least=0) for i, n in enumerate(numbers, 1)]
    data = Measurements(low, high, np.array(sizes, float)).checked()
    if flags is None:
        return data
    marks = _matched(key, flags, values, len(items))
    for index, flag in enumerate(marks, 1):
        if not (isinstance(flag, bool | np.bool_) or (is_number(flag) and flag in (0, 1))):
            raise InputError(
                f"entry {index} of {key} must be true or false, 1 or 0, not {flag!r:.60}"
            )
    return data.flagged(np.array(marks, bool).ravel(), key, heading)


def flag_column(censored: Any, failed: Any) -> tuple[str, Any]:
    """Which of the two keys is given, and its value."""
    if censored is not None and failed is not None:
        raise InputError("give either censored or failed, not both: one is the other's opposite")
    return ("censored", censored) if failed is None else ("failed", failed)


def without_sign(text: str) -> tuple[str, int]:
    """The text without a sign such as > or <, and on which side the value lies: 1, −1 or 0."""
    sign = next((sign for sign in _SIGNS if text.startswith(sign)), "")
    return text.removeprefix(sign).strip(), _SIGNS.get(sign, 0)


def _entry(index: int) -> str:
    return f"entry {index + 1} of the data"


def _value_columns(table: Any, column: Any) -> list[Any]:
    if column is None:
        raise InputError(
            "the data must be one column, such as table['strength'], or a table with the keyword "
            "column"
        )
    names = [column] if isinstance(column, str) else listed("column", column)
    if len(names) not in (1, 2):
        raise InputError(f"column needs one name, or two for a pair of limits, not {len(names)}")
    columns = [_column(table, name) for name in names]
    if len({len(listed("a column", own)) for own in columns}) > 1:
        raise InputError(f"the columns '{names[0]}' and '{names[1]}' differ in length")
    return columns


def _column(table: Any, name: Any) -> Any:
    if name not in table:
        raise InputError(f"the table has no column '{name}'.{suggest(name, map(str, table))}")
    return table[name]


def _matched(what: str, column: Any, values: Any, count: int) -> list[Any]:
    """The column's entries in the order of the values: by index, if both are of pandas."""
    is_indexed = hasattr(column, "reindex") and hasattr(values, "reindex")
    if is_indexed and not column.index.equals(values.index):
        if not (column.index.is_unique and values.index.isin(column.index).all()):
            raise InputError(
                f"{what} is matched to the data by its index, which does not hold each of their "
                "labels once. To match them by position, pass a list"
            )
        column = column.reindex(values.index)
    if len(entries := listed(what, column)) != count:
        raise InputError(f"{what} has {len(entries)} entries, and the data have {count}")
    return entries


def _limits(place: str, item: Any) -> tuple[float, float]:
    if isinstance(item, list | tuple | np.ndarray) and not is_number(item):
        if len(ends := listed(place, item)) != 2:
            raise InputError(f"{place} must be a value or a pair of limits, not {item!r:.60}")
        low, high = (
            far if _is_missing(end) or end in ("", far) else _number(place, end)
            for end, far in zip(ends, (-math.inf, math.inf), strict=True)
        )
        return low, high
    if _is_missing(item):
        raise InputError(f"{place} is missing ({item}); give its value, or leave it out")
    text, side = without_sign(item.strip()) if isinstance(item, str) else (item, 0)
    value = _number(place, text)
    return -math.inf if side < 0 else value, math.inf if side > 0 else value


def _is_missing(item: Any) -> bool:
    is_nan = isinstance(item, float | np.floating) and math.isnan(item)
    return item is None or item is np.ma.masked or is_nan or type(item).__name__ == "NAType"


def _number(place: str, item: Any) -> float:
    if isinstance(item, str) and (number := spelling.plain_number(item.strip())) is not None:
        if spelling.may_be_thousands(number):
            raise InputError(f"{place}: {spelling.thousands_advice(number)}")
        item = float(number.replace(",", "."))
    return finite(place, item)

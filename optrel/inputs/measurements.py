"""Test results, each with the place that it came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optrel import spelling
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.numbers import finite, is_number, listed

RUN_OUT_SIGNS = (">=", ">", "≥")
FEW = 5  # values, below which a 95% region holds the truth less often than it says


@dataclass(frozen=True, eq=False)
class Measurements:
    """Values, of which the `censored` ones are only lower limits (run-outs).

    `lines` are their lines in `file`, and `notes` say what its reader passed over.
    """

    values: Array
    censored: Array
    file: str | None = None
    column: str | None = None
    lines: Sequence[int] = ()
    notes: Sequence[str] = ()

    def place(self, index: int) -> str:
        return f"{self.file}: line {self.lines[index]}" if self.file else _entry(index)

    def refuse(self, wrong: Array, why: str) -> None:
        """Refuse the first of the values that are `wrong`, if any is."""
        if count := int(wrong.sum()):
            first = int(wrong.argmax())
            others = f"; {count - 1:,} more like it" * (count > 1)
            raise InputError(f"{self.place(first)}: {self.values[first]:g} {why}{others}")

    def check_scatter(self) -> None:
        """Refuse values that say nothing of a spread."""
        exact = self.values[~self.censored]
        if len(exact) < 2:
            raise InputError(
                f"{self.file or 'the data'}: a fit needs at least two values that are no "
                f"run-outs, and there {'is one' if len(exact) else 'are none'}"
            )
        if np.ptp(exact) <= 1e-12 * np.abs(exact).max():
            raise InputError(
                f"{self.place(int(self.censored.argmin()))}: this and all the other values are "
                f"equal, at {exact[0]:g}, so they show no scatter. Give a constant, "
                "or the parameters of a distribution"
            )

    def record(self) -> dict[str, Any]:
        """Where the values came from, and how many they are."""
        counts = {"count": len(self.values), "run_outs": int(self.censored.sum())}
        return {"file": self.file, "column": self.column, **counts}


def measurements(values: Any, censored: Any = None) -> Measurements:
    """From a list, an array or a column of pandas. Text such as ">2000" is a run-out."""
    if isinstance(values, Measurements):
        return values
    if hasattr(values, "columns"):
        raise InputError("the data must be one column, such as table['strength'], not a table")
    items = listed("the data", values)
    if not items:
        raise InputError("the data hold no value")
    pairs = [_value(_entry(index), item) for index, item in enumerate(items)]
    numbers, run_outs = (np.array(column) for column in zip(*pairs, strict=True))
    if censored is not None:
        flags = listed("censored", censored)
        if len(flags) != len(items):
            raise InputError(f"censored has {len(flags)} entries, and the data have {len(items)}")
        for index, flag in enumerate(flags):
            if not (isinstance(flag, bool | np.bool_) or (is_number(flag) and flag in (0, 1))):
                raise InputError(
                    f"entry {index + 1} of censored must be true or false, 1 or 0, not {flag!r:.60}"
                )
        run_outs |= np.array(flags, bool).ravel()
    return Measurements(numbers, run_outs)


def without_sign(text: str) -> tuple[str, bool]:
    """The text without the sign of a run-out, and whether it had one."""
    sign = next((sign for sign in RUN_OUT_SIGNS if text.startswith(sign)), "")
    return text.removeprefix(sign).strip(), bool(sign)


def _entry(index: int) -> str:
    return f"entry {index + 1} of the data"


def _value(place: str, item: Any) -> tuple[float, bool]:
    if isinstance(item, str):
        text, is_run_out = without_sign(item.strip())
        if (number := spelling.plain_number(text)) is not None:
            if spelling.may_be_thousands(number):
                raise InputError(f"{place}: {spelling.thousands_advice(number)}")
            return finite(place, float(number.replace(",", "."))), is_run_out
    if item is None or item is np.ma.masked or (isinstance(item, float) and math.isnan(item)):
        raise InputError(f"{place} is missing ({item}); give its value, or leave it out")
    return finite(place, item), False

"""The columns beside the measurements: which rows failed, and how many specimens each is."""

import re
from collections.abc import Sequence

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.files.keys import within
from optrel.files.tables.cells import Row, folded, is_formula, number_in, value_of
from optrel.files.tables.table import Table

_YES = ("1", "true", "yes", "y", "x", "wahr", "vrai", "ja")
_NO = ("0", "false", "no", "n", "falsch", "faux", "nein")
_BLANK = ("", "-")
_RUN_OUTS = ("runout", "censored", "suspended", "suspension", "survived", "running")
_FAILURES = ("failed", "failure")
_HEADINGS = {
    "censored": re.compile(r"(is)?(runouts?|censored|suspended|survived|running)"),
    "failed": re.compile(r"(is)?(failed|failure|event|status)"),
    "counts": re.compile(r"counts?|quantity|qty|units|anzahl|(number|no)of\w+"),
}


def read_flags(table: Table, rows: Sequence[Row], index: int, key: str) -> Array:
    """Where the column that is named as `key`, "censored" or "failed", says yes."""
    own, opposite = (_RUN_OUTS, _FAILURES) if key == "censored" else (_FAILURES, _RUN_OUTS)
    words = [_word(row, index) for row in rows]
    # Beside 0 and 1, a blank in `failed` may be a run-out or a failure that was not entered.
    has_blanks = key == "censored" or not set(words) & {*_NO, *opposite}
    for row, word in zip(rows, words, strict=True):
        if word not in (*_YES, *own, *_NO, *opposite) and not (has_blanks and word in _BLANK):
            cell = row.merged.get(index, row.cell(index))
            with within(table.place(row, index)):
                if is_formula(cell):
                    value_of(cell, set())
                if index in row.merged and not cell:
                    raise InputError("the cell is merged with another; give each row its own flag")
                raise InputError(
                    f"expected 1 or true for a {'run-out' if key == 'censored' else 'failure'}, "
                    f"and {'0, false or nothing' if has_blanks else '0 or false'} otherwise, "
                    f"not {cell[:60]!r}"
                )
    return np.array([word in (*_YES, *own) for word in words])


def are_states(rows: Sequence[Row], index: int) -> bool:
    """Whether the column says in words what became of each specimen."""
    return all(_word(row, index) in (*_RUN_OUTS, *_FAILURES, *_BLANK) for row in rows)


def read_counts(table: Table, rows: Sequence[Row], index: int) -> Array:
    counts = table.numbers(rows, index, [row.cell(index) for row in rows], are_whole=True)
    for row, count in zip(rows, counts, strict=True):
        if not (0 <= count <= 2**53 and count.is_integer()):
            raise InputError(
                f"{table.place(row, index)}: a count of specimens must be a whole number, from 0 "
                f"to 9e15, not {count:g}"
            )
    table.note_formats(rows, index)
    return np.array(counts)


def note_unnamed(
    table: Table, rows: Sequence[Row], used: Sequence[int], run_outs: Array | None, is_single: bool
) -> None:
    """Tell of a column of flags or counts that the user has not named.

    `run_outs` are those known without flags, or None if flags are named. `is_single` says that
    each row counts once.
    """
    for index, heading in enumerate(table.headings):
        key = next((k for k, known in _HEADINGS.items() if known.fullmatch(folded(heading))), None)
        if key is None or index in used:
            continue
        words = [_word(row, index) for row in rows]
        if key == "counts":
            if is_single and all(map(str.isdigit, words)) and set(words) != {"1"}:
                table.note(
                    f"each row counted as one specimen. If the column '{heading}' says how many "
                    "there are, name it as `counts`"
                )
        elif run_outs is not None:
            marks = (*(_YES if key == "censored" else _NO), *_RUN_OUTS)
            if (np.array([word in marks for word in words]) & ~run_outs).any():
                table.note(
                    f"the column '{heading}' marks run-outs, which counted as exact values; "
                    f"name it as `{key}`"
                )


def _word(row: Row, index: int) -> str:
    """The flag without case and signs. One that is merged over several rows holds for each."""
    cell = (row.merged[index] or "?") if index in row.merged else row.cell(index)
    if number := number_in(cell):
        return f"{float(number.replace(',', '.')):.15g}"
    return cell if "?" in cell or is_formula(cell) else folded(cell) or cell[:1]

"""Checks on the tables of a file."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from optrel import spelling
from optrel.errors import InputError, suggest


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{spelling.printable(str(place))}: {error}") from None


def table_of(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of keys, not {value!r:.60}")
    return dict(value)


def keyed(value: Any, known: Iterable[str], required: Iterable[str] = ()) -> dict[str, Any]:
    """The value as a table that has the required keys, and none but the known ones."""
    table, keys = table_of(value), list(known)
    for key in table:
        if key not in keys:
            raise InputError(
                f"unknown key '{key[:60]}'.{suggest(key, keys)} The keys are: {', '.join(keys)}."
            )
    for key in required:
        if key not in table:
            raise InputError(f"the key '{key}' is missing")
    return table


def numeric(value: Any) -> Any:
    """The value, with each text that spells a number turned into that number."""
    if isinstance(value, list):
        return [numeric(item) for item in value]
    number = spelling.plain_number(value) if isinstance(value, str) else None
    if number is None:
        return value
    if spelling.may_be_thousands(number):
        raise InputError(spelling.thousands_advice(number))
    return float(number.replace(",", "."))

"""What the reader of a file has to tell of a set that came from it. Results show it as warnings."""

from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


def noted(item: T, notes: Sequence[str]) -> T:
    """The new set with these notes. They are no field of it, so equal sets stay equal."""
    if notes:
        object.__setattr__(item, "_notes", tuple(notes))
    return item


def notes_of(item: object) -> tuple[str, ...]:
    return getattr(item, "_notes", ())

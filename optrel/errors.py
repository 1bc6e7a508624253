"""The errors that optrel raises, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class OptrelError(Exception):
    """The base of every error that optrel raises."""


class InputError(OptrelError, ValueError):
    """A problem, a file or an option is wrong. The message names the cause."""


class UnsupportedError(InputError):
    """A method or a back-end cannot take this problem, or is not installed."""


class Stopped(OptrelError):
    """A run is out of calls or time. The sweep catches it and reports what was found."""


class BoundFailed(OptrelError):
    """One bound has no value that could be trusted. The sweep reports it as `failed`."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing where none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(str(word).casefold()[:100], folded, n=1)
    return f" Did you mean '{folded[near[0]]}'?" if near else ""


def choose(what: str, word: object, choices: Iterable[str]) -> str:
    """The choice that `word` spells, ignoring case and the kind of dash."""
    known = list(choices)
    spelt = str(word).strip().casefold().replace("_", "-")
    for choice in known:
        if choice.casefold().replace("_", "-") == spelt:
            return choice
    raise InputError(
        f"unknown {what} '{word}'.{suggest(word, known)} The choices are: {', '.join(known)}."
    )


def check_format(given: object, latest: int) -> None:
    """Refuse a stored format that this release cannot read."""
    if type(given) is not int or given < 1:
        raise InputError(f"format must be a whole number such as {latest}, not {given!r:.60}")
    if given > latest:
        raise InputError(
            f"this is format {given}, and this release of optrel reads up to format {latest}; "
            "upgrade optrel"
        )

"""Which of a problem's names a user's function takes."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from optrel.errors import InputError, suggest


def arguments_of(
    function: Callable[..., Any], variables: Sequence[str], parameters: Sequence[str]
) -> list[str]:
    """The names to pass: the variables that it accepts, and the shared parameters it asks for."""
    try:
        declared = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return list(variables)
    known = [*variables, *parameters]
    named = {p.name for p in declared if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_all = any(p.kind is p.VAR_KEYWORD for p in declared)
    for p in declared:
        if p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            continue
        if p.kind is p.POSITIONAL_ONLY:
            raise InputError(
                f"limit_state gets its inputs by keyword, and cannot take '{p.name}' so"
            )
        if p.name not in known:
            raise InputError(
                f"limit_state takes '{p.name}', which is no variable.{suggest(p.name, known)} "
                "A function gets each variable as a keyword argument of the same name."
            )
    passed = [name for name in variables if takes_all or name in named]
    if variables and not passed and not named.intersection(parameters):
        raise InputError("limit_state takes none of the variables: they are passed by keyword")
    return passed + [name for name in parameters if name in named]

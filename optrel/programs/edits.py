"""What a user may change in a program's model. Anything that would be ignored is refused."""

import math
from collections.abc import Collection
from typing import Any

from pyomo import core

from optrel.errors import InputError, UnsupportedError

_KNOWN: tuple[type, ...] = (
    *(core.Var, core.Param, core.Set, core.RangeSet, core.SetOf, core.Expression, core.Block),
    *(core.Constraint, core.Objective, core.ExternalFunction, core.Suffix),
    *(core.BuildAction, core.BuildCheck),
)
_INSTEAD = "Add constraints or change the bounds of theta, or else change the problem itself."


class Seal:
    """The state of the components that optrel built, to tell later whether they were edited.

    The bounds and values of variables are the user's to change, but for those named in `reserved`.
    """

    def __init__(self, model: Any, added: Collection[Any], reserved: Collection[str]) -> None:
        self._model, self._reserved = model, reserved
        skipped = set(map(id, added))
        self._states = [
            (part.local_name, part, self._state(part))
            for part in model.component_objects(descend_into=False)
            if id(part) not in skipped
        ]

    def added(self) -> list[Any]:
        """The components that the user has put on the model."""
        ours = {id(part) for _, part, _ in self._states}
        parts = self._model.component_objects(descend_into=False)
        return [part for part in parts if id(part) not in ours]

    def require_intact(self, names_in_use: Collection[str]) -> None:
        """Refuse an edit of what optrel built, and an objective besides its own."""
        if not self._model.active:
            raise InputError("the model is deactivated; activate it to solve it")
        for name, part, state in self._states:
            is_there = self._model.component(name) is part
            if not (is_there and _same(state, self._state(part))):
                verb = "changed or switched off" if is_there else "deleted or replaced"
                raise InputError(
                    f"model.{name} was {verb}, but it is part of how optrel states the bound. "
                    + _INSTEAD
                )
        for part in self.added():
            if part.local_name in names_in_use:
                raise InputError(f"optrel needs the name model.{part.local_name}; choose another")
            for objective in _active_objectives(part):
                raise InputError(
                    f"model.{objective.name} is a second objective, and the bound has its own. "
                    "Deactivate it, or state it as a constraint."
                )

    def _state(self, part: Any) -> list[Any]:
        kind, state = part.ctype, [part.active]
        if kind in (core.Constraint, core.Objective, core.Expression):
            for entry in part.values():
                state += [entry.expr, entry.active, getattr(entry, "sense", None)]
        elif kind is core.Param and part.mutable:
            state += part.extract_values_sparse().values()
        elif kind is core.Var:
            for entry in part.values():
                state.append(entry)
                if part.local_name != "theta":
                    state.append(entry.domain)
                if part.local_name in self._reserved:
                    state += [entry.fixed, *entry.bounds]
        return state


def require_known(component: Any) -> None:
    if component.ctype not in _KNOWN:
        raise UnsupportedError(
            f"optrel cannot solve a model that holds a {component.ctype.__name__} "
            f"(model.{component.name}); state it with binary variables and plain constraints"
        )


def require_usable(leaf: Any, model: Any, *, is_theta: bool) -> None:
    """Refuse a variable or a parameter whose meaning a task cannot keep."""
    if leaf.model() is not model:
        raise InputError(f"{leaf.name} is used, but is no part of this model any more")
    is_given = not leaf.is_variable_type() or leaf.fixed
    if is_given:
        value = core.value(leaf, exception=False)
        if value is None or not math.isfinite(value):
            raise InputError(f"{leaf.name} is used as a number, but has no finite value")
    elif is_theta and not leaf.is_continuous():
        raise UnsupportedError(
            f"{leaf.name} must stay continuous. Add an integer variable, and a constraint that "
            "ties the two together."
        )
    elif is_theta and None in leaf.bounds:
        raise InputError(f"{leaf.name} needs a lower and an upper bound")
    elif not leaf.is_continuous():
        first = leaf.domain.get_interval()[0] if leaf.is_integer() else math.nan
        if not float(first or 0).is_integer():
            raise UnsupportedError(
                f"the domain of {leaf.name} has steps or gaps, which optrel cannot search. "
                "Use an integer variable times the step, or a binary variable for each value."
            )


def _active_objectives(part: Any) -> list[Any]:
    if part.ctype is core.Objective:
        return [entry for entry in part.values() if entry.active]
    if part.ctype is not core.Block:
        return []
    blocks = (block for block in part.values() if block.active)
    return [o for block in blocks for o in block.component_data_objects(core.Objective, True)]


def _same(before: list[Any], now: list[Any]) -> bool:
    """Numbers are compared by value and expressions by identity, since == would build another."""
    return len(before) == len(now) and all(
        a is b or (isinstance(a, int | float) and isinstance(b, int | float) and a == b)
        for a, b in zip(before, now, strict=True)
    )

"""The margin of a system, from the margins of its failure modes."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, extreme, substitute, symbol, symbols
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.inputs.numbers import names_of
from optrel.limit_states.formula.parser import parse_formulas

SERIES = "series"
_EXTREMES = {SERIES: "min", "parallel": "max"}
_WHOLE_NUMBER = re.compile(r"(?<![\w.])\d+(?![\w.])")


class System:
    """How the margins `given` combine: "series", "parallel", one mode's name, or a formula of them.

    `graph` is the system's margin in symbols that are named as the modes, and None where the only
    margin has no name. It depends on `modes`, which are the `columns` of `width` margins.
    """

    def __init__(self, system: str, given: Sequence[str]) -> None:
        self.graph = _graph(system, given)
        used = set(symbols(self.graph)) if self.graph else set()
        self.modes = [name for name in given if name in used]
        self.columns = [i for i, name in enumerate(given) if name in used] or [0]
        self.width = len(given) or 1
        self._omitted = [] if system in given else [name for name in given if name not in used]

    def omissions(self) -> list[str]:
        """A warning, if a formula leaves modes out."""
        listed = ", ".join(self._omitted)
        return [f"The system leaves out these modes, so they do not count: {listed}."] * bool(
            listed
        )

    def margin(self, margins: Array) -> Array:
        """g, from margins of shape (rows, width)."""
        if self.graph is None:
            return margins[:, 0]
        own = margins[:, self.columns]
        return np.where(np.isnan(own).any(axis=1), np.nan, self._margin.batch(own.T)[0])

    def gradient(self, margins: Array, jacobian: Array) -> Array:
        """∂g/∂x by the chain rule. A mode that does not govern needs no slope."""
        weights = self._weights.batch(margins[:, self.columns].T).T[:, :, None]
        return (weights * np.where(weights == 0, 0.0, jacobian[:, self.columns])).sum(axis=1)

    @cached_property
    def _margin(self) -> Kernel:
        return Kernel([self.graph or ZERO], self.modes)

    @cached_property
    def _weights(self) -> Kernel:
        slopes = derivatives.gradient(self.graph or ZERO)
        return Kernel([slopes.get(name, ZERO) for name in self.modes], self.modes)


def _graph(system: str, modes: Sequence[str]) -> Node | None:
    if not modes:
        if system == SERIES:
            return None
        raise InputError(
            f"'{system:.60}' needs failure modes, and the limit state gives one margin with no name"
        )
    for name in names_of("the modes", modes):
        if name in _EXTREMES:
            raise InputError(f"a mode cannot be named '{name}', which is a kind of system")
    if system in modes:
        return symbol(system)
    if op := _EXTREMES.get(system.strip().casefold()):
        return extreme(op, map(symbol, modes))
    if re.fullmatch(r"[\w ]*", system):
        raise unknown_mode(system, modes, list(_EXTREMES))
    graph = _parsed(system, modes)
    if not symbols(graph):
        raise InputError(f"system names none of the modes, which are: {', '.join(modes[:30])}")
    return graph


def unknown_mode(name: str, modes: Sequence[str], others: Sequence[str] = ()) -> InputError:
    return InputError(
        f"there is no mode '{name:.60}'.{suggest(name, [*modes, *others])} "
        f"The modes are: {', '.join(modes[:30])}."
    )


def _parsed(system: str, modes: Sequence[str]) -> Node:
    """The modes of a sequence are named 0, 1 and so on, which a formula would read as numbers."""
    spelt = {name: f"_{name}" if name.isdigit() else name for name in modes}
    text = _WHOLE_NUMBER.sub(lambda match: _numbered(match[0], spelt), system)
    (graph,) = parse_formulas({"system": text}, spelt.values())
    return substitute(graph, {word: symbol(name) for name, word in spelt.items()})


def _numbered(digits: str, spelt: dict[str, str]) -> str:
    if digits not in spelt and all(name.isdigit() for name in spelt):
        raise unknown_mode(digits, list(spelt))
    return spelt.get(digits, digits)

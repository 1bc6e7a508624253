"""A limit state of any kind, bound to the names that a problem declares."""

from collections.abc import Mapping, Sequence
from typing import Any

from optrel.algebra.graph import substitute, symbols
from optrel.errors import InputError
from optrel.execution.callee import Launchable
from optrel.inputs.declarations import Declarations
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.formula.parser import mode_formulas, parse_formulas
from optrel.limit_states.resolved import Algebra, LimitState
from optrel.limit_states.signature import arguments_of
from optrel.limit_states.system import System


def bind(
    g: LimitState,
    system: str,
    definitions: Mapping[str, Any],
    declared: Declarations,
    vectors: Mapping[str, Sequence[str]],
) -> tuple[Algebra | None, tuple[str, ...]]:
    """The algebra of formulas, and the names that the limit state takes."""
    function = g.function if isinstance(g, BlackBox) else g
    if vectors and isinstance(function, str | Mapping | Launchable):
        raise InputError(
            f"variable '{next(iter(vectors))}' is a list, which only a Python function can take. "
            "Give each element a name of its own, or write a range as Interval(low, high)."
        )
    if isinstance(g, str | Mapping):
        return _formulas(g, system, definitions, declared)
    if definitions:
        raise InputError("definitions are steps of a formula, and this limit_state is none")
    if not callable(function):
        raise InputError(f"limit_state must be a formula, a function or a BlackBox, not {g!r:.80}")
    if (modes := declared_modes(g)) is not None:
        System(system, modes)
    array_of = {element: name for name, elements in vectors.items() for element in elements}
    offered = list(dict.fromkeys(array_of.get(name, name) for name in declared.variables))
    taken = arguments_of(function, offered, declared.parameters)
    return None, tuple(element for name in taken for element in vectors.get(name, [name]))


def declared_modes(g: LimitState) -> tuple[str, ...] | None:
    """The names of the modes, or None where only a call can tell them."""
    if isinstance(g, str | Mapping):
        return () if isinstance(g, str) else tuple(g)
    function = g.function if isinstance(g, BlackBox) else g
    return function.mode_names if isinstance(function, Launchable) else None


def _formulas(
    g: str | Mapping[str, str], system: str, definitions: Mapping[str, Any], declared: Declarations
) -> tuple[Algebra, tuple[str, ...]]:
    modes = () if isinstance(g, str) else tuple(g)
    texts = {"limit_state": g} if isinstance(g, str) else mode_formulas(g)
    graphs = parse_formulas(texts, [*declared.variables, *declared.parameters], definitions)
    taken = symbols(*(graphs[column] for column in System(system, modes).columns))
    bound = tuple(substitute(graph, declared.constants) for graph in graphs)
    return Algebra(modes, bound), tuple(taken)

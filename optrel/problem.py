"""A limit state and its inputs, checked."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from optrel import limits
from optrel.algebra.graph import Node, substitute, symbols
from optrel.errors import InputError, suggest
from optrel.inputs.declarations import Declarations, Variable, checked_entry
from optrel.inputs.ellipsoid import Ellipsoid
from optrel.inputs.family import Imprecise
from optrel.inputs.numbers import listed, names_of
from optrel.inputs.random_sets import JointRandomSet
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.formula.parser import parse_formula
from optrel.limit_states.resolved import LimitState, Resolved
from optrel.limit_states.signature import arguments_of

_GIVEN = (
    "parameters",
    "definitions",
    "ellipsoids",
    "random_sets",
    "correlations",
    "model_variables",
    "title",
)


class Problem:
    """A limit state g, which fails where g ≤ 0, and what is known of its inputs.

    `limit_state` is a formula, a function that takes the variables by keyword, or a BlackBox.
    Each of `variables` is a number, an Interval, a Fuzzy, a RandomSet or a distribution.
    `parameters` are imprecise quantities that several distributions share by name.
    `definitions` name steps of a formula. `ellipsoids` and the joint `random_sets` declare their
    own quantities. `correlations` maps pairs of random variables to Pearson's coefficient.
    `model_variables` are the Z of "X is irrelevant to Z".

    >>> from optrel import Fuzzy, Normal
    >>> Problem("9 - load", {"load": Normal(mean=Fuzzy(1, 2, 3), std=1)}).imprecise
    ('load.mean',)
    """

    limit_state: LimitState
    variables: Mapping[str, Variable]
    parameters: Mapping[str, float | Imprecise]
    definitions: Mapping[str, str]
    ellipsoids: tuple[Ellipsoid, ...]
    random_sets: tuple[JointRandomSet, ...]
    correlations: Mapping[tuple[str, str], float]
    model_variables: tuple[str, ...]
    title: str

    _resolved: Resolved

    def __init__(
        self,
        limit_state: LimitState,
        variables: Mapping[str, Any] | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, str] | None = None,
        ellipsoids: Iterable[Ellipsoid] = (),
        random_sets: Iterable[JointRandomSet] = (),
        correlations: Mapping[tuple[str, str], float] | None = None,
        model_variables: Iterable[str] = (),
        title: str = "",
    ) -> None:
        if not isinstance(title, str):
            raise InputError(f"the title must be text, not {title!r}")
        self._set(
            limit_state=limit_state,
            variables=_table("variable", variables),
            parameters=_table("parameter", parameters),
            definitions=MappingProxyType(_mapping("definitions", definitions)),
            ellipsoids=_all_of(Ellipsoid, "ellipsoids", ellipsoids),
            random_sets=_all_of(JointRandomSet, "random_sets", random_sets),
            model_variables=names_of(
                "model_variables", () if model_variables is None else model_variables
            ),
            title=title,
        )
        self._resolve(_mapping("correlations", correlations))

    @property
    def imprecise(self) -> tuple[str, ...]:
        """The names of the imprecise quantities θ."""
        return self._resolved.transform.space.names

    def replace(self, **changes: Any) -> "Problem":
        """A new problem with some of the constructor's arguments changed."""
        given = {key: getattr(self, key) for key in ("limit_state", "variables", *_GIVEN)}
        for key in changes:
            if key not in given:
                raise InputError(f"a Problem has no '{key}'.{suggest(key, given)}")
        return Problem(**given | changes)

    def _resolve(self, correlations: Mapping[Any, Any]) -> None:
        declared = Declarations(self.variables, self.parameters, self.ellipsoids, self.random_sets)
        names = [*declared.names, *self.definitions]
        check_count(len(names))
        names_of("the variables, parameters, ellipsoids and definitions", names)
        formula, arguments = self._bind(declared)
        for name in self.model_variables:
            if name not in declared.names:
                raise InputError(
                    f"model_variables: '{name}' is no variable.{suggest(name, declared.names)}"
                )
        transform = declared.transform(arguments, correlations)
        self._set(
            correlations=MappingProxyType(dict(transform.correlations)),
            _resolved=Resolved(self.limit_state, formula, arguments, declared.constants, transform),
        )

    def _bind(self, declared: Declarations) -> tuple[Node | None, tuple[str, ...]]:
        """A formula's graph, and the names that the limit state takes."""
        g, variables, parameters = self.limit_state, declared.variables, declared.parameters
        if isinstance(g, str):
            graph = parse_formula(g, [*variables, *parameters], self.definitions)
            return substitute(graph, declared.constants), tuple(symbols(graph))
        if self.definitions:
            raise InputError("definitions are steps of a formula, and this limit_state is none")
        if not isinstance(g, BlackBox) and not callable(g):
            raise InputError(f"limit_state must be a formula, a function or a BlackBox, not {g!r}")
        function = g.function if isinstance(g, BlackBox) else g
        return None, tuple(arguments_of(function, variables, parameters))

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Problem is immutable; problem.replace(...) makes a changed one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        given = {key: getattr(self, key) for key in ("limit_state", "variables", *_GIVEN)}
        plain = {k: dict(v) if isinstance(v, Mapping) else v for k, v in given.items()}
        return _rebuilt, (plain,)

    def __repr__(self) -> str:
        return f"Problem({self.limit_state!r}, {dict(self.variables)!r}, title={self.title!r})"


def resolved(problem: Problem) -> Resolved:
    """The problem as the rest of the package reads it."""
    return problem._resolved


def check_count(names: int) -> None:
    """Refuse more variables, parameters and definitions than the limit."""
    if names > limits.VARIABLES:
        raise InputError(f"{names:,} names pass the limit of {limits.VARIABLES:,} variables")


def _rebuilt(arguments: dict[str, Any]) -> Problem:
    return Problem(**arguments)


def _mapping(what: str, given: Mapping[Any, Any] | None) -> dict[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{what} must be a dictionary, not {given!r}")
    return dict(given or {})


def _all_of(kind: type, what: str, given: Any) -> tuple[Any, ...]:
    items = [given] if isinstance(given, kind) else listed(what, () if given is None else given)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"each of {what} must be a {kind.__name__}, not {item!r}")
    return tuple(items)


def _table(kind: str, given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    table: dict[str, Variable] = {}
    for name, value in _mapping(f"{kind}s", given).items():
        if not isinstance(name, str) or not name.strip() or "." in name:
            raise InputError(f"the name of a {kind} must be text without a dot, not {name!r}")
        try:
            table[name] = checked_entry(value, may_be_random=kind == "variable")
        except InputError as error:
            raise InputError(f"{kind} '{name}': {error}") from None
    return MappingProxyType(table)

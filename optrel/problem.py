"""A limit state and its inputs, checked."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from optrel import limits
from optrel.algebra.graph import Node, substitute, symbols
from optrel.errors import InputError, suggest
from optrel.inputs.checks import check_dependence, check_parameters, checked_correlations
from optrel.inputs.ellipsoid import Ellipsoid
from optrel.inputs.family import Distribution, Imprecise
from optrel.inputs.numbers import finite, is_number, listed, names_of
from optrel.inputs.random_sets import JointRandomSet, RandomSet
from optrel.inputs.scipy_family import from_frozen
from optrel.inputs.space import Space
from optrel.inputs.transform import Transform
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.formula import parse_formula
from optrel.limit_states.signature import arguments_of

Variable = float | Imprecise | Distribution
LimitState = str | Callable[..., Any] | BlackBox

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

    # For the rest of the package; not part of the public interface.
    _transform: Transform  # x = T(u, θ), with the space of θ
    _constants: dict[str, float]
    _arguments: tuple[str, ...]  # the names that g takes, constants included
    _formula: Node | None  # a formula's graph, in the names of the transform's inputs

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
        return self._transform.space.names

    def replace(self, **changes: Any) -> "Problem":
        """A new problem with some of the constructor's arguments changed."""
        given = {key: getattr(self, key) for key in ("limit_state", "variables", *_GIVEN)}
        for key in changes:
            if key not in given:
                raise InputError(f"a Problem has no '{key}'.{suggest(key, given)}")
        return Problem(**given | changes)

    def _resolve(self, correlations: Mapping[Any, Any]) -> None:
        joint = [(name, s.marginal(name)) for s in self.random_sets for name in s.names]
        bounded = [name for ellipsoid in self.ellipsoids for name in ellipsoid.variables]
        entries = [*self.parameters.items(), *joint, *self.variables.items()]
        declared = [*(name for name, _ in entries), *bounded]
        check_count(len(declared) + len(self.definitions))
        names_of(
            "the variables, parameters, ellipsoids and definitions", [*declared, *self.definitions]
        )
        constants = {name: value for name, value in entries if isinstance(value, float)}
        random = {name: value for name, value in entries if isinstance(value, Distribution)}
        quantities = {name: value for name, value in entries if isinstance(value, Imprecise)}
        shared = [*constants, *quantities, *bounded]
        sources = {name: _sources(name, family, shared) for name, family in random.items()}
        for name, family in random.items():
            for key, value in family.parameters.items():
                if isinstance(value, Imprecise):
                    quantities[f"{name}.{key}"] = value
                elif isinstance(value, str) and value in constants:
                    sources[name][key] = constants[value]

        # A declared name that only serves distributions is a parameter, not an input of g.
        mentioned = {
            v for f in random.values() for v in f.parameters.values() if isinstance(v, str)
        }
        own = [name for name in (*dict(joint), *bounded) if name not in mentioned]
        variables = [*self.variables, *own]
        self._bind(variables, sorted(set(declared) - set(variables)), constants)
        for name in self.model_variables:
            if name not in declared:
                raise InputError(
                    f"model_variables: '{name}' is no variable.{suggest(name, declared)}"
                )

        inputs = dict.fromkeys((*variables, *self._arguments))
        direct = [name for name in inputs if name not in random and name not in constants]
        pairs = checked_correlations(correlations, random)
        transform = Transform(random, sources, direct, pairs, Space(quantities, self.ellipsoids))
        check_parameters(transform)
        check_dependence(transform)
        self._set(correlations=MappingProxyType(pairs), _transform=transform, _constants=constants)

    def _bind(
        self, variables: list[str], parameters: list[str], constants: dict[str, float]
    ) -> None:
        """Find out which names the limit state takes."""
        g = self.limit_state
        if isinstance(g, str):
            graph = parse_formula(g, [*variables, *parameters], self.definitions)
            self._set(_formula=substitute(graph, constants), _arguments=tuple(symbols(graph)))
            return
        if self.definitions:
            raise InputError("definitions are steps of a formula, and this limit_state is none")
        if not isinstance(g, BlackBox) and not callable(g):
            raise InputError(f"limit_state must be a formula, a function or a BlackBox, not {g!r}")
        function = g.function if isinstance(g, BlackBox) else g
        self._set(_formula=None, _arguments=tuple(arguments_of(function, variables, parameters)))

    def _evidence(self) -> list[str]:
        """The names of the random sets and of the free p-boxes."""
        transform = self._transform
        sets = [n for n, q in transform.space.quantities.items() if isinstance(q, RandomSet)]
        return sets + [n for n, f in transform.distributions.items() if f.pbox == "free"]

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
            table[name] = _entry(value, may_be_random=kind == "variable")
        except InputError as error:
            raise InputError(f"{kind} '{name}': {error}") from None
    return MappingProxyType(table)


def _entry(value: Any, may_be_random: bool) -> Variable:
    if is_number(value):
        return finite("its value", value)
    if isinstance(value, Imprecise) or (may_be_random and isinstance(value, Distribution)):
        return value
    if may_be_random and (hasattr(value, "ppf") or hasattr(value, "icdf")):
        return from_frozen(value)
    kinds = "a number, an Interval, a Fuzzy, a RandomSet" + " or a distribution" * may_be_random
    raise InputError(f"expected {kinds}, not {value!r:.80}")


def _sources(name: str, family: Distribution, shared: list[str]) -> dict[str, float | str]:
    """Each parameter's number, or the name of the quantity that gives it."""
    sources: dict[str, float | str] = {}
    for key, value in family.parameters.items():
        if isinstance(value, str) and value not in shared:
            raise InputError(
                f"variable '{name}': its {key} names '{value}', which is no shared parameter."
                f"{suggest(value, shared)}"
            )
        sources[key] = f"{name}.{key}" if isinstance(value, Imprecise) else value
    return sources

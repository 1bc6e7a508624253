"""A limit state and its inputs, checked."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from optrel import limits
from optrel.errors import InputError, suggest
from optrel.inputs.declarations import Declarations, Variable, checked_entry
from optrel.inputs.family import Distribution, Imprecise
from optrel.inputs.numbers import finite, is_number, listed, names_of
from optrel.inputs.sets.ellipsoid import Ellipsoid
from optrel.inputs.sets.random_sets import JointRandomSet
from optrel.inputs.transform import correlation_name
from optrel.limit_states.binding import bind, declared_modes
from optrel.limit_states.resolved import LimitState, Resolved
from optrel.limit_states.system import SERIES, unknown_mode
from optrel.limit_states.target import Target
from optrel.limit_states.vectors import Vector, element_names, flattened, is_vector

_GIVEN = (
    "limit_state",
    "variables",
    "system",
    "target",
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

    Parameters
    ----------
    limit_state : str, mapping, callable or BlackBox
        A formula, a formula for each failure mode, or a function that takes the variables by
        keyword. A function returns g, or a mapping or a sequence of the modes' margins.
    variables : mapping
        Each is a number, an Interval, a Fuzzy, a RandomSet or a distribution. A list of them
        reaches a function as an array, and its elements are named `loads[0]` and so on.
    system : str
        How the modes combine: "series", "parallel", or a formula such as "min(a, max(b, c))".
    target : Target, optional
        The reliability that is required.
    parameters : mapping, optional
        Quantities that several distributions share by name.
    definitions : mapping, optional
        Named steps of the formulas.
    ellipsoids, random_sets : sequence, optional
        Sets of several quantities, which they declare.
    correlations : mapping, optional
        Pearson's coefficient for pairs of random variables: a number, an Interval or a Fuzzy.
    model_variables : sequence of str, optional
        The variables that stand for the error of the model itself, and not for loads or strengths.
        Under epistemic irrelevance, that error may differ for each value of the other variables.
    title : str, optional

    Examples
    --------
    >>> from optrel import Fuzzy, Normal
    >>> Problem("9 - load", {"load": Normal(mean=Fuzzy(1, 2, 3), std=1)}).imprecise
    ('load.mean',)
    """

    limit_state: LimitState
    variables: Mapping[str, Variable | Vector]
    system: str
    target: Target | None
    parameters: Mapping[str, float | Imprecise]
    definitions: Mapping[str, str]
    ellipsoids: tuple[Ellipsoid, ...]
    random_sets: tuple[JointRandomSet, ...]
    correlations: Mapping[tuple[str, str], float | Imprecise]
    model_variables: tuple[str, ...]
    title: str

    _resolved: Resolved

    def __init__(
        self,
        limit_state: LimitState,
        variables: Mapping[str, Any] | None = None,
        *,
        system: str = SERIES,
        target: Target | None = None,
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, str] | None = None,
        ellipsoids: Iterable[Ellipsoid] = (),
        random_sets: Iterable[JointRandomSet] = (),
        correlations: Mapping[tuple[str, str], Any] | None = None,
        model_variables: Iterable[str] = (),
        title: str = "",
    ) -> None:
        if not isinstance(title, str):
            raise InputError(f"the title must be text, not {title!r}")
        if not isinstance(system, str):
            raise InputError(
                f'system must be "series", "parallel" or a formula of the modes, not {system!r:.60}'
            )
        if not isinstance(target, Target | None):
            raise InputError(
                f"target must be a Target, such as Target(beta=3.8), not {target!r:.60}"
            )
        if isinstance(limit_state, Mapping):
            limit_state = MappingProxyType(dict(limit_state))
        self._set(
            limit_state=limit_state,
            system=system,
            target=target,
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
        return self._resolved.transform.space.stated_names

    def replace(self, **changes: Any) -> "Problem":
        """A new problem with some of the constructor's arguments changed."""
        given = {key: getattr(self, key) for key in _GIVEN}
        for key in changes:
            if key not in given:
                raise InputError(f"a Problem has no '{key}'.{suggest(key, given)}")
        return Problem(**given | changes)

    def mode(self, name: str | int) -> "Problem":
        """The problem of one failure mode. It shares a cache's entries with the whole.

        >>> from optrel import Normal
        >>> Problem({"sway": "5 - x", "beam": "4 + x"}, {"x": Normal(0, 1)}).mode("beam").system
        'beam'
        """
        known, name = declared_modes(self.limit_state), str(name)
        if known and name not in known:
            raise unknown_mode(name, known)
        if name.strip().casefold() in (SERIES, "parallel"):
            raise InputError(f"'{name}' is a kind of system, and no mode")
        return self.replace(system=name)

    def set(self, /, **values: Any) -> "Problem":
        """A copy in which constants, shared parameters or parameters such as `x.mean` are changed.

        A value is a number, an Interval or a Fuzzy, whatever stood there before. A correlation is
        named as in `rho(x,y)`.

        >>> from optrel import Fuzzy, Normal
        >>> tie = Problem("area*9 - load", {"area": 1, "load": Normal(Fuzzy(1, 2, 3), 1)})
        >>> dict(tie.set(area=2, **{"load.mean": 2.5}).variables)
        {'area': 2.0, 'load': Normal(mean=2.5, std=1.0)}
        """
        variables, vectors = flattened(self.variables)
        parameters, definitions = dict(self.parameters), dict[str, Any](self.definitions)
        correlations = dict(self.correlations)
        pairs = {
            correlation_name(order): pair for pair in correlations for order in (pair, pair[::-1])
        }
        for name, value in values.items():
            owner, _, key = name.partition(".")
            entry = variables.get(owner)
            if key and isinstance(entry, Distribution) and key in entry.parameters:
                variables[owner] = entry.replace(**{key: value})
            elif name in parameters:
                parameters[name] = value
            elif name in variables and not isinstance(entry, Distribution):
                variables[name] = _entry("variable", name, value)
            elif is_number(definitions.get(name)):
                definitions[name] = finite(f"definition '{name}'", value)
            elif pair := pairs.get(name.replace(", ", ",")):
                correlations[pair] = value
            else:
                raise self._unsettable(name, variables)
        grouped = {
            name: Vector(variables[n] for n in vectors[name])
            if name in vectors
            else variables[name]
            for name in self.variables
        }
        return self.replace(
            variables=grouped,
            parameters=parameters,
            definitions=definitions,
            correlations=correlations,
        )

    def _unsettable(self, name: str, variables: Mapping[str, Variable]) -> InputError:
        known = [*self.parameters, *(n for n, step in self.definitions.items() if is_number(step))]
        for owner, entry in variables.items():
            keys = entry.parameters if isinstance(entry, Distribution) else ()
            known += [f"{owner}.{key}" for key in keys] or [owner]
        known += map(correlation_name, self.correlations)
        related = [choice for choice in known if choice.startswith(name.partition(".")[0] + ".")]
        if name in variables:
            why = "it is a random variable."
        elif name in self.imprecise:
            why = "it belongs to a set of several quantities."
        else:
            why = f"the problem has no such constant or parameter.{suggest(name, known)}"
        choices = ", ".join((related or known)[:30]) or "none"
        return InputError(f"cannot set '{name:.60}': {why} The choices are: {choices}.")

    def _resolve(self, correlations: Mapping[Any, Any]) -> None:
        variables, vectors = flattened(self.variables)
        declared = Declarations(variables, self.parameters, self.ellipsoids, self.random_sets)
        names = [*declared.names, *self.definitions]
        check_count(len(names))
        names_of("the variables, parameters, ellipsoids and definitions", [*names, *vectors])
        g, system = self.limit_state, self.system
        formula, arguments = bind(g, system, self.definitions, declared, vectors)
        taken = {name: elements for name, elements in vectors.items() if elements[0] in arguments}
        for name in self.model_variables:
            if name not in declared.names:
                raise InputError(
                    f"model_variables: '{name}' is no variable.{suggest(name, declared.names)}"
                )
        transform = declared.transform(arguments, correlations)
        self._set(
            correlations=MappingProxyType(dict(transform.correlations)),
            _resolved=Resolved(g, formula, system, arguments, taken, declared.constants, transform),
        )

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Problem is immutable; problem.replace(...) makes a changed one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        given = {key: getattr(self, key) for key in _GIVEN}
        # A cache's key may hold this, and had neither of the two at first.
        for key, default in (("system", SERIES), ("target", None)):
            if given[key] == default:
                del given[key]
        plain = {k: dict(v) if isinstance(v, Mapping) else v for k, v in given.items()}
        return _rebuilt, (plain,)

    def __repr__(self) -> str:
        g = dict(self.limit_state) if isinstance(self.limit_state, Mapping) else self.limit_state
        system = f", system={self.system!r}" * (self.system != SERIES)
        return f"Problem({g!r}, {dict(self.variables)!r}{system}, title={self.title!r})"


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
    table: dict[str, Variable | Vector] = {}
    for name, value in _mapping(f"{kind}s", given).items():
        if not isinstance(name, str) or not name.strip() or "." in name:
            raise InputError(f"the name of a {kind} must be text without a dot, not {name!r}")
        is_list = kind == "variable" and is_vector(value)
        table[name] = _vector(name, value) if is_list else _entry(kind, name, value)
    return MappingProxyType(table)


def _entry(kind: str, name: str, value: Any) -> Variable:
    try:
        return checked_entry(value, may_be_random=kind == "variable")
    except InputError as error:
        raise InputError(f"{kind} '{name}': {error}") from None


def _vector(name: str, elements: Any) -> Vector:
    check_count(len(elements))
    named = zip(element_names(name, len(elements)), elements, strict=True)
    return Vector(_entry("variable", *element) for element in named)

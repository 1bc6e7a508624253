"""From the declared variables and parameters to θ and the map x = T(u, θ)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optrel.errors import InputError, suggest
from optrel.inputs.checks import check_dependence, check_parameters, checked_correlations
from optrel.inputs.distributions.scipy_family import from_frozen
from optrel.inputs.family import Distribution, Imprecise
from optrel.inputs.numbers import finite, is_number
from optrel.inputs.sets.ellipsoid import Ellipsoid
from optrel.inputs.sets.random_sets import JointRandomSet
from optrel.inputs.space import Space
from optrel.inputs.transform import Transform, correlation_name

Variable = float | Imprecise | Distribution


class Declarations:
    """Every name of a problem by its kind.

    `variables` are the names that g is offered, and `parameters` those that it gets on request.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        parameters: Mapping[str, Variable],
        ellipsoids: Sequence[Ellipsoid],
        random_sets: Sequence[JointRandomSet],
    ) -> None:
        joint = [(name, s.marginal(name)) for s in random_sets for name in s.names]
        self._ellipsoids = ellipsoids
        self._bounded = [name for ellipsoid in ellipsoids for name in ellipsoid.variables]
        entries = [*parameters.items(), *joint, *variables.items()]
        self.names = [*(name for name, _ in entries), *self._bounded]
        self.constants = {name: value for name, value in entries if isinstance(value, float)}
        self.random = {name: value for name, value in entries if isinstance(value, Distribution)}
        self._quantities = {name: value for name, value in entries if isinstance(value, Imprecise)}
        # A declared name that only serves distributions is a parameter, not an input of g.
        mentioned = {
            v for f in self.random.values() for v in f.parameters.values() if isinstance(v, str)
        }
        own = [name for name in (*dict(joint), *self._bounded) if name not in mentioned]
        self.variables = [*variables, *own]
        self.parameters = sorted(set(self.names) - set(self.variables))

    def transform(self, arguments: Iterable[str], correlations: Mapping[Any, Any]) -> Transform:
        """The checked map to the variables, and to the parameters among g's `arguments`."""
        constants, random, quantities = self.constants, self.random, dict(self._quantities)
        shared = [*constants, *quantities, *self._bounded]
        sources = {name: _sources(name, family, shared) for name, family in random.items()}
        for name, family in random.items():
            for key, value in family.parameters.items():
                if isinstance(value, Imprecise):
                    quantities[f"{name}.{key}"] = value
                elif isinstance(value, str) and value in constants:
                    sources[name][key] = constants[value]
        inputs = dict.fromkeys((*self.variables, *arguments))
        direct = [name for name in inputs if name not in random and name not in constants]
        pairs = checked_correlations(correlations, random)
        quantities |= {correlation_name(p): r for p, r in pairs.items() if isinstance(r, Imprecise)}
        transform = Transform(random, sources, direct, pairs, Space(quantities, self._ellipsoids))
        check_parameters(transform)
        check_dependence(transform)
        return transform


def checked_entry(value: Any, may_be_random: bool) -> Variable:
    """What the user gave for one variable or parameter, as one of our own kinds."""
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

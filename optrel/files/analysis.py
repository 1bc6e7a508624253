"""From the name of a quantity to its formulation, and from a name to a back-end."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from optrel.errors import InputError, choose, suggest
from optrel.formulations.base import Formulation
from optrel.problem import Problem, resolved
from optrel.solvers.base import Solver
from optrel.solvers.multistart import Multistart
from optrel.solvers.selection import BACK_ENDS, by_name


@dataclass(frozen=True)
class _Home:
    module: str
    kind: str
    subject: str = ""  # an example of what follows the prefix, where something does


_QUANTITIES = {
    "pf": _Home("failure_probability", "FailureProbability"),
    "beta": _Home("reliability_index", "ReliabilityIndex"),
    "eta": _Home("non_probabilistic_index", "NonProbabilisticIndex"),
    "g": _Home("response", "Response"),
    "dpf/d": _Home("sensitivity", "Sensitivity", "x.mean"),
    "importance:": _Home("importance", "Importance", "x"),
}
_OTHER_NAMES = {"β": "beta", "η": "eta", "p_f": "pf"}
_NO_SAMPLES = ("form", "sorm", "quadrature", "single-loop", "double-loop", "direct")


def default_quantity(problem: Problem) -> str:
    """pf with a random variable or set, else eta with an ellipsoid or a target for it, else g."""
    if resolved(problem).transform.random or resolved(problem).evidence:
        return "pf"
    return "eta" if problem.ellipsoids or (problem.target and problem.target.eta) else "g"


def formulation_for(
    problem: Problem,
    quantity: str | None = None,
    method: str | None = None,
    *,
    independence: str | None = None,
    cov: float | None = None,
    samples: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Formulation:
    """The formulation of a quantity. None leaves the default; what would go unused is refused."""
    name = default_quantity(problem) if quantity is None else str(quantity).strip()
    home, subject = _home_of(name)
    kind = getattr(import_module(f"optrel.formulations.{home.module}"), home.kind)
    own = list(inspect.signature(kind).parameters.values())[1 + len(subject) :]
    named = [p.name for p in own if p.kind is not p.VAR_KEYWORD]
    flags = {"method": method, "independence": independence, "cov": cov, "samples": samples}
    given = {key: value for key, value in flags.items() if value is not None}
    if "method" not in named and method in ("auto", "form" if home.subject else "auto"):
        del given["method"]
    for key in given:
        if key not in named:
            raise InputError(f"the quantity {name} does not use '{key}'")
    for key in options or ():
        if key in flags:
            raise InputError(f"'{key}' is a setting of its own, and no option of the method")
        taken = key in ("self", *inspect.signature(kind).parameters)
        if key not in named and (len(named) == len(own) or (taken and key != own[-1].name)):
            hint = suggest(key, set(named) - set(flags))
            raise InputError(f"the quantity {name} has no option '{key}'.{hint}")
    formulation = kind(problem, *subject, **given, **(options or {}))
    chosen = getattr(formulation, "method", None)
    for key in given.keys() & {"cov", "samples"}:
        if chosen in _NO_SAMPLES:
            raise InputError(f"the method {chosen} draws no samples, so it does not use '{key}'")
    return formulation


def _home_of(name: str) -> tuple[_Home, list[str]]:
    """Where a quantity's class lives, and the arguments that its name holds."""
    word = _OTHER_NAMES.get(name.casefold(), name.casefold())
    for prefix, home in _QUANTITIES.items():
        if home.subject and word.startswith(prefix):
            return home, [name[len(prefix) :].strip()]
    spelt = {prefix + home.subject: home for prefix, home in _QUANTITIES.items()}
    return spelt[choose("quantity", word if word in spelt else name, spelt)], []


def solver_for(name: str | None, options: Mapping[str, Any] | None = None) -> Solver | str:
    """A back-end with its options. The option `starts` puts it in a Multistart."""
    chosen = choose("solver", "auto" if name is None else name, ["auto", *BACK_ENDS])
    if not options:
        return chosen
    if chosen == "auto":
        raise InputError("options of the solver need a solver: auto has none")
    if "name" in options:
        raise InputError(f"solver {chosen} has no option 'name'")
    solver = by_name(chosen, **{key: value for key, value in options.items() if key != "starts"})
    return Multistart(solver, options["starts"]) if "starts" in options else solver

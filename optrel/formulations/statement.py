"""The statement of a problem as plain data, which a result stores so that it stands alone."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from optrel.formulations.input_curves import curves_of, papers_of
from optrel.inputs.family import Distribution
from optrel.inputs.fits.quantities import Fitted
from optrel.inputs.sets.ellipsoid import Ellipsoid
from optrel.inputs.sets.fuzzy import Fuzzy, Interval
from optrel.inputs.sets.random_sets import Empirical, RandomSet
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.command.program import Command
from optrel.limit_states.vectors import flattened
from optrel.problem import Problem, resolved

_MOST_LISTED = 40  # focal sets, cuts or matrix entries in one cell of a table


class Statement(Mapping[str, Any]):
    """Each part is worked out when it is first read, so that a solve does not pay for it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._parts: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        if key not in self._parts:
            self._parts[key] = _PARTS[key](self._problem)
        return self._parts[key]

    def __iter__(self) -> Iterator[str]:
        return iter(_PARTS)

    def __len__(self) -> int:
        return len(_PARTS)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # the user's function may not pickle


def _limit_state(problem: Problem) -> str:
    g = problem.limit_state
    if isinstance(g, str | Mapping):
        return g if isinstance(g, str) else ""
    if isinstance(g, Command):
        source = f"the output of the command {shlex.join(g.function.command)}"
        return f"{g.function.formula}, from {source}" if g.function.formula else source
    function = g.function if isinstance(g, BlackBox) else g
    return f"the Python function {getattr(function, '__name__', type(function).__name__)}"


def _modes(problem: Problem) -> dict[str, str]:
    g = problem.limit_state
    formulas = g.function.modes if isinstance(g, Command) else g if isinstance(g, Mapping) else {}
    return {name: str(formula) for name, formula in (formulas or {}).items()}


def _target(problem: Problem) -> dict[str, Any] | None:
    if (target := problem.target) is None:
        return None
    quantity = next(name for name in ("beta", "pf", "eta") if getattr(target, name) is not None)
    return {"quantity": quantity, "value": getattr(target, quantity), "each_mode": target.each_mode}


def _system(problem: Problem) -> str:
    """Nothing for a single formula. Whether a function has modes is not known without a call."""
    if isinstance(problem.limit_state, str):
        return ""
    kind = problem.system.strip().casefold()
    return kind if kind in ("series", "parallel") else problem.system.strip()


def _inputs(problem: Problem) -> list[dict[str, str]]:
    rows = [(name, *_described(value)) for name, value in flattened(problem.variables)[0].items()]
    for name, value in problem.parameters.items():
        kind, given = _described(value)
        rows.append((name, f"shared parameter: {kind}", given))
    rows += [(", ".join(e.variables), "ellipsoid", _ellipsoid(e)) for e in problem.ellipsoids]
    for joint in problem.random_sets:
        boxes = (f"{' × '.join(map(_vector, box))}: {_number(m)}" for box, m in joint.focal_sets)
        rows.append((", ".join(joint.names), "joint random set", _listed(boxes, "; ")))
    return [dict(zip(("name", "kind", "given"), row, strict=True)) for row in rows]


def _described(value: Any) -> tuple[str, str]:
    """The kind of an input, and what was given for it."""
    if isinstance(value, Distribution):
        given = value.parameters | value.options
        return value.family, ", ".join(f"{key} = {_inline(own)}" for key, own in given.items())
    if isinstance(value, Fitted):
        estimate = value.region.estimates()[value.place]
        return "fitted", "{:.5g} [{:.5g}, {:.5g}]".format(estimate, *value.cut(0))
    if isinstance(value, Empirical):
        band = f"every CDF within {value.fit['half_width']:.3g} of the data's"
        return "empirical", f"{band}, on {_vector(value.cut(0))}"
    if isinstance(value, Interval):
        return "interval", _vector(value.cut(0))
    if isinstance(value, RandomSet):
        sets = (f"{_vector(ends)}: {_number(mass)}" for *ends, mass in value.focal_sets)
        return "random set", _listed(sets, "; ")
    if isinstance(value, Fuzzy):
        if len(value.cuts) > 2:
            cuts = (f"{_vector(ends)} at α = {alpha:g}" for alpha, *ends in value.cuts)
            return "fuzzy", _listed(cuts, "; ")
        (_, a, d), (_, b, c) = value.cuts
        return "fuzzy", _vector((a, b, d) if b == c else (a, b, c, d))
    return "constant", value if isinstance(value, str) else _number(value)


def _inline(value: Any) -> str:
    kind, given = _described(value)
    return given if kind == "constant" else f"{kind} {given}"


def _ellipsoid(ellipsoid: Ellipsoid) -> str:
    matrix, center = ellipsoid.matrix, f"center = {_vector(ellipsoid.center)}"
    if all(sum(map(bool, row)) == 1 for row in matrix):
        radii = [ellipsoid.size / row[i] ** 0.5 for i, row in enumerate(matrix)]
        return f"{center}, radii = {_vector(radii)}"
    return f"{center}, matrix = [{_listed(map(_vector, matrix))}], size = {_number(ellipsoid.size)}"


def _dependence(problem: Problem) -> list[str]:
    lines = [
        f"The correlation of {a} and {b} is {_inline(rho)}."
        for (a, b), rho in problem.correlations.items()
    ]
    if problem.model_variables:
        lines.append(f"Model variables: {', '.join(problem.model_variables)}.")
    return lines


def _number(value: float) -> str:
    return f"{value:.10g}"  # every digit that was typed, and none from rounding


def _vector(values: Iterable[float]) -> str:
    return f"[{_listed(map(_number, values))}]"


def _listed(items: Iterable[str], separator: str = ", ") -> str:
    words = list(items)
    if (rest := len(words) - _MOST_LISTED) > 0:
        words[_MOST_LISTED:] = [f"and {rest:,} more"]
    return separator.join(words)


_PARTS: dict[str, Callable[[Problem], Any]] = {
    "limit_state": _limit_state,
    "modes": _modes,
    "system": _system,
    "definitions": lambda problem: {name: str(step) for name, step in problem.definitions.items()},
    "target": _target,
    "inputs": _inputs,
    "dependence": _dependence,
    "fits": lambda problem: resolved(problem).transform.fits,
    "plots": curves_of,
    "papers": papers_of,
}

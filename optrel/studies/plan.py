"""From the arguments of a study to its cases and contenders, checked."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from optrel.errors import InputError, UnsupportedError, suggest
from optrel.files.keys import within
from optrel.formulations.design import Design
from optrel.inputs.numbers import is_number, names_of, positive, whole
from optrel.problem import Problem
from optrel.studies.case import DESIGN, Case
from optrel.studies.collection import collection
from optrel.studies.method import Method, labelled, several

MOST_RUNS = 200_000
_SAMPLED = {"pf": 0.05, DESIGN: 0.005}


def cases_of(problems: Any, quantities: Any) -> list[Case]:
    """A built-in case that several tags bring is taken once."""
    asked: tuple[str, ...] = ()
    if quantities is not None:
        asked = names_of("quantities", several("quantities", quantities, str))
    cases: dict[str, Case] = {}
    built_in: set[str] = set()
    for entry in several("problems", problems, str, Problem, Design, Case):
        for case in _expanded(entry, asked):
            if case.label in cases and not (isinstance(entry, str) and case.label in built_in):
                raise InputError(f"two cases are called '{case.label}'; give each its own name")
            cases[case.label] = case
            built_in.update([case.label] if isinstance(entry, str) else [])
    for quantity in asked:
        if not any(_is_of(case, quantity) for case in cases.values()):
            hint = suggest(quantity, {case.quantity for case in cases.values()})
            raise InputError(f"no problem of the study has the quantity '{quantity}'.{hint}")
    return list(cases.values())


def _expanded(entry: Any, asked: Sequence[str]) -> list[Case]:
    if isinstance(entry, Case):
        return [entry]
    if isinstance(entry, Design):
        return [Case(entry)]  # type: ignore[arg-type]
    if isinstance(entry, Problem):
        return each_quantity(lambda quantity: Case(entry, quantity), asked)
    if not isinstance(entry, str):
        raise InputError(f"a problem is a built-in name, a Problem or a Case, not {entry!r:.60}")
    found = collection(entry)
    chosen = [case for case in found if not asked or any(_is_of(case, q) for q in asked)]
    if not chosen:
        known = ", ".join(dict.fromkeys(case.quantity for case in found))
        raise InputError(f"'{entry}' has none of the study's quantities, but only: {known}")
    return chosen


def each_quantity(make: Callable[[str], Case], asked: Sequence[str]) -> list[Case]:
    """A case for each of the quantities that a problem has, or for its default one."""
    cases, refusals = [], []
    for quantity in asked or [""]:
        try:
            cases.append(make(quantity))
        except UnsupportedError as refusal:
            refusals.append(refusal)
    if not cases:
        raise refusals[0]
    return cases


def _is_of(case: Case, quantity: str) -> bool:
    """Whether this is the case's quantity, in any of its spellings."""
    if case.design:
        return quantity == case.quantity
    try:
        return Case(case.problem, quantity).quantity == case.quantity
    except InputError:
        return False


def contenders_of(
    cases: Sequence[Case], methods: Any, solvers: Any, max_calls: Any, time_limit: Any
) -> list[dict[str, Any]]:
    """Each method with each back-end and budget, labelled by what sets it apart."""
    given = several("methods", methods, str, Method)
    ways = [method if isinstance(method, Method) else Method(method) for method in given]
    names_of("the labels of the methods", [method.label for method in ways])
    for method in ways:
        _require_use(method, cases)
    shared = labelled(solvers)
    pairs = [(way, *item) for way in ways for item in (way.solvers or shared).items()]
    call_limits = [None] if max_calls is None else _each("max_calls", max_calls, whole)
    time_limits = _each("time_limit", time_limit, positive)
    contenders = []
    for (way, label, solver), calls, seconds in itertools.product(pairs, call_limits, time_limits):
        shows_solver = len(ways) == 1 or len({pair[1] for pair in pairs}) > 1
        parts = [way.label] * (len(ways) > 1) + [label] * shows_solver
        parts += [f"{calls} calls"] * (len(call_limits) > 1)
        parts += [f"{seconds:.15g} s"] * (len(time_limits) > 1)
        contenders.append(
            {
                "contender": " / ".join(parts),
                "method": way,
                "solver_label": label,
                "solver": solver,
                "max_calls": calls,
                "time_limit": seconds,
            }
        )
    return contenders


def _require_use(method: Method, cases: Sequence[Case]) -> None:
    """A method that some cases refuse gives rows. One that they all refuse is a mistake."""
    refusals = []
    for case in cases:
        try:
            method._formulation(case)
        except InputError as refusal:
            refusals.append(refusal)
        else:
            return
    with within(f"no case takes the method {method.label}"):
        raise refusals[0]


def seeds_of(seeds: Any) -> Sequence[int]:
    if is_number(seeds):
        return range(1, min(whole("seeds", seeds), MOST_RUNS + 1) + 1)
    return _each("seeds", seeds, lambda what, seed: whole(what, seed, least=0))


def tolerance_for(cases: Sequence[Case], given: Any) -> dict[str, float]:
    """The tolerance of each quantity. That of pf or a design leaves room for sampling."""
    chosen = {case.quantity: _SAMPLED.get(case.quantity, 1e-3) for case in cases}
    if not isinstance(given, Mapping):
        return chosen if given is None else dict.fromkeys(chosen, positive("tolerance", given))
    for quantity, value in given.items():
        if quantity not in chosen:
            raise InputError(
                f"tolerance: the study has no quantity '{quantity}'.{suggest(quantity, chosen)}"
            )
        chosen[quantity] = positive("tolerance", value)
    return chosen


def _each(what: str, given: Any, check: Callable[[str, Any], Any]) -> list[Any]:
    values = [check(what, item) for item in ([given] if is_number(given) else several(what, given))]
    if len(set(values)) < len(values):
        raise InputError(f"a value stands twice in {what}")
    return values

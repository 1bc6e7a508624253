"""Which back-ends there are, which can take a task, and which `auto` takes."""

from dataclasses import dataclass, fields
from typing import Any

from optrel.errors import InputError, UnsupportedError, choose, suggest
from optrel.solvers.base import Capabilities, Solver
from optrel.solvers.coordinate_search import CoordinateSearch
from optrel.solvers.de import DE
from optrel.solvers.ga import GA
from optrel.solvers.ipopt import IPOPT
from optrel.solvers.lbfgsb import LBFGSB
from optrel.solvers.multistart import Hybrid, Multistart
from optrel.solvers.random_search import RandomSearch
from optrel.solvers.scip import SCIP
from optrel.solvers.slsqp import SLSQP
from optrel.solvers.task import Task
from optrel.solvers.vertex import Vertex

BACK_ENDS: dict[str, type[Solver]] = {
    "slsqp": SLSQP,
    "ipopt": IPOPT,
    "lbfgsb": LBFGSB,
    "ga": GA,
    "de": DE,
    "scip": SCIP,
    "vertex": Vertex,
    "random": RandomSearch,
}
DENSE = 80  # variables up to which dense quasi-Newton steps are the quickest


@dataclass(frozen=True)
class Entry:
    """One back-end in the catalogue. `install` is the command for one that is missing."""

    name: str
    installed: bool
    install: str
    summary: str
    capabilities: Capabilities


def catalogue() -> list[Entry]:
    entries = []
    for name, kind in BACK_ENDS.items():
        command, summary = kind().missing(), (kind.__doc__ or "").splitlines()[0]
        entries.append(Entry(name, command is None, command or "", summary, kind.capabilities))
    return entries


def by_name(name: str, **options: Any) -> Solver:
    """A built-in back-end with its options."""
    kind: Any = BACK_ENDS[choose("solver", name, BACK_ENDS)]
    known = [field.name for field in fields(kind)]
    for key in options:
        if key not in known:
            raise InputError(f"solver {name} has no option '{key}'.{suggest(key, known)}")
    return kind(**options)


def resolve(solver: Solver | str) -> Solver | None:
    """The back-end that the user asked for, or None for `auto`."""
    if isinstance(solver, str):
        name = choose("solver", solver, ["auto", *BACK_ENDS])
        if name == "auto":
            return None
        solver = by_name(name)
    if not isinstance(solver, Solver):
        raise InputError(
            f"solver must be a name or an instance of optrel.solvers.Solver, not {solver!r}"
        )
    if command := solver.missing():
        raise UnsupportedError(f"{solver.name} is not installed. Install it with: {command}")
    return solver


def require_fit(solver: Solver, task: Task) -> None:
    """Refuse a task that the back-end cannot take, and say why."""
    can = solver.capabilities
    reasons = (
        (
            can.needs_algebra and not task.is_algebraic,
            "it needs algebra, and this bound is a search over a black box or a nested estimate",
        ),
        (len(task.terms) > 0 and not can.constraints, "it takes no constraints, only a box"),
        (task.integers.any() and not can.integers, "it takes no integer variables; try scip"),
        (
            task.is_flat and can.gradients and task.size > 0,
            "the objective is a step function, whose gradient is flat everywhere; try ga or de",
        ),
    )
    reason = next((text for applies, text in reasons if applies), None) or solver.objection(task)
    if reason:
        raise UnsupportedError(f"{solver.name} cannot take this program: {reason}")


def choose_solver(task: Task, *, local: bool = False) -> tuple[Solver, str]:
    """The back-end for a task, and a sentence that says why."""
    solver, why = _choice(task, local)
    return solver, f"auto chose {solver.name}: {why}."


def _choice(task: Task, local: bool) -> tuple[Solver, str]:
    if task.integers.any():
        if task.is_algebraic and not SCIP().objection(task):
            return SCIP(), "the model has integer variables"
        return DE(), "the program has integer variables and is no algebra"
    if task.is_flat:
        return DE(), "the objective is a step function"
    descent: Solver = SLSQP()
    kind = "small"
    if task.size > DENSE and not task.terms:
        descent, kind = LBFGSB(), "large, with only a box"
    elif task.size > DENSE:
        descent, kind = IPOPT() if IPOPT().missing() is None else descent, "large and constrained"
    if local:
        return descent, f"the program is {kind}, and its starts come from a scan of the cut"
    if task.cost == "expensive":
        starts = Multistart(descent, 3, screen=12 + 4 * task.size)
        return Hybrid(starts, CoordinateSearch(descent, steps=3)), "each value costs real calls"
    if not task.is_smooth and task.size <= DENSE:
        return Hybrid(DE(), CoordinateSearch(descent)), "the objective has kinks, and is cheap"
    why = f"the program is {kind}, and may have several optima"
    if task.cost == "cheap" and task.size <= DENSE:
        return Hybrid(Multistart(descent, 5, screen=1200), CoordinateSearch(descent)), why
    return Multistart(descent, 3), why

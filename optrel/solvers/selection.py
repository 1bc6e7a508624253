"""Which back-ends there are, which can take a task, and which `auto` takes."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from optrel.errors import InputError, UnsupportedError, choose, suggest
from optrel.solvers.base import Capabilities, Solution, Solver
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
_SCREENED = 1200  # cheap points, which see a well that covers 1% of the box
_REAL_SCREENED = 4  # real calls for each variable, and for three more
_STARTS = {"cheap": 5, "moderate": 3, "expensive": 3}


@dataclass(frozen=True)
class Entry:
    """One back-end in the catalogue. `install` is the command for one that is missing."""

    name: str
    installed: bool
    install: str
    summary: str
    capabilities: Capabilities


@dataclass(frozen=True)
class Automatic(Solver):
    """The back-end that `auto` chose, and the local one with which the audit lets it search on."""

    chosen: Solver
    local: Solver

    @property
    def name(self) -> str:
        return self.chosen.name

    @property
    def capabilities(self) -> Capabilities:  # type: ignore[override]
        return self.chosen.capabilities

    def solve(self, task: Task) -> Solution:
        return self.chosen.solve(task)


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
            can.is_global and not (can.gradients or can.needs_algebra or _is_bounded(task)),
            "it searches a finite box, so give every variable a lower and an upper bound",
        ),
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
    descent, kind = _local_choice(task)
    solver, why = _choice(task, descent, kind, local)
    if not _is_bounded(task):
        require_fit(solver, task)
    then = solver if task.integers.any() else descent
    return Automatic(solver, then), f"auto chose {solver.name}: {why}."


def _is_bounded(task: Task) -> bool:
    return bool(np.isfinite(task.upper - task.lower).all())


def _local_choice(task: Task) -> tuple[Solver, str]:
    if task.size <= DENSE:
        return SLSQP(), "small"
    if not task.terms:
        return LBFGSB(), "large, with only a box"
    return IPOPT() if IPOPT().missing() is None else SLSQP(), "large and constrained"


def _choice(task: Task, descent: Solver, kind: str, local: bool) -> tuple[Solver, str]:
    if task.integers.any():
        if task.is_algebraic and not SCIP().objection(task):
            return SCIP(), "the model has integer variables"
        return DE(), "the program has integer variables and is no algebra"
    if task.is_flat:
        return DE(), "the objective is a step function"
    if local:
        return descent, f"the program is {kind}, and its starts come from a scan of the cut"
    if task.cost == "expensive":
        starts = Multistart(descent, _STARTS[task.cost], screen=_REAL_SCREENED * (3 + task.size))
        return Hybrid(starts, CoordinateSearch(descent, steps=3)), "each value costs real calls"
    if not task.is_smooth and task.size <= DENSE and _is_bounded(task):
        return Hybrid(DE(), CoordinateSearch(descent)), "the objective has kinks, and is cheap"
    why = f"the program is {kind}, and may have several optima"
    if task.cost == "cheap" and task.size <= DENSE:
        starts = Multistart(descent, _STARTS[task.cost], screen=_SCREENED)
        return Hybrid(starts, CoordinateSearch(descent)), why
    return Multistart(descent, _STARTS["moderate"]), why

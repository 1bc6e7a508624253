"""Which search and which checks a design gets, by its method and its kind of problem."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from optrel.errors import UnsupportedError
from optrel.estimators.design_points.geometry import convex_sets, standard_normal
from optrel.formulations.base import Formulation
from optrel.formulations.design_check import Checker
from optrel.formulations.failure_probability import FailureProbability
from optrel.formulations.non_probabilistic_index import NonProbabilisticIndex
from optrel.methods.base import Analysis
from optrel.methods.design.approximation import Called, Exact, Interpolated
from optrel.methods.design.kriged import Kriged
from optrel.methods.design.master import Master
from optrel.methods.design.nested import Nested
from optrel.methods.design.rounds import Rounds
from optrel.methods.design.search import CorrectedExchange
from optrel.methods.design.specification import Specification
from optrel.methods.index.analysis import IndexAnalysis
from optrel.methods.kriging.analysis import MOST_INPUTS
from optrel.methods.selection import too_costly
from optrel.problem import Problem, resolved
from optrel.programs.run import Run

# A design backs off by about four times its checks' error, so they are finer than other solves.
_FORMULA_COV, _BLACK_BOX_COV, _SURROGATE_COV = 0.005, 0.02, 0.01
_SAMPLED_CALLS = 30_000  # what the rounds of one requirement take of a black box


class Plan(NamedTuple):
    """`method` names what will really run."""

    search: Rounds
    checker: Checker
    method: str


def quantity_of(method: str, cov: float | None, problem: Problem) -> Formulation:
    """What the problem's target is on."""
    if problem.target and problem.target.eta:
        return NonProbabilisticIndex(problem, "adaptive" if method == "adaptive" else "auto")
    return FailureProbability(problem, method, cov=cov)


def plan(run: Run, asked: Specification, master: Master, method: str, cov: float | None) -> Plan:
    """It makes no call of g, but to time a black box for `auto`."""
    problem, target, solver = asked.problem, asked.problem.target, run.solver
    assert target is not None
    known, name = resolved(problem), method
    if known.evidence or known.transform.discrete:
        name = "nested"
    elif target.eta and method != "adaptive":
        name = "exchange"
    elif method == "auto" and _is_too_dear(run, problem):
        name = method = "adaptive"
    is_formula = run.evaluator.is_algebraic and method != "adaptive"
    if solver and solver.capabilities.needs_algebra and (name == "nested" or not is_formula):
        raise UnsupportedError(
            f"{solver.name} needs algebra, and this design is a search over a black box, a "
            "surrogate or a nested estimate; use solver auto"
        )
    is_first_order = name in ("form", "exchange")
    if name == "auto":
        cov = cov or (_FORMULA_COV if is_formula else _BLACK_BOX_COV)
    geometry = (convex_sets if target.eta else standard_normal)(run.transform)

    @cache  # and so made within the search, which reports what stops its first calls
    def model() -> Exact:
        if is_formula or name == "auto":
            return Exact(run) if is_formula else Called(run)
        start = np.array(
            [*(geometry.space.named(geometry.space.center()) | master.design).values()]
        )
        if name == "adaptive":
            return Kriged(run, target, cov or _SURROGATE_COV, start, list(asked.ranges))
        return Interpolated(run, geometry.inputs(np.zeros(geometry.size), start))

    def analysis(own: Run, requirement: str, is_preview: bool) -> Analysis:
        if isinstance(kriged := model(), Kriged):
            return kriged.analysis(own, requirement, is_tested=not is_preview)
        return IndexAnalysis(own, convex_sets(own.transform), "auto")  # with no further levels

    checker = Checker(
        run,
        problem,
        partial(quantity_of, method, cov),
        analysis if name in ("adaptive", "exchange") else None,
        on_surrogate=name == "adaptive",
        proves=is_first_order and run.can.proves,
    )
    if name == "nested":
        return Plan(Nested(run, asked, master, target, checker), checker, name)
    search = CorrectedExchange(run, asked, master, target, checker)
    search.use(model, geometry, first_order=is_first_order)
    return Plan(search, checker, name)


def _is_too_dear(run: Run, problem: Problem) -> bool:
    """Whether sampling a black box would pass max_calls or a minute, as for any bound."""
    evaluator = run.evaluator
    if evaluator.is_algebraic or len(evaluator.used) > MOST_INPUTS:
        return False
    is_each = problem.target is not None and problem.target.each_mode
    calls = _SAMPLED_CALLS * (len(evaluator.modes) or 1 if is_each else 1)
    if why := too_costly(run, calls):
        run.log.announce(f"auto chose adaptive: {why}.")
    return bool(why)

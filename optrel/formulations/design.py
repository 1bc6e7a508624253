"""The cheapest design whose cautious bound meets a target."""

import contextlib
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from optrel.errors import BoundFailed, InputError, Stopped, UnsupportedError, choose
from optrel.formulations.assembly import versions_of
from optrel.formulations.design_check import Checker
from optrel.formulations.design_plan import Plan, plan, quantity_of
from optrel.formulations.progress import Report, announcer, reporter
from optrel.formulations.proof import Prove, checked
from optrel.formulations.statement import Statement
from optrel.inputs.numbers import positive
from optrel.inputs.sets.fuzzy import Interval
from optrel.limit_states.target import Target
from optrel.methods.design.master import Master
from optrel.methods.design.rounds import Rounds
from optrel.methods.design.search import CorrectedExchange
from optrel.methods.design.specification import Specification
from optrel.problem import Problem, resolved
from optrel.programs.export import export
from optrel.programs.run import Run
from optrel.results.design_cut import DesignCut
from optrel.results.design_result import DesignResult
from optrel.results.digits import probability_of
from optrel.solvers.base import Solver

METHODS = ("auto", "form", "adaptive")
_PROOFS = 3  # designs that are sought at one level, while the limit of each misses the target


class Design:
    """The least cost at which the cautious bound meets the target.

    Parameters
    ----------
    problem : Problem
        Its constants are the present design, from which the search starts.
    minimize : str
        The cost: a formula of the design variables and the constants.
    variables : mapping
        For each design variable an Interval, or a list of stock sizes. A design variable is a
        constant of the problem, or a constant shared parameter such as a mean.
    constraints : sequence of str, optional
        Comparisons among them, such as "h <= b".
    method : str
        `form` holds Hasofer and Lind's β to the target. `auto` holds the true p_F to it, with the
        whole 95% interval of a sample. `adaptive` does so on one surrogate of a black box.
    target : Target, optional
        In place of the problem's.
    cov : float, optional
        The coefficient of variation of a sampled check. A smaller one backs off less.

    Examples
    --------
    >>> from optrel import Interval, Normal, Problem, Target
    >>> tie = Problem("area*10 - load", {"area": 1, "load": Normal(Interval(4, 5), 1)})
    >>> sizes = {"area": Interval(0.1, 2)}
    >>> design = Design(tie, "area", sizes, method="form", target=Target(beta=3))
    >>> round(design.solve().design["area"], 4)
    0.8
    """

    def __init__(
        self,
        problem: Problem,
        minimize: str,
        variables: Mapping[str, Interval | Sequence[float]],
        constraints: Iterable[str] = (),
        method: str = "auto",
        *,
        target: Target | None = None,
        cov: float | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Design needs a Problem, not {problem!r}")
        self.problem = problem = problem if target is None else problem.replace(target=target)
        if problem.target is None:
            raise InputError(
                "a design needs a target: [target] with beta = 3.8 in a file, or "
                "target=Target(beta=3.8) in Python"
            )
        self.target, self.method = problem.target, choose("method", method, METHODS)
        if self.target.index <= 0:
            raise InputError("a design needs a target with beta above 0, or pf below 0.5")
        self.cov = None if cov is None else positive("cov", cov)
        if cov is not None and (self.method == "form" or self.target.eta):
            raise InputError("this design draws no samples, so it does not use 'cov'")
        self._specification = Specification(problem, minimize, variables, constraints)
        known = resolved(problem)
        if not (self.target.eta or known.transform.random or known.evidence):
            raise UnsupportedError(
                "a target for beta or pf needs a random variable or a random set, and the problem "
                "has none; give a target for eta"
            )
        if self.method == "form" and known.evidence:
            raise UnsupportedError(
                f"'{known.evidence[0]}' is a random set or a free p-box, which has no first-order "
                "index; use the method auto"
            )
        self._quantity = quantity_of(self.method, None, problem)  # which refuses the rest

    def solve(
        self,
        *,
        solver: Solver | str = "auto",
        levels: int | None = None,
        alpha: float | Iterable[float] | None = None,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        workers: Any = None,
        cache: str | PathLike[str] | None = None,
        progress: bool | Report | None = None,
        prove: Prove = None,
    ) -> DesignResult:
        """The best design at level 0, or at each level. The keywords are those of every `solve`.

        With a factor for `prove`, the design at the lowest level keeps so much in hand that the
        proved limit of its checks meets the target.
        """
        if checked(prove) and (self.method == "form" or self.target.eta):
            raise UnsupportedError(
                "prove bounds the true failure probability, so it needs a target for beta or pf, "
                "and the method auto"
            )
        alphas = self._quantity._alphas(1 if levels is None and alpha is None else levels, alpha)
        limits = {"max_calls": max_calls, "time_limit": time_limit}
        run = Run(
            self._specification.widened, solver, rng=rng, workers=workers, cache=cache, **limits
        )
        return self._solve(run, alphas, progress, prove=checked(prove))

    def program(self, alpha: float = 0.0, *, rng: Any = None) -> "DesignProgram":
        """The Pyomo model of the design at one level, to read, extend, export or solve."""
        return DesignProgram(self, self._quantity._alphas(None, [alpha])[0], rng)

    def _asked(self) -> dict[str, Any]:
        specification = self._specification
        return {
            "minimize": specification.cost_text,
            "constraints": [constraint.text for constraint in specification.constraints],
            "ranges": specification.ranges,
            "choices": specification.choices,
            "present": specification.present,
        }

    def _plan(self, run: Run, master: Master) -> Plan:
        return plan(run, self._specification, master, self.method, self.cov)

    def _solve(
        self,
        run: Run,
        alphas: list[float],
        progress: bool | Report | None,
        master: Master | None = None,
        prove: Prove = None,
    ) -> DesignResult:
        master = master or Master(self._specification, run)
        varies, cuts = self._quantity._is_fuzzy(), list[DesignCut]()
        with run, run.evaluator.single_threaded(), reporter(progress, run.budget) as report:
            run.log.listener = announcer(progress)
            search, checker, method = self._plan(run, master)
            if method != "form" and not self.target.eta and (prove is not None or run.is_auto):
                checker.ask_for(prove)
            if prove and progress is not False:
                checker.progress = lambda *_: None  # a long proof tells how far it is, with no bar
            for done, alpha in enumerate(alphas):
                report(done, len(alphas))
                if search.is_interrupted:
                    cuts.append(DesignCut(alpha, None, None, "stopped", message="interrupted"))
                elif cuts and not varies:
                    cuts.append(replace(cuts[0], alpha=alpha, calls=0))
                else:
                    cuts.append(self._cut(search, checker, alpha))
                    checker.ask_for(False)  # only the lowest level is proved
            if method == "form" and run.evaluator.is_algebraic and cuts[0].is_complete:
                with contextlib.suppress(Stopped, BoundFailed, KeyboardInterrupt):
                    checker.warn_of_true_misses(cuts[0], self.target.index)
            report(len(alphas), len(alphas))
            run.log.details |= {} if varies else {"same_at_every_level": True}
            return self._result(run, checker, method, cuts)

    def _cut(self, search: Rounds, checker: Checker, alpha: float) -> DesignCut:
        """The design at one level. It keeps a proof's factor in hand, and more if that is short."""
        run, target = checker.run, probability_of(self.target.index)
        calls = run.budget.calls
        may_prove = run.evaluator.is_algebraic and not resolved(self.problem).evidence
        factor = checker.prove if isinstance(checker.prove, float) and may_prove else None
        for _ in range(_PROOFS):
            if factor:
                search.target = Target(pf=target / factor, each_mode=self.target.each_mode)
            cut = search.solve(alpha)
            limit = max((check.limit or 0.0 for check in cut.checks.values()), default=0.0)
            said = (warning for result in checker.results([cut]) for warning in result.warnings)
            search.is_interrupted |= any("interrupted" in warning for warning in said)
            may_go_on = run.budget.seconds_left > 0 and not search.is_interrupted
            if not (factor and cut.is_complete and 1 > limit > target and may_go_on):
                break
            factor *= 1.1 * limit / target
        search.target = self.target
        return replace(cut, calls=run.budget.calls - calls)

    def _result(
        self, run: Run, checker: Checker, method: str, cuts: list[DesignCut]
    ) -> DesignResult:
        specification, log, evaluator = self._specification, run.log, run.evaluator
        checks = list(checker.results(cuts))
        own = (*run.transform.fit_warnings, *evaluator.notes, *evaluator.warnings, *log.warnings)
        present_cost = specification.cost_of(specification.present)
        return DesignResult(
            method,
            ", ".join(log.solvers) or "none",
            run.seed,
            run.budget.calls,
            tuple(cuts),
            self._asked(),
            Statement(self.problem),
            present_cost=present_cost if math.isfinite(present_cost) else None,
            checked_by=", ".join(dict.fromkeys(check.method for check in checks)),
            title=self.problem.title,
            reasons=tuple(dict.fromkeys([*log.reasons, *(r for c in checks for r in c.reasons)])),
            warnings=tuple(dict.fromkeys([*own, *(w for c in checks for w in c.warnings)])),
            details={**evaluator.details(), **log.details},
            versions=versions_of(run),
        )


class DesignProgram:
    """The master of the exchange method at one level.

    `model` is a plain Pyomo model with the variables `design`, the objective `cost`, and in `safe`
    the points at which each mode has to hold. A constraint that is added to it holds in `solve`.
    The points of a black box are only found by `solve`.
    """

    def __init__(self, design: Design, alpha: float, rng: Any) -> None:
        self._design, self.alpha, self._rng = design, alpha, 0 if rng is None else rng
        with Run(design._specification.widened, rng=self._rng) as run:
            self._master = Master(design._specification, run)
            is_formula = run.evaluator.is_algebraic and design.method != "adaptive"
            search = design._plan(run, self._master).search if is_formula else None
            self._is_algebra = isinstance(search, CorrectedExchange)
            if isinstance(search, CorrectedExchange):
                with contextlib.suppress(BoundFailed):
                    search.begin(alpha).solve(everywhere=True)
        self.model = self._master.model
        self._master.compiler.seal()

    def solve(
        self, solver: Solver | str = "auto", *, rng: Any = None, **limits: Any
    ) -> DesignResult:
        """Solve the model as it stands, and leave its variables at the optimum.

        The further keywords are `max_calls`, `time_limit`, `workers` and `cache`.
        """
        for key in limits:
            choose("keyword", key, ("max_calls", "time_limit", "workers", "cache"))
        widened = self._design._specification.widened
        run = Run(widened, solver, rng=self._rng if rng is None else rng, **limits)
        with self._master.compiler.checked():
            return self._design._solve(run, [self.alpha], None, self._master)

    def describe(self) -> str:
        """What the model states, and the model itself."""
        self.model.pprint(ostream=(text := io.StringIO()))
        return f"The design at alpha = {self.alpha:g}.\n{text.getvalue()}"

    def export(self, path: str | PathLike[str]) -> None:
        """Write the model, with the points listed so far, as an AMPL .nl or a GAMS .gms file."""
        if not self._is_algebra:
            raise UnsupportedError(
                "this design is a search over a black box or a nested estimate, so it has no model "
                "to export"
            )
        export(self.model, path, f"design at alpha {self.alpha:g}: {self.model.doc}")

    def __repr__(self) -> str:
        return f"<Program of the design at alpha = {self.alpha:g}: {self.model.doc}>"

"""The check of a design: a whole ordinary solve of its cautious bound, on the design's budget."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import Estimator
from optrel.formulations.base import Formulation
from optrel.formulations.progress import Report
from optrel.formulations.proof import Prove
from optrel.inputs.sets.fuzzy import Interval
from optrel.limit_states.evaluator import Evaluator
from optrel.methods.base import Analysis
from optrel.methods.design.exchange import SYSTEM
from optrel.methods.design.rounds import Start
from optrel.methods.design.specification import Sizes
from optrel.problem import Problem, resolved
from optrel.programs.attained import stopped
from optrel.programs.run import Run
from optrel.results.bound import Bound
from optrel.results.design_cut import DesignCut
from optrel.results.digits import beta_of
from optrel.results.log import Log
from optrel.results.result import Result

Analyser = Callable[[Run, str, bool], Analysis]  # of a run, a requirement, and whether a preview

_SAMPLE = Goal(cov=0.02, max_samples=100_000)
_SAMPLED_WITHIN = 1.5  # of the target's index: FORM seldom errs by more
_SHOWN = 3.0  # standard errors by which a sample has to miss the target


class Checker:
    """It solves the `quantity` of the problem at a design, as a user would with the same seed.

    `analyser` stands in for the quantity's own analysis. With `on_surrogate` the design stays among
    the inputs of g, so that one surrogate serves all designs. The run's back-end also solves the
    checks where it `proves`. A preview leaves out the proof, or the surrogate's test.
    """

    def __init__(
        self,
        run: Run,
        problem: Problem,
        quantity: Callable[[Problem], Formulation],
        analyser: Analyser | None,
        *,
        on_surrogate: bool,
        proves: bool,
    ) -> None:
        self.run, self._problem, self._quantity, self._analyser = run, problem, quantity, analyser
        self.on_surrogate, self._proves = on_surrogate, proves
        self.ask_for(False)
        self.progress: Report | bool = False
        self._solves: dict[object, tuple[Bound, Result]] = {}

    def ask_for(self, prove: Prove) -> None:
        """The proof of each whole check from now on."""
        self.prove = prove
        self.has_preview = self.on_surrogate or (
            prove is not False and self.run.evaluator.is_algebraic
        )

    def __call__(
        self, design: Sizes, requirement: str, alpha: float, start: Start | None, is_preview: bool
    ) -> Bound:
        """The cautious bound. With a `start` in θ, the search has other random numbers too."""
        is_preview &= self.has_preview
        key = *design.values(), requirement, alpha, is_preview, start and tuple(start.values())
        if key in self._solves and not self.on_surrogate:  # a surrogate has learnt since
            return self._solves[key][0]
        run = self._run_at(design, requirement)
        quantity = self._quantity(run.problem)
        if start:
            run.starts = {quantity._cautious: start}
        else:
            run.rng = np.random.default_rng(run.seed)
        analysis = self._analyser(run, requirement, is_preview) if self._analyser else None
        prove, progress = (False, False) if is_preview else (self.prove, self.progress)
        result = quantity._solve(run, [alpha], progress, quantity._cautious, prove, analysis)
        (bound,) = result.cuts[0].bounds.values()
        point = bound.point and _without(design, bound.point)
        bound = replace(bound, at=_without(design, bound.at), point=point)
        if bound.is_complete and any(w.startswith("max_calls") for w in result.warnings):
            run.budget.ran_out_of_calls = True
            bound = stopped(bound, "max_calls left no room for the whole of its search")
        self._solves[key] = bound, result
        return bound

    def results(self, cuts: Iterable[DesignCut]) -> Iterator[Result]:
        """The solves that gave the checks of these designs."""
        checks = [check for cut in cuts for check in cut.checks.values()]
        return (result for bound, result in self._solves.values() if bound in checks)

    def warn_of_true_misses(self, cut: DesignCut, index: float) -> None:
        """Sample the true probability at each first-order check that is near the target."""
        for name, check in cut.checks.items():
            if check.beta is None or check.beta > index + _SAMPLED_WITHIN:
                continue
            run = self._run_at(dict(cut.design or {}), name)
            at = run.space.searched(check.at)
            theta = np.array([at[quantity] for quantity in run.space.names])
            found = Estimator(run, on_undefined="fail").estimate(theta, _SAMPLE)
            if beta_of(found.value - _SHOWN * found.error) < index:
                whose = "the system" if name == SYSTEM else f"the mode {name}"
                self.run.log.warn(
                    f"The true failure probability of {whose} misses the target: a sample gives "
                    f"{found.value:.2e} (beta = {beta_of(found.value):.2f}) at this design. "
                    "Use the method auto, which designs for the true probability."
                )

    def _run_at(self, design: Sizes, requirement: str) -> Run:
        """A run with the same budget and, for a black box, the same workers and cache."""
        run, whole = copy.copy(self.run), self.run.evaluator
        pinned = {name: Interval(value, value) for name, value in design.items()}
        problem = self._problem.set(**pinned if self.on_surrogate else design)
        if problem.target and problem.target.each_mode and whole.modes:
            problem = problem.mode(requirement)
        run.problem, run.transform, run.log = problem, resolved(problem).transform, Log()
        run.solver = run.solver if self._proves else None
        if whole.is_algebraic and not self.on_surrogate:
            run.evaluator = Evaluator(resolved(problem), run.budget)
        else:
            run.evaluator = whole.view(resolved(problem))
        return run


def _without(design: Sizes, values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in design}

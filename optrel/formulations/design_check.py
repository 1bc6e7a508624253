"""The check of a design: an ordinary solve of its cautious bound, within the design's own run."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import Estimator
from optrel.formulations.base import Formulation
from optrel.formulations.proof import Proof, Prove
from optrel.inputs.sets.fuzzy import Interval
from optrel.limit_states.evaluator import Evaluator
from optrel.methods.base import Analysis
from optrel.methods.design.exchange import SYSTEM
from optrel.methods.design.specification import Sizes
from optrel.problem import Problem, resolved
from optrel.programs.run import Run
from optrel.proofs.sampling import Finding
from optrel.results.bound import Bound, Cut
from optrel.results.design_cut import DesignCut
from optrel.results.digits import beta_of
from optrel.results.log import Log
from optrel.results.result import Result

Analyser = Callable[[Run, str], Analysis]  # of a run and a requirement

_SAMPLE = Goal(cov=0.02, max_samples=100_000)
_SAMPLED_WITHIN = 1.5  # of the target's index: FORM seldom errs by more
_Z95 = 1.96
_SHOWN = 3.0  # standard errors by which a sample has to miss the target


class _Solve(Formulation):
    """A quantity's ordinary solve, by a given analysis."""

    def __init__(self, quantity: Formulation, analysis: Analysis) -> None:
        super().__init__(quantity.problem)
        self.quantity, self._cautious = quantity.quantity, quantity._cautious
        self._own, self._given = quantity, analysis

    def _analysis(self, run: Run) -> Analysis:
        return self._given

    def _described(self, analysis: Analysis, widest: Cut) -> Cut:
        return self._own._described(analysis, widest)


class Checker:
    """`quantity` gives the formulation of a problem. `results` has the latest of each check.

    With `shares_calls` the design stays among the inputs of g, so that all designs have one model.
    The run's back-end also solves the checks where it `proves`.
    """

    def __init__(
        self,
        run: Run,
        problem: Problem,
        quantity: Callable[[Problem], Formulation],
        *,
        shares_calls: bool,
        proves: bool,
    ) -> None:
        self.run, self._problem, self._quantity = run, problem, quantity
        self._shares_calls, self._proves = shares_calls, proves
        self.results: dict[tuple[float, str], Result] = {}
        self.prove: Prove = False  # in each check
        self.is_interrupted = False
        self.factor = 1.0  # on each probability, which leaves room for its limit
        self._true: dict[int, tuple[Bound, Bound]] = {}

    def __call__(
        self, design: Sizes, requirement: str, alpha: float, by: Analyser | None = None
    ) -> Bound:
        """The cautious bound, by the formulation's own analysis unless another is given."""
        run = self.run_at(design, requirement)
        quantity = self._quantity(run.problem)
        solve = _Solve(quantity, by(run, requirement)) if by else quantity
        result = self.results[alpha, requirement] = solve._solve(
            run, [alpha], False, solve._cautious, self.prove if by is None else False
        )
        (bound,) = result.cuts[0].bounds.values()
        point = bound.point and _without(design, bound.point)
        raised = bound = replace(bound, at=_without(design, bound.at), point=point)
        if self.factor != 1 and bound.value is not None:
            value = min(self.factor * bound.value, 1.0)
            ci = bound.ci and (
                min(self.factor * bound.ci[0], 1.0),
                min(self.factor * bound.ci[1], 1.0),
            )
            raised = replace(bound, value=value, ci=ci, beta=beta_of(value))
            self._true[id(raised)] = raised, bound
        return raised

    def unraised(self, cut: DesignCut) -> DesignCut:
        """The cut with its checks as they were found."""
        checks = {name: self._true.get(id(c), (c, c))[1] for name, c in cut.checks.items()}
        return replace(cut, checks=checks)

    def proved(self, cut: DesignCut, prove: Prove, *, is_audit: bool) -> tuple[DesignCut, bool]:
        """The cut with the limit of each check, and whether the audit found one of them too low."""
        checks, has_missed = dict(cut.checks), False
        for name, check in cut.checks.items():
            run = self.run_at(dict(cut.design or {}), name)
            run.log = self.run.log
            proof = Proof(run, cut.alpha, prove, is_audit=is_audit)

            def again(miss: Finding, _: Array, run: Run = run, own: Bound = check) -> Bound:
                at = run.space.stated(run.space.named(miss.theta))
                ci = miss.value - _Z95 * miss.error, miss.value + _Z95 * miss.error
                return Bound(miss.value, own.status, at, ci=ci, calls=own.calls)

            audit = again if is_audit else None
            found = proof.attached(proof.go_on(proof.begin(check, audit), audit))
            checks[name] = replace(
                found, beta=None if found.value is None else beta_of(found.value)
            )
            has_missed |= proof.misses > 0
            if proof.is_interrupted:
                self.is_interrupted = True
                break
        return replace(cut, checks=checks), has_missed

    def run_at(self, design: Sizes, requirement: str) -> Run:
        """A run with the same budget and random numbers, which go on from where they are."""
        run, whole = copy.copy(self.run), self.run.evaluator
        pinned = {name: Interval(value, value) for name, value in design.items()}
        problem = self._problem.set(**pinned if self._shares_calls else design)
        if problem.target and problem.target.each_mode and whole.modes:
            problem = problem.mode(requirement)
        run.problem, run.transform, run.log = problem, resolved(problem).transform, Log()
        run.solver = run.solver if self._proves else None
        if self._shares_calls:
            run.evaluator = whole.view(resolved(problem))
        else:
            run.evaluator = Evaluator(resolved(problem), run.budget)
        return run

    def warn_of_true_misses(self, cut: DesignCut, index: float) -> None:
        """Sample the true probability at each first-order check that is near the target."""
        for name, check in cut.checks.items():
            if check.beta is None or check.beta > index + _SAMPLED_WITHIN:
                continue
            run = self.run_at(dict(cut.design or {}), name)
            at = run.space.searched(check.at)
            theta = np.array([at[quantity] for quantity in run.space.names])
            context = Context(run.transform, run.evaluator, run.rng, Log())
            found = Estimator(context, on_undefined="fail").estimate(theta, _SAMPLE)
            if beta_of(found.value - _SHOWN * found.error) < index:
                whose = "the system" if name == SYSTEM else f"the mode {name}"
                self.run.log.warn(
                    f"The true failure probability of {whose} misses the target: a sample gives "
                    f"{found.value:.2e} (beta = {beta_of(found.value):.2f}) at this design. "
                    "Use the method auto, which designs for the true probability."
                )


def _without(design: Sizes, values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in design}

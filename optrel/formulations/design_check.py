"""The check of a design: an ordinary solve of its cautious bound, within the design's own run."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from optrel.estimators.context import Context
from optrel.estimators.estimate import Goal
from optrel.estimators.estimator import Estimator
from optrel.formulations.base import Formulation
from optrel.inputs.sets import Interval
from optrel.limit_states.evaluator import Evaluator
from optrel.methods.design.exchange import SYSTEM
from optrel.methods.design.specification import Sizes, Specification
from optrel.problem import Problem, resolved
from optrel.programs.run import Run
from optrel.results.bound import Bound
from optrel.results.design_cut import DesignCut
from optrel.results.digits import beta_of
from optrel.results.log import Log
from optrel.results.result import Result

_SAMPLE = Goal(cov=0.02, max_samples=100_000)
_SAMPLED_WITHIN = 1.5  # of the target's index: FORM seldom errs by more
_SHOWN = 3.0  # standard errors by which a sample has to miss the target


class _Shared(Evaluator):
    """A black box as another problem of the same inputs sees it, with the calls of the first."""

    def __init__(self, whole: Evaluator, problem: Problem) -> None:
        kinds = vars(Evaluator)
        own = {
            k: v for k, v in vars(whole).items() if not isinstance(kinds.get(k), cached_property)
        }
        vars(self).update(own)
        self._problem, self._system, self._graphs = resolved(problem), None, None
        self._whole = whole

    def seconds_a_call(self) -> float:
        return self._whole.seconds_a_call()

    def close(self) -> None:
        """The workers and the cache belong to the design's run."""


class Checker:
    """`formulation` gives the quantity of a problem. `results` has the latest of each check."""

    def __init__(
        self, run: Run, specification: Specification, formulation: Callable[[Problem], Formulation]
    ) -> None:
        self.run, self.specification, self.formulation = run, specification, formulation
        self.proves = False  # whether the run's back-end also solves the checks
        self.results: dict[tuple[float, str], Result] = {}

    def __call__(self, design: Sizes, requirement: str, alpha: float) -> Bound:
        run = self.run_at(design, requirement)
        formulation = self.formulation(run.problem)
        result = formulation._solve(run, [alpha], False, formulation._cautious)
        self.results[alpha, requirement] = result
        (bound,) = result.cuts[0].bounds.values()
        point = bound.point and _without(design, bound.point)
        return replace(bound, at=_without(design, bound.at), point=point)

    def run_at(self, design: Sizes, requirement: str) -> Run:
        """A run with the same budget and random numbers, which go on from where they are."""
        run, whole = copy.copy(self.run), self.run.evaluator
        # A black box keeps the design among its inputs, so that all designs share their calls.
        values = design if whole.is_algebraic else {n: Interval(v, v) for n, v in design.items()}
        problem = self.specification.problem.set(**values)
        if requirement in whole.modes and (requirement != SYSTEM or problem.target.each_mode):  # type: ignore[union-attr]
            problem = problem.mode(requirement)
        run.problem, run.transform, run.log = problem, resolved(problem).transform, Log()
        run.solver = run.solver if self.proves else None
        is_formula = whole.is_algebraic
        run.evaluator = (
            Evaluator(resolved(problem), run.budget) if is_formula else _Shared(whole, problem)
        )
        return run

    def warn_of_true_misses(self, cut: DesignCut, index: float) -> None:
        """Sample the true probability at each first-order check that is near the target."""
        for name, check in cut.checks.items():
            if check.beta is None or check.beta > index + _SAMPLED_WITHIN:
                continue
            run = self.run_at(dict(cut.design or {}), name)
            theta = np.array([check.at[quantity] for quantity in run.space.names])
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

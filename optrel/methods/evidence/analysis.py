"""Which program states a bound, and what the result says of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.evidence.checks import Options, check
from optrel.methods.evidence.extremes import ExtremesProgram
from optrel.methods.evidence.focal import FocalProgram
from optrel.methods.evidence.integer import IntegerProgram
from optrel.methods.evidence.plan import Plan, Request
from optrel.methods.evidence.points import PointsProgram
from optrel.methods.evidence.program import BATCHED
from optrel.problem import Problem
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import Side


class _Evidence(Analysis):
    def __init__(self, plan: Plan) -> None:
        run, named = plan.run, plan.settings.method
        nest = plan.nest(Request(*plan.box(0.0), -1.0))
        super().__init__(run, named if named != "auto" and nest.methods else plan.method(nest))
        self.plan = plan
        run.log.details["independence"] = plan.settings.independence
        self._explain(nest.methods, nest.top.inner.cost > 1 and bool(plan.z.theta.size))

    def _explain(self, methods: list[str], has_inner_search: bool) -> None:
        plan, run = self.plan, self.run
        if plan.settings.method == "auto" and methods:
            count = sum(part.scores.size + part.free.size for part in plan.parts)
            run.log.explain(f"auto chose {self.method}: g depends on {count} random variable(s).")
        elif self.method not in ("enumeration", "quadrature", "form") and methods:
            run.log.explain(
                f"The searches ran on {methods[-1]}; {self.method} gave the final values."
            )
        if plan.samples_cells:
            run.log.explain(f"The {plan.cells:,} joint focal sets were sampled.")
        if has_inner_search or plan.margin.free:
            run.log.explain(f"The inner extremes were found by a {BATCHED}.")
        if set(methods[:-1]) - {"quadrature", "form"}:
            run.log.warn(
                "An extreme is taken over sampled values, which widens the bounds a little; "
                "the intervals do not cover that."
            )

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        levels = len(alphas) if self.run.space.is_fuzzy else 1
        allowance = self.plan.allowance
        self.plan.allowance = replace(allowance, ample=allowance.ample / levels**0.75)

    def program(self, side: Side) -> Program:
        plan = self.plan
        if plan.separate:
            return (ExtremesProgram if plan.is_step else FocalProgram)(plan, side)
        return (IntegerProgram if plan.is_step else PointsProgram)(plan, side)


class EvidenceMethod(Method):
    """Lower and upper probabilities over focal sets and model variables (Fetz)."""

    options = Options

    def check(self, problem: Problem, settings: Settings) -> None:
        check(problem, settings)

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return _Evidence(Plan(run, settings))

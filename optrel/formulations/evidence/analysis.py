"""Which program states a bound, and what the result says of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from optrel.formulations.analysis import Analysis
from optrel.formulations.evidence.extremes import ExtremesProgram
from optrel.formulations.evidence.focal import FocalProgram
from optrel.formulations.evidence.integer import IntegerProgram
from optrel.formulations.evidence.plan import Plan, Request
from optrel.formulations.evidence.points import PointsProgram
from optrel.formulations.evidence.program import BATCHED
from optrel.programs.program import Program
from optrel.programs.run import Run
from optrel.results.bound import Side

if TYPE_CHECKING:
    from optrel.formulations.failure_probability import FailureProbability


def analyse(run: Run, formulation: FailureProbability) -> Analysis:
    return _Evidence(Plan(run, formulation))


class _Evidence(Analysis):
    def __init__(self, plan: Plan) -> None:
        run, named = plan.run, plan.formulation.method
        nest = plan.nest(Request(*plan.box(0.0), -1.0))
        super().__init__(run, named if named != "auto" and nest.methods else plan.method(nest))
        self.plan = plan
        run.details["independence"] = plan.formulation.independence
        self._explain(nest.methods, nest.top.inner.cost > 1 and bool(plan.z.theta.size))

    def _explain(self, methods: list[str], has_inner_search: bool) -> None:
        plan, run = self.plan, self.run
        if plan.formulation.method == "auto" and methods:
            count = sum(part.scores.size + part.free.size for part in plan.parts)
            run.explain(f"auto chose {self.method}: g depends on {count} random variable(s).")
        elif self.method not in ("enumeration", "quadrature", "form") and methods:
            run.explain(f"The searches ran on {methods[-1]}; {self.method} gave the final values.")
        if plan.samples_cells:
            run.explain(f"The {plan.cells:,} joint focal sets were sampled.")
        if has_inner_search or plan.margin.free:
            run.explain(f"The inner extremes were found by a {BATCHED}.")
        if set(methods[:-1]) - {"quadrature", "form"}:
            run.warn(
                "An extreme is taken over sampled values, which widens the bounds a little; "
                "the intervals do not cover that."
            )

    def prepare(self, alphas: Sequence[float]) -> None:
        levels = len(alphas) if self.run.space.is_fuzzy else 1
        allowance = self.plan.allowance
        self.plan.allowance = replace(allowance, ample=allowance.ample / levels**0.75)

    def program(self, side: Side) -> Program:
        plan = self.plan
        if plan.separate:
            return (ExtremesProgram if plan.is_step else FocalProgram)(plan, side)
        return (IntegerProgram if plan.is_step else PointsProgram)(plan, side)

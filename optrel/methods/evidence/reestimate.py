"""The value at the chosen points, taken anew: by finer integrals, or from fresh samples."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from optrel.methods.evidence.nested.effort import EFFORTS
from optrel.methods.evidence.nested.expectation import ESTIMATORS, Nest
from optrel.methods.evidence.nested.sampling import Draws
from optrel.methods.evidence.plan import Plan, Request
from optrel.programs.attained import Attained

ACCURACY = 1e-3
_REPLICATES = 10
_LARGEST = 2**15  # samples in one replicate

Value = Callable[[Nest], float]


def is_sampled(plan: Plan, nest: Nest) -> bool:
    return plan.samples_cells or nest.is_sampled or _estimator(plan) is not None


def _estimator(plan: Plan) -> str | None:
    """The sampling method that the user named."""
    method = plan.settings.method
    return method if method in ESTIMATORS and method != "form" and not plan.is_step else None


def refined(plan: Plan, request: Request, value: float, value_of: Value) -> Attained:
    """Raise the effort until two values agree."""
    change, allowance, budget = math.inf, plan.allowance, plan.run.budget
    excess = 1.0  # how far the last estimate of the cost fell short
    for grade in range(request.grade + 1, len(EFFORTS)):
        nest = plan.nest(replace(request, grade=grade))
        allowed = 3 * allowance.most if change > ACCURACY else allowance.ample
        is_settled = change <= ACCURACY / 10 and grade == len(EFFORTS) - 1
        if is_settled or excess * nest.top.cost_of_value > allowed:
            break
        before, calls, value = value, budget.spent, value_of(nest)
        excess = max(1.0, (budget.spent - calls) / nest.top.cost_of_value)
        change = abs(value - before) / (max(value, before) or 1.0)
    if request.grade == len(EFFORTS) - 1:
        before = value_of(plan.nest(replace(request, grade=request.grade - 1)))
        change = abs(value - before) / (max(value, before) or 1.0)
    if change <= ACCURACY:
        return Attained(value)
    if change == math.inf:
        return Attained(value, message="a finer integral would cost too much to check it")
    message = f"the finest integral still moved it by {change:.1%}"
    return Attained(value, message=message, is_short=change > 10 * ACCURACY)


def sampled(
    plan: Plan, request: Request, value_of: Value, offer: Callable[[Attained], None]
) -> Attained:
    """The mean of independent replicates, which grow until `cov` is reached."""
    settings, run = plan.settings, plan.run
    target = settings.cov or (0.01 if run.evaluator.is_vectorized else 0.05)
    rule, modes = replace(plan.rule, outermost=_estimator(plan)), dict[Any, Any]()
    each = 100 if run.evaluator.is_vectorized else 12
    # Every joint focal set takes the whole sample, so many of them start with a small one.
    first = _REPLICATES * (each if plan.samples_cells else max(6, min(each, 2000 // plan.cells)))
    total, spent = settings.samples or first, run.budget.spent
    while True:
        count = max(min(_REPLICATES, max(total, 2)), math.ceil(total / _LARGEST))
        size, before, values = math.ceil(total / count), run.budget.spent, []
        for seed in run.rng.integers(2**31, size=count).tolist():
            draws = Draws(16, seed) if plan.samples_cells else Draws(size, seed, modes)
            values.append(value_of(plan.nest(request, draws, size, rule)))
        found, cov = _interval(np.array(values), size * count)
        offer(found)
        if settings.samples or cov <= target:
            return found
        growth = float(np.clip(1.3 * (cov / target) ** 2, 2, 16))
        calls = run.budget.spent
        too_dear = calls - spent + growth * (calls - before) > 5 * plan.allowance.most
        if too_dear or total >= 2**26:
            message = (
                f"its coefficient of variation is {cov:.2g}, and {target:g} would cost too much"
            )
            return found.short(found.message or message)
        if not found.value and rule.outermost != "monte-carlo" and total >= 16 * first:
            return found
        total = math.ceil(total * growth)


def _interval(values: Any, samples: int) -> tuple[Attained, float]:
    mean, details = min(float(values.mean()), 1.0), {"samples": samples}
    if mean == 0:
        message = f"none of {samples:,} samples failed"
        ci = 0.0, min(1.0, 3 / samples)
        return Attained(0.0, ci=ci, message=message, details=details), math.inf
    cov = float((values / mean).std(ddof=1)) / math.sqrt(len(values))
    half = float(stdtrit(len(values) - 1, 0.975)) * cov * mean if mean < 1 else 3 / samples
    return Attained(mean, ci=(max(mean - half, 0.0), min(mean + half, 1.0)), details=details), cov

"""The local search over θ, a trust-region method (Conn, Gould and Toint, 2000).

The back-end optimises an estimate's objective within the region. Where that objective holds only
nearby, its optimum gets an estimate of its own, and the region shrinks if that gains too little.
"""

import math
from typing import Any

import numpy as np

from optrel.programs import audit
from optrel.programs.admissible import admissible
from optrel.programs.estimand import AnyEstimate, Estimand, Optimum
from optrel.programs.screening import NEAR, distance
from optrel.programs.subproblem import Subproblem

CUT_SHORT = "max_calls cut the search over theta short"
LARGE = 4  # tolerances, from which a gain is large
_STEPS = 25
_POLL = 0.05  # of a range
_POOR = 0.25  # the share of the promised gain below which the region shrinks


def descend(
    cut: Subproblem, estimand: Estimand[Any], estimate: AnyEstimate, best: AnyEstimate | None
) -> Optimum:
    """From one start. It is given up once it heads for the `best` optimum, or cannot reach it."""
    box, aim, radius = cut.compiler.box(), cut.aim, 1.0
    for step in range(_STEPS):
        if not math.isfinite(estimate.value):
            return Optimum(estimate)
        if not estimand.has_calls_left():
            return Optimum(estimate).short(CUT_SHORT)
        task = estimand.task(cut, estimate.objective, estimate.theta)
        theta, outcome = cut.minimise(task, np.minimum(radius, estimand.reach(cut, estimate)))
        if not estimate.is_local:
            return Optimum.of(estimand.noted(cut, theta), outcome, estimate.objective.scale)
        promised = aim * (estimate.value - outcome.value)
        # On the widest cut, a large promised gain is put to the test even if it may be noise.
        tested = LARGE * estimate.tolerance if cut.is_widest and not step else math.inf
        if promised <= min(audit.least_gain(estimate, theta), tested):
            return Optimum(estimate)
        if best is not None:
            behind = aim * (estimate.value - best.value)
            left, way = (distance(end, best.theta, box) for end in (theta, estimate.theta))
            heads_there = left < max(NEAR, way / 2)
            if behind > 0 and (heads_there or behind > 2 * promised + 3 * estimate.error):
                return Optimum(estimate).short("")
        trial, move = estimand.noted(cut, theta), distance(theta, estimate.theta, box)
        gain = -aim * audit.rise(estimate, trial)
        if gain <= 0 and not (cut.is_auto or cut.run.can.tests_optimality):
            return Optimum(estimate)  # shorter moves would be a search that was not asked for
        estimate = trial if gain > 0 else estimate
        radius = move / 2.5 if gain < _POOR * promised else min(max(radius, 2 * move), 1.0)
    return Optimum(estimate).short(f"the search over theta did not settle in {_STEPS} steps")


def polled(cut: Subproblem, estimand: Estimand[Any], best: Optimum) -> Optimum:
    """Compass steps along those inputs of g on which the objective's noise may hide a gain."""
    low, high = cut.compiler.box()
    steps = _POLL * np.diag(high - low)[cut.enters_g]
    for step in (*steps, *-steps):
        while (own := best.estimate).change_error and estimand.has_calls_left():
            thetas = admissible(cut.compiler, np.clip(own.theta + step, low, high)[None])
            if not len(thetas) or own.change_error(thetas[0]) < own.tolerance:
                break
            trial = estimand.noted(cut, thetas[0])
            if not cut.aim * (own.value - trial.value) > own.tolerance + own.error:
                break
            best = Optimum(trial)
    return best

"""The audit of a bound, which gives it its status. A search does not judge itself.

A bound has `converged` if, within the error of its estimate, no step downhill inside the cut
improves it and no known point beats it. `outcome.py` holds a back-end's answer to a single task
to the same rule, and checks its proof.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.programs.admissible import admissible
from optrel.programs.attained import Attained, Ending, stopped
from optrel.programs.compiler import Compiler
from optrel.programs.estimand import AnyEstimate, Estimand, Optimum
from optrel.programs.outcome import Outcome
from optrel.programs.program import Box
from optrel.programs.run import Run
from optrel.programs.screening import NEAR, distance
from optrel.results.bound import Bound, Status

_SHARES = np.array([1, 0.3, 0.1, 0.03, 0.01, 2e-3, 4e-4, 8e-5, 2e-5])  # of the way to the faces
_COSTLY_SHARES = np.array([0.3, 0.03])
_AXES, _AXIS_SHARES = 6, np.array([1, 0.3])  # the steepest coordinates, each moved alone
_SIGNIFICANT = 1.5  # standard errors, by which a gain must stand out
_STEEPEST = 1e100  # stands for an infinite slope, as that of a square root at zero
_WORTH = 4  # tolerances that a known point must be able to gain, to be estimated afresh
_TIES = 2  # known points that may be estimated afresh, because noise leaves their rank open


def rise(old: AnyEstimate, new: AnyEstimate) -> float:
    """new.value − old.value. Where noise could turn its sign, each one's objective is asked too.

    An objective follows one sample from θ to θ, so the noise that both ends share cancels.
    """
    if old.value == new.value:
        return 0.0
    plain = new.value - old.value
    if not (old.is_local and new.is_local and abs(plain) < 3 * math.hypot(old.error, new.error)):
        return plain
    ahead = float(old.objective.values(new.theta[None])[0]) - old.value
    behind = new.value - float(new.objective.values(old.theta[None])[0])
    return float(np.clip(plain, min(ahead, behind), max(ahead, behind)))


def least_gain(estimate: AnyEstimate, theta: Array) -> float:
    """The gain that the estimate's objective has to promise at θ, for that to count."""
    error = estimate.change_error(theta) if estimate.change_error else 0.0
    return estimate.tolerance + _SIGNIFICANT * error


def better_point(
    estimand: Estimand[Any],
    estimate: AnyEstimate,
    compiler: Compiler,
    sense: float,
    known: Iterable[AnyEstimate],
) -> AnyEstimate | None:
    """An estimate in the cut that beats this one: at a known point, or a step downhill."""
    if sense * estimate.value == -math.inf:
        return None
    box = compiler.box()
    for other in sorted(known, key=lambda other: sense * other.value)[: 1 + _TIES]:
        noise = math.hypot(estimate.error, other.error)
        lead = 0.0 if other.value == estimate.value else sense * (estimate.value - other.value)
        is_tie = (
            lead + 2 * noise > _WORTH * estimate.tolerance
            and distance(other.theta, estimate.theta, box) > 3 * NEAR
        )
        if is_tie or lead > estimate.tolerance + 2 * noise:
            other = estimand.afresh(other.theta)
            noise = math.hypot(estimate.error, other.error)
            if -sense * rise(estimate, other) > estimate.tolerance + noise:
                return other
    if math.isfinite(estimate.value) and (theta := downhill(estimate, compiler, sense)) is not None:
        other = estimand.afresh(theta)  # a rough estimate could not overrule a precise one
        if -sense * rise(estimate, other) > estimate.tolerance:
            return other
    return None


def is_stationary(estimate: AnyEstimate, box: Box, sense: float) -> bool:
    """Whether the estimate has a slope, and that promises no gain that matters inside the box."""
    slope = estimate.objective.gradient(estimate.theta) if math.isfinite(estimate.value) else None
    if slope is None:
        return False
    slope = np.clip(np.nan_to_num(slope), -_STEEPEST, _STEEPEST)
    gains = -sense * slope * (np.array(box) - estimate.theta)
    return bool(gains.max(axis=0).sum() <= estimate.tolerance)


def downhill(estimate: AnyEstimate, compiler: Compiler, sense: float) -> Array | None:
    """The best θ on the ways along which the slope promises a gain that matters, if one gains."""
    theta, objective, (low, high) = estimate.theta, estimate.objective, compiler.box()
    if (slope := objective.gradient(theta)) is None:
        return None
    slope = np.clip(np.nan_to_num(slope), -_STEEPEST, _STEEPEST)
    pull = -sense * slope * (high - low)
    to_faces = np.where(pull > 0, high, np.where(pull < 0, low, theta)) - theta
    if -sense * slope @ to_faces <= estimate.tolerance:
        return None
    pull[to_faces == 0] = 0
    ways, shares = [pull / np.abs(pull).max() * (high - low)], _COSTLY_SHARES
    if objective.cost != "expensive":
        ways, shares = [*ways, to_faces], _SHARES
    steps = [np.outer(shares, way) for way in ways]
    if estimate.is_local:  # one coordinate on a sharp peak would spoil every joint step
        axes = np.argsort(sense * slope * to_faces)[:_AXES]
        steps += [np.outer(_AXIS_SHARES, way) for way in np.diag(to_faces)[axes]]
    trials = np.clip(theta + np.vstack(steps), low, high)
    trials = admissible(compiler, trials)
    trials = trials[-sense * (trials - theta) @ slope > estimate.tolerance]
    if not len(trials):
        return None
    gains = np.nan_to_num(sense * (estimate.value - objective.values(trials)), nan=-np.inf)
    rows = np.flatnonzero(gains > estimate.tolerance)
    surplus = [gains[row] - least_gain(estimate, trials[row]) for row in rows]
    return trials[rows[np.argmax(surplus)]] if max(surplus, default=0) > 0 else None


def judged(estimand: Estimand[Any], optimum: Optimum, sense: float) -> Bound:
    """The bound at an optimum that `better_point` could not beat, or that a back-end proved."""
    found = estimand.attained(optimum.estimate, sense)
    limit = None if optimum.limit is None else estimand.reported(optimum.limit)
    bound = replace(found.unaudited(), limit=limit)
    status = status_of(optimum, found, is_proved=optimum.is_proved and limit is not None)
    message = optimum.message if optimum.is_short else found.message or optimum.message
    return replace(bound, status=status, message=message)


def status_of(*parts: Ending | Outcome | Attained, is_proved: bool = False) -> Status:
    """Of a result that is made of these parts, each of which has been checked on its own."""
    if any(part.is_short for part in parts):
        return "stopped"
    return "proved" if is_proved else "converged"


def is_proved(bound: Bound) -> bool:
    return bound.status == "proved"


def without_proof(bound: Bound) -> Bound:
    """The bound whose limit does not hold for what is reported."""
    return replace(bound, limit=None, status="converged" if bound.is_complete else bound.status)


def beaten(run: Run, bound: Bound, by: float | None) -> Bound:
    """The bound with the status that is left to it, once the value `by` was found in its cut.

    A back-end that only finishes its planned work keeps its status, and the gain is told.
    """
    if by is None or bound.value is None:
        return stopped(bound, "the search over theta did not settle")
    digits = next((n for n in range(4, 12) if f"{bound.value:.{n}g}" != f"{by:.{n}g}"), 12)
    found = f"it found {bound.value:.{digits}g}, and another point of the cut gives {by:.{digits}g}"
    if run.can.gradients or run.can.proves:
        advice = "" if run.is_auto else "; try the solver auto"
        return stopped(bound, f"the search stalled: {found}{advice}")
    run.log.warn_once(f"{run.back_end} left a gain: at one bound {found}. Try the solver auto.")
    return bound

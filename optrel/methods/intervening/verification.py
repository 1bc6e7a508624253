"""The surrogate against fresh samples of the real model, at the extremes that it gave."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from optrel.errors import BoundFailed, Stopped
from optrel.estimators.estimate import Estimate, Goal
from optrel.estimators.sampling.estimator import Estimator
from optrel.results.bound import SIDES, Bound, Cut

_TOLERATED = 0.1  # the error in β past which the user is warned


def verified(cuts: list[Cut], estimator: Estimator, goal: Goal) -> list[Cut]:
    """The same bounds, each with `details["verification"]`. The widest cut is sampled first."""
    run, known = estimator.run, dict[tuple[float, ...], Estimate]()
    bounds = {(cut.alpha, side): bound for cut in cuts for side, bound in cut.bounds.items()}
    errors, doubts = [], []
    for (alpha, side), bound in list(bounds.items()):
        if bound.value is None:
            continue
        theta, place = tuple(bound.at.values()), f"the {side} bound at alpha {alpha:g}"
        try:
            if theta not in known:
                known[theta] = estimator.estimate(np.array(theta), goal)
        except (Stopped, BoundFailed) as reason:
            run.log.warn(f"The verification ended at {place}, and the rest is unchecked: {reason}.")
            break
        bounds[alpha, side] = noted = _noted(bound, known[theta], tell=alpha == cuts[0].alpha)
        errors.append((abs(noted.details["verification"]["beta_error"]), place))
        # The part of the error that the fresh sample's own noise does not explain.
        low, high = -ndtri(known[theta].ci)[::-1]
        doubts.append(max(low - bound.details["beta"], bound.details["beta"] - high))
    if errors:
        worst, place = max(errors)
        run.log.details["verification"] = {"bounds": len(errors), "beta_error": worst}
        sentence = (
            f"Fresh samples put the surrogate's error in beta at up to {worst:.2g} ({place})."
        )
        if max(doubts) > _TOLERATED:
            run.log.warn(f"{sentence} If that is too much, use the method importance.")
        else:
            run.log.explain(sentence)
    found: Any = bounds
    return [Cut(cut.alpha, *(found.get((cut.alpha, side)) for side in SIDES)) for cut in cuts]


def _noted(bound: Bound, estimate: Estimate, tell: bool) -> Bound:
    """`beta_error` is the surrogate's β less the sampled one."""
    error = float(bound.details["beta"] + estimate.sign * ndtri(estimate.mass))
    record = {"pf": estimate.value, "ci": list(estimate.ci), "beta_error": error}
    low, high = estimate.ci
    found = f"a fresh sample there gives {estimate.value:.4g} [{low:.4g}, {high:.4g}]"
    message = "; ".join(filter(None, [bound.message, found * tell]))
    return replace(bound, message=message, details={**bound.details, "verification": record})

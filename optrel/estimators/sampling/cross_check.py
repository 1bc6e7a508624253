"""A check of an estimator that can miss a part of the failure domain, by one that seldom does."""

import math

from optrel.arrays import Array
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import Estimator

_TOLERATED = 0.03


def compare(estimator: Estimator, theta: Array, value: float, error: float, method: str) -> None:
    """Warn where importance sampling plainly disagrees. It is asked only where calls are free."""
    run = estimator.run
    if not run.evaluator.is_algebraic or run.budget.max_calls is not None:
        return
    sampler = estimator.importance(theta, math.inf, cov=0.03)
    other = estimator.require_defined(
        estimator.draw_until(sampler, Goal(0.015, max_samples=40_000))
    )
    slack = _TOLERATED * other.value + 4 * math.hypot(error, other.error)
    if not other.has_no_failure and abs(other.value - value) > slack:
        run.log.warn(
            f"The method {method} disagrees with a check by importance sampling, and may have "
            "missed a part of the failure domain or misjudged its shape. Use the method auto."
        )

"""What an engineer reads off the cautious bound: its design point, factors and modes."""

import contextlib
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped
from optrel.estimators.context import Context
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import Estimator
from optrel.limit_states.evaluator import Evaluator
from optrel.methods.base import Analysis
from optrel.problem import resolved
from optrel.programs.run import Run
from optrel.results.bound import Bound
from optrel.results.log import Log

_MODE_GOAL = Goal(cov=0.02, max_samples=100_000)
_MOST_MODES = 60  # past this many, each one's own analysis would take longer than the bound


def described(analysis: Analysis, bound: Bound) -> Bound:
    """The bound with all that can be added at no call of a black box."""
    run = analysis.run
    if bound.value is None or not all(name in bound.at for name in run.space.names):
        return bound
    theta = np.array([bound.at[name] for name in run.space.names])
    with contextlib.suppress(Stopped, BoundFailed, KeyboardInterrupt):
        bound = _with_factors(run, analysis.described(bound), theta)
        is_free = run.evaluator.is_algebraic and not resolved(run.problem).evidence
        if is_free and run.transform.random and 0 < len(run.evaluator.modes) <= _MOST_MODES:
            modes = {
                name: _of_mode(run, name, theta, analysis.method) for name in run.evaluator.modes
            }
            bound = replace(bound, modes=modes)
    return bound


def _with_factors(run: Run, bound: Bound, theta: Array) -> Bound:
    """The importance factors of Der Kiureghian (2005), which allow for correlation."""
    transform, point = run.transform, bound.point
    if point is None:
        return bound
    u = transform.to_u(np.array([point[name] for name in transform.inputs]), theta)
    if not (np.isfinite(u).all() and u.any()):
        return bound
    centre_is_safe = bound.details.get("beta", 0.5 - (bound.value or 0.0)) > 0
    normal = transform.dependence.gradient_in_scores(-u if centre_is_safe else u, theta)
    importance = dict(
        zip(transform.random, (normal / np.linalg.norm(normal) + 0.0).tolist(), strict=True)
    )
    factors = {}
    for name, characteristic in transform.characteristic_values(theta).items():
        ends = (characteristic, point[name])
        above, below = ends if importance[name] > 0 else ends[::-1]
        if below:
            factors[name] = float(above / below)
    return replace(bound, importance=importance, partial_factors=factors or None)


def _of_mode(run: Run, name: str, theta: Array, method: str) -> float:
    evaluator = Evaluator(resolved(run.problem.mode(name)), run.budget)
    context = Context(run.transform, evaluator, run.rng, Log())
    if method == "form":
        return float(ndtr(-DesignPoints(context).all(theta)[0].index))
    return Estimator(context, on_undefined="fail").estimate(theta, _MODE_GOAL).value

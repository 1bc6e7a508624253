"""The grounds on which a failure probability is zero, once no search has found a failure point."""

import math

import numpy as np

from optrel.arrays import Array
from optrel.estimators.finder import HORIZON, Finder
from optrel.evidence.intervals import enclosures


def why_impossible(finder: Finder, theta: Array, searched_twice: bool) -> str | None:
    """A clause that says why failure at θ is out of the question, if it is."""
    run = finder.run
    transform, evaluator = run.transform, run.evaluator
    supports = {
        name: family.support(transform.parameters(name, theta))
        for name, family in transform.distributions.items()
    }
    used = [supports[name] for i, name in enumerate(transform.random) if i in evaluator.used]
    if evaluator.is_algebraic:
        ranges = {key: (np.float64(-HORIZON), np.float64(HORIZON)) for key in transform.u_keys}
        ranges |= {
            key: (value, value) for key, value in zip(transform.theta_keys, theta, strict=True)
        }
        inputs = enclosures(list(transform.graphs.values()), ranges)
        if (
            enclosures([evaluator.graph], dict(zip(transform.graphs, inputs, strict=True)))[0][0]
            > 0
        ):
            return "interval arithmetic shows that g stays above zero, up to a chance of 1e-297"
    if not searched_twice:
        return None
    point = finder.nearest(theta)
    if HORIZON <= point.radius < math.inf and point.converged:
        return f"the nearest failure point that was found lies beyond beta = {HORIZON:g}"
    if point.radius == math.inf and all(np.isfinite(ends).any() for ends in used):
        return "a search of the inputs' bounded support found no failure point"
    return None

"""The grounds on which a failure probability is zero. Each function gives a clause, or None."""

import math

import numpy as np

from optrel.algebra.intervals import enclosures
from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.design_points.nearest import HORIZON, DesignPoints


def ruled_out(run: Context, theta: Array) -> str | None:
    """By the algebra of g alone, for every u out to where Φ underflows."""
    transform, evaluator = run.transform, run.evaluator
    if not evaluator.is_algebraic:
        return None
    ranges = dict.fromkeys(transform.u_keys, (np.float64(-HORIZON), np.float64(HORIZON)))
    ranges |= {key: (value, value) for key, value in zip(transform.theta_keys, theta, strict=True)}
    inputs = enclosures(list(transform.graphs.values()), ranges)
    low, _ = enclosures([evaluator.graph], dict(zip(transform.graphs, inputs, strict=True)))[0]
    return "interval arithmetic shows that g stays above zero" if low > 0 else None


def out_of_reach(design_points: DesignPoints, theta: Array) -> str | None:
    """By the search for design points, once no sampler has met a failure point either."""
    transform, point = design_points.run.transform, design_points.nearest(theta)
    if HORIZON <= point.radius < math.inf and point.converged:
        return f"the nearest failure point that was found lies beyond beta = {HORIZON:g}"
    supports = [
        family.support(transform.parameters(name, theta))
        for i, (name, family) in enumerate(transform.distributions.items())
        if i in design_points.run.evaluator.used
    ]
    if point.radius == math.inf and all(np.isfinite(ends).any() for ends in supports):
        return "a search of the inputs' bounded support found no failure point"
    return None

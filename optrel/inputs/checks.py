"""Checks that every θ of the support describes a joint distribution."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from optrel import limits
from optrel.algebra.graph import symbols
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import InputError, suggest
from optrel.inputs.numbers import finite
from optrel.inputs.transform import Transform


def checked_correlations(
    correlations: Mapping[Any, Any], random: Mapping[str, Any]
) -> dict[tuple[str, str], float]:
    """The pairs of random variables whose coefficient is not zero."""
    pairs: dict[tuple[str, str], float] = {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"a correlation is between two different variables, not {pair!r}")
        what = f"the correlation between '{pair[0]}' and '{pair[1]}'"
        for name in pair:
            if name not in random:
                raise InputError(f"{what}: '{name}' is no random variable.{suggest(name, random)}")
        rho = finite(what, value)
        if not -1 < rho < 1:
            raise InputError(f"{what} must lie strictly between -1 and 1, not {rho:g}")
        if pair[::-1] not in pairs:
            pairs[pair] = rho
        elif pairs[pair[::-1]] != rho:
            raise InputError(f"{what} is given twice, with different values")
    kept = {pair: rho for pair, rho in pairs.items() if rho}
    if (count := len({name for pair in kept for name in pair})) > limits.CORRELATED_VARIABLES:
        raise InputError(
            f"{count:,} correlated variables pass the limit of {limits.CORRELATED_VARIABLES:,}"
        )
    return kept


def check_parameters(transform: Transform) -> None:
    """Refuse parameters that leave their family somewhere in the support."""
    quantities = transform.space.quantities
    for name, family in transform.distributions.items():
        sources = transform.sources[name]
        varying = list(dict.fromkeys(s for s in sources.values() if isinstance(s, str)))
        ranges = [quantities[source].cut(0) for source in varying]
        # Zero joins the ends, since that is where a mean spoils a coefficient of variation.
        trials = [(low, high, 0.0) if low < 0 < high else (low, high) for low, high in ranges]
        for corner in product(*trials):
            at = dict(zip(varying, corner, strict=True))
            values = {key: at[s] if isinstance(s, str) else s for key, s in sources.items()}
            if objection := family.objection(values):
                raise InputError(f"variable '{name}': {objection}")


def check_dependence(transform: Transform) -> None:
    """Refuse correlations that no Nataf model has, at the corners and the centre of the support."""
    if not transform.correlations:
        return
    thetas = _trials(transform)
    scores = Kernel(list(transform.score_correlations.values()), transform.theta_keys)
    for (pair, rho), values in zip(
        transform.correlations.items(), scores.batch(thetas.T), strict=True
    ):
        if not (np.abs(values) < 1).all():
            raise InputError(
                f"'{pair[0]}' and '{pair[1]}' cannot have a correlation of {rho:g}: "
                "their distributions do not allow one so strong for all of their parameters"
            )
    pivots = Kernel([row[i] for i, row in enumerate(transform.factor)], transform.theta_keys)
    if not (pivots.batch(thetas.T) > 1e-7).all():
        raise InputError(
            "the correlations contradict each other: their matrix is not positive definite"
        )


def _trials(transform: Transform) -> Array:
    """The centre, and the corners in those θ on which a correlation depends, or a sample."""
    space = transform.space
    moving = [space.index[name] for _, name in symbols(*transform.score_correlations.values())]
    thetas = np.vstack(
        [space.center(), space.sample(0, 256 if moving else 0, np.random.default_rng(0))]
    )
    if 0 < len(moving) <= 8:
        low, high = space.box(0.0)
        corners = list(product(*zip(low[moving], high[moving], strict=True)))
        thetas[1 : 1 + len(corners), moving] = corners
    return space.inside(thetas)

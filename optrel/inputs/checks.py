"""Checks that every θ of the support describes a joint distribution."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from optrel import limits
from optrel.algebra.graph import symbols
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import InputError, UnsupportedError, suggest
from optrel.inputs.numbers import finite
from optrel.inputs.sets.fuzzy import Fuzzy, Interval
from optrel.inputs.sets.random_sets import RandomSet
from optrel.inputs.space import Space
from optrel.inputs.transform import Correlation, Transform

_SAMPLE = 256
_ALL_CORNERS = 10  # the most θ whose corners are all tried
_LEAST_PIVOT = 1e-7  # its square is at the rounding of a correlation


def checked_correlations(
    correlations: Mapping[Any, Any], random: Mapping[str, Any]
) -> dict[tuple[str, str], Correlation]:
    """The pairs of random variables whose coefficient is not zero."""
    pairs: dict[tuple[str, str], Correlation] = {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"a correlation is between two different variables, not {pair!r}")
        what = f"the correlation between '{pair[0]}' and '{pair[1]}'"
        for name in pair:
            if name not in random:
                raise InputError(f"{what}: '{name}' is no random variable.{suggest(name, random)}")
        rho = _coefficient(what, value)
        if rho and (steps := [name for name in pair if random[name].is_discrete]):
            raise UnsupportedError(
                f"{what}: '{steps[0]}' is discrete, and Nataf's model takes only continuous "
                "variables. Write the dependence into the limit state"
            )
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


def _coefficient(what: str, value: Any) -> Correlation:
    if isinstance(value, RandomSet):
        raise UnsupportedError(f"{what} may be an interval or a fuzzy number, but no random set")
    rho = value if isinstance(value, Interval | Fuzzy) else finite(what, value)
    for end in _ends(rho):
        if not -1 < end < 1:
            raise InputError(f"{what} must lie strictly between -1 and 1, not {end:g}")
    return rho


def _ends(rho: Correlation) -> tuple[float, ...]:
    return rho.cut(0) if isinstance(rho, Interval | Fuzzy) else (rho,)


def check_parameters(transform: Transform) -> None:
    """Refuse parameters that leave their family somewhere in the support."""
    quantities = transform.space.quantities
    for name, family in transform.distributions.items():
        if name in transform.space.regions:  # its coordinates give valid parameters only
            continue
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
        if family.is_discrete:
            _check_counts(transform, name)


def _check_counts(transform: Transform, name: str) -> None:
    """Refuse a range for a parameter that must be a whole number, such as a count of trials."""
    space = transform.space
    low, high = space.box(0.0)
    for key, source in transform.sources[name].items():
        if isinstance(source, str):
            theta, k = low.copy(), space.index[source]
            theta[k] += min(high[k] - low[k], 1) / 2
            if transform.distributions[name].objection(transform.parameters(name, theta)):
                raise UnsupportedError(
                    f"variable '{name}': its {key} must be a whole number, so it cannot range "
                    "over an interval. Solve for each of its values"
                )


def check_dependence(transform: Transform) -> None:
    """Refuse correlations that no Nataf model has, somewhere in the support.

    Positive definite matrices form a convex set, so the corners are the places to look.
    """
    if not transform.correlations:
        return
    space = transform.space
    moving = [space.index[name] for _, name in symbols(*transform.dependence.correlations.values())]
    thetas = _trials(space, moving)
    scores = Kernel(list(transform.dependence.correlations.values()), transform.theta_keys)
    for (pair, rho), values in zip(
        transform.correlations.items(), scores.batch(thetas.T), strict=True
    ):
        if not (np.abs(values) < 1).all():
            shown = " to ".join(f"{end:g}" for end in _ends(rho))
            raise InputError(
                f"'{pair[0]}' and '{pair[1]}' cannot have a correlation of {shown}: "
                "their distributions do not allow one so strong for all of their parameters"
            )
    if (theta := _indefinite(transform, thetas, moving)) is not None:
        where = space.stated({space.names[k]: theta[k] for k in moving[:_ALL_CORNERS]})
        at = ", ".join(f"{name} = {value:g}" for name, value in where.items())
        raise InputError(
            "the correlations contradict each other: their matrix is not positive definite"
            + f" where {at}" * bool(at)
        )


def _trials(space: Space, moving: list[int]) -> Array:
    """The centre, a sample, and the corners in the θ that are `moving` if those are few."""
    sample = space.sample(0, _SAMPLE if moving else 0, np.random.default_rng(0))
    corners = np.tile(space.center(), (2 ** len(moving) if len(moving) <= _ALL_CORNERS else 1, 1))
    if len(corners) > 1:
        corners[:, moving] = list(product(*np.transpose(space.box(0.0))[moving]))
    return space.inside(np.vstack([space.center(), corners, sample]))


def _indefinite(transform: Transform, thetas: Array, moving: list[int]) -> Array | None:
    """A θ at which a pivot of Cholesky's factor vanishes: a trial, or a descent from the worst."""
    pivots = Kernel(transform.dependence.conditional_deviations, transform.theta_keys)
    space, least = transform.space, np.inf
    while True:
        values = np.nan_to_num(pivots.batch(thetas.T).min(axis=0))
        worst = thetas[values.argmin()]
        if values.min() <= _LEAST_PIVOT:
            return worst
        if len(moving) <= _ALL_CORNERS or values.min() >= least * (1 - _LEAST_PIVOT):
            return None
        least, thetas = values.min(), np.tile(worst, (2, len(moving), 1))
        thetas[:, range(len(moving)), moving] = np.array(space.box(0.0))[:, moving]
        thetas = space.inside(thetas.reshape(-1, len(space)))

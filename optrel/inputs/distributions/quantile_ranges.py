"""Bounds on a quantile that hold for all parameters in a box, each by a theorem on its family.

Normal, Gumbel, exponential and uniform quantiles are linear in each parameter, and those of the
usual discrete families are monotone in each, so their extremes lie at the vertices. A lognormal,
Weibull or gamma quantile is an anchor, such as the median, times a ratio to it. The ratio is
monotone in the CoV (Barlow and Proschan, 1975), and so is the anchor over the mean (for gamma: Berg
and Pedersen, 2006). The CoV is cut into strips, and each factor takes its extreme in each strip.

Where the mean only shifts x or log x, a log-concave density orders the laws by their likelihood
ratio. Truncation keeps that order (Shaked and Shanthikumar, 2007), so the ends of the mean decide.
"""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np
from scipy import special

from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.inputs import scores
from optrel.inputs.distributions.gamma import gamma_enclosure
from optrel.inputs.distributions.named import ByMoments, Gamma, Weibull, inverse_shape
from optrel.inputs.distributions.scipy_family import SciPyDistribution
from optrel.inputs.family import Distribution

Ranges = Mapping[str, tuple[float, float]]

ACCURACY = 1e-9  # relative, that is assumed of a quantile
_STRIPS = 8  # between two corners of the box
_COVS = (1e-3, 10.0)  # within which the special functions of a shape were tested
_WEIBULL_PEAK = 0.4865352157841  # the CoV at which a Weibull scale is greatest against the mean
_MONOTONE = ("bernoulli", "binom", "poisson", "geom", "nbinom", "randint")
_EXACT_VALUES = 2**14  # of a discrete variable, which its table holds one by one


def has_shape(family: Distribution) -> bool:
    """Whether its CoV changes its shape."""
    return isinstance(family, ByMoments) and family.positive


def require_known(name: str, family: Distribution, ranges: Ranges) -> None:
    """Refuse a variable whose quantiles are not known to be accurate, or have no theorem."""
    why = ""
    if isinstance(family, SciPyDistribution):
        if family.family not in _MONOTONE or not family.is_stock:
            why = f"the accuracy of SciPy's {family.family} is not known in its tails"
        elif np.ptp(at_points(family, np.array([-38.0, 38.0]), vertices(ranges))) > _EXACT_VALUES:
            why = "it takes too many values"
    elif isinstance(family, Gamma | Weibull):
        covs = _strips(family, ranges)[0]
        if not _COVS[0] <= covs[0] <= covs[-1] <= _COVS[1]:
            why = f"its CoV leaves the range from {_COVS[0]:g} to {_COVS[1]:g}"
    if why:
        raise UnsupportedError(f"the quantiles of '{name}' cannot be enclosed, since {why}")


def vertices(ranges: Ranges) -> dict[str, Array]:
    """The corners of the box, as a column for each parameter."""
    corners = np.array(list(product(*map(set, ranges.values()))))
    return dict(zip(ranges, corners.T, strict=True))


def at_points(family: Distribution, z: Array, points: Mapping[str, Array]) -> Array:
    """The least and the greatest quantile over these sets of parameters, as two rows."""
    rows = zip(*points.values(), strict=True)
    x = np.array([family.quantile(z, dict(zip(points, row, strict=True))) for row in rows])
    return np.array([x.min(axis=0), x.max(axis=0)])


def over_box(family: Distribution, z: Array, ranges: Ranges) -> Array:
    """Two rows between which the quantiles at the scores z lie, for all these parameters."""
    is_precise = all(low == high for low, high in ranges.values())
    is_gamma = isinstance(family, Gamma)
    if family.is_discrete or (is_precise and not is_gamma):
        return at_points(family, z, vertices(ranges))
    least, most = ranges.get("mean", (0, 0))
    is_ordered = ("std" not in ranges) == family.positive  # by its mean, in the likelihood ratio
    if family.is_truncated and is_ordered and least < most:
        low, high = (over_box(family, z, {**ranges, "mean": (end, end)}) for end in (least, most))
        return np.array([low[0], high[1]])
    parent, options = family.parent(), family.options
    if (count := options.get("maximum_of", 1)) != 1:
        z = scores.of_maximum(z, 1 / count)
    if not family.is_truncated:
        return _of_parent(parent, z, z, ranges)
    # The score before truncation rises with those of both ends.
    ends = options.get("lower", -math.inf), options.get("upper", math.inf)
    a, b = (_scores_of(parent, end, ranges) for end in ends)
    low, high = (
        scores.before_truncation(z, *own, scores.log_mass(*own)) for own in zip(a, b, strict=True)
    )
    low, high = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
    slack = ACCURACY * (1 + np.abs(z))
    return np.clip(_of_parent(parent, low - slack, high + slack, ranges), *ends)


def shapes(family: Distribution, z: Array, ranges: Ranges) -> Array:
    """Bands of shape (bands, 2, scores). Each variable of the box is in one, up to a linear map."""
    if family.is_truncated:
        return over_box(family, z, ranges)[None]
    if not has_shape(family):
        return at_points(family, z, {k: np.array(ends[:1]) for k, ends in ranges.items()})[None]
    if (count := family.options.get("maximum_of", 1)) != 1:
        z = scores.of_maximum(z, 1 / count)
    covs = _strips(family, ranges)[0]
    covs = np.geomspace(covs[0], covs[-1], 2 + int(min(60 * math.log(covs[-1] / covs[0]), 30)))
    low, high = _ratios(family, z, z, covs)
    return np.stack([np.minimum(low[1:], low[:-1]), np.maximum(high[1:], high[:-1])], axis=1)


def _of_parent(family: Distribution, low: Array, high: Array, ranges: Ranges) -> Array:
    """The least quantile at the scores `low`, and the greatest at `high`."""
    if not has_shape(family):
        points = vertices(ranges)
        if low is high:
            return at_points(family, low, points)
        return np.array([at_points(family, low, points)[0], at_points(family, high, points)[1]])
    covs, least, most = _strips(family, ranges)
    anchors = _anchors(family, covs)
    least, most = (
        least * np.minimum(anchors[1:], anchors[:-1]),
        most * np.maximum(anchors[1:], anchors[:-1]),
    )
    # Each edge serves the strips on both its sides.
    least, most = (
        np.minimum(np.r_[least, np.inf], np.r_[np.inf, least]),
        np.maximum(np.r_[most, 0], np.r_[0, most]),
    )
    below, above = _ratios(family, low, high, covs)
    return np.array([(least[:, None] * below).min(axis=0), (most[:, None] * above).max(axis=0)])


def _strips(family: Distribution, ranges: Ranges) -> tuple[Array, Array, Array]:
    """The edges of strips of the CoV, and the least and the greatest mean in each strip."""
    means = np.array(ranges["mean"])
    corners = np.array(ranges["cov"]) if "cov" in ranges else np.outer(ranges["std"], 1 / means)
    corners = np.unique(corners)
    # Extremes tend to lie at the corners, so the strips grow narrower towards them.
    shares = (1 - np.cos(np.linspace(0, np.pi, _STRIPS * (1 + (len(corners) == 2)) + 1))) / 2
    edges = np.r_[corners, (corners[:-1, None] + np.diff(corners)[:, None] * shares).ravel()]
    if isinstance(family, Weibull) and corners[0] < _WEIBULL_PEAK < corners[-1]:
        edges = np.r_[edges, _WEIBULL_PEAK]
    edges = np.unique(edges).repeat(1 + (len(corners) == 1))
    least, most = np.tile(means[:, None], len(edges) - 1)
    if "std" in ranges:
        least = np.maximum(least, ranges["std"][0] / edges[1:])
        most = np.minimum(most, ranges["std"][1] / edges[:-1])
    return edges, least, most


def _anchors(family: Distribution, covs: Array) -> Array:
    """The median over the mean, or for Weibull's family the scale."""
    if isinstance(family, Weibull):
        return 1 / special.gamma(1 + inverse_shape(covs))
    if isinstance(family, Gamma):
        return special.gammaincinv(covs**-2, 0.5) * covs**2
    return 1 / np.sqrt(1 + covs**2)


def _ratios(family: Distribution, low: Array, high: Array, covs: Array) -> tuple[Array, Array]:
    """For each CoV, the quantiles over the anchor: from below at `low`, from above at `high`."""
    if isinstance(family, Gamma):
        medians = special.gammaincinv(covs**-2, 0.5)[:, None]
        below, above = gamma_enclosure(low, high, covs**-2)
        return below / medians, above / medians
    if isinstance(family, Weibull):
        scales, reduced = inverse_shape(covs), lambda z: np.log(-special.log_ndtr(-z))
    else:
        scales, reduced = np.sqrt(np.log1p(covs**2)), lambda z: z
    below = np.exp(np.outer(scales, reduced(low)))
    return below, below if low is high else np.exp(np.outer(scales, reduced(high)))


def _scores_of(parent: Distribution, x: float, ranges: Ranges) -> tuple[float, float]:
    """A range of the parent's score of x: where the bounds on its quantiles pass x."""
    if math.isinf(x):
        return x, x
    if not has_shape(parent) or all(low == high for low, high in ranges.values()):
        found = parent.parent_score(np.array(x), vertices(ranges))
        return found.min() - ACCURACY, found.max() + ACCURACY
    ends = -37.0, 37.0
    for _ in range(2):
        z = np.linspace(np.clip(ends[0], -37, 37), np.clip(ends[1], -37, 37), 1001)
        low, high = _of_parent(parent, z, z, ranges)
        is_below, is_above = high < x * (1 - ACCURACY), low > x * (1 + ACCURACY)
        ends = z[is_below].max(initial=-np.inf), z[is_above].min(initial=np.inf)
    return ends

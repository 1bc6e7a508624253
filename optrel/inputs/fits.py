"""What a result says of a fit: its record, its goodness, and its warnings.

The test of fit is Chen and Balakrishnan's (1995): Anderson and Darling's test of normality on the
normal scores of the data, which serves any family whose location and spread are both estimated.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from optrel.arrays import Array
from optrel.inputs.measurements import FEW, Measurements
from optrel.inputs.region import Region

SIGNIFICANCE = 0.05
# D'Agostino and Stephens (1986), table 4.9: from each A*, log p or log(1 − p) as a quadratic in it.
_UPPER_TAIL = ((0.6, (0.0186, -5.709, 1.2937)), (0.34, (-1.38, -4.279, 0.9177)))
_LOWER_TAIL = ((0.2, (-59.938, 42.796, -8.318)), (0.0, (-223.73, 101.14, -13.436)))
_LARGEST_STATISTIC = 10.0  # that the table covers; p is below 1e-23 there
_LARGEST_SCORE = 40.0  # for a value on the end of the fitted support


def record(family: str, region: Region) -> dict[str, Any]:
    """The fit as plain data."""
    return {
        "distribution": family,
        **region.data.record(),
        "confidence": region.confidence,
        "estimates": dict(zip(region.keys, region.estimate.tolist(), strict=True)),
        "ranges": dict(zip(region.keys, region.box(0.0).T.tolist(), strict=True)),
        "log_likelihood": region.greatest,
        "p_value": p_value(region),
    }


def warnings(family: str, region: Region) -> list[str]:
    """Sentences on what the user should doubt."""
    doubts = [*region.data.notes, *few_values(region.data, region.confidence)]
    if (p := p_value(region)) < SIGNIFICANCE:
        doubts.append(
            f"The data reject the {family} family (p = {p:.2g}), and the bounds assume it. "
            "Compare the families with `optrel fit`."
        )
    if not region.likelihood.marginal.is_regular:
        doubts.append(
            f"The ends of a {family} variable are estimated by the extreme values, where χ² does "
            "not hold: a 95% region has the true ends in only about 80% of samples."
        )
    return doubts


def few_values(data: Measurements, confidence: float) -> list[str]:
    """The warning, if one is due, that there are too few values for χ² to hold."""
    if (count := int((~data.is_run_out).sum())) >= FEW:
        return []
    return [
        f"The fit rests on only {count} values{' and run-outs' if data.is_run_out.any() else ''}. "
        f"Below {FEW}, the bounds hold the truth less often than {100 * confidence:g}%."
    ]


def p_value(region: Region) -> float:
    """About how often data from the fitted family would depart from it as much as these do."""
    z = np.sort(np.clip(_scores(region), -_LARGEST_SCORE, _LARGEST_SCORE))
    count = len(z)
    ranks = np.arange(count) + 0.5
    # Kolmogorov's test sees a wrong location or spread, where the family could not fit those.
    distance = np.abs(special.ndtr(z) - ranks / count).max() + 0.5 / count
    by_distance = float(special.kolmogorov(math.sqrt(count) * distance))
    if count < FEW or not region.likelihood.marginal.is_regular or not z.std():
        return by_distance
    y = (z - z.mean()) / z.std(ddof=1)
    statistic = -count - 2 * np.mean(ranks * (special.log_ndtr(y) + special.log_ndtr(-y[::-1])))
    statistic = min(statistic * (1 + 0.75 / count + 2.25 / count**2), _LARGEST_STATISTIC)
    piece = next(piece for piece in (*_UPPER_TAIL, *_LOWER_TAIL) if statistic >= piece[0])
    tail = math.exp(np.polyval(piece[1], statistic))
    return min(by_distance, tail if piece in _UPPER_TAIL else 1 - tail)


def _scores(region: Region) -> Array:
    """The normal scores of the data. Ties and run-outs are spread evenly over their range."""
    data, likelihood = region.data, region.likelihood
    p = likelihood.parameters(region.estimate)
    exact, limits = np.sort(data.values[~data.is_run_out]), np.sort(data.values[data.is_run_out])
    resolution = np.diff(np.unique(exact)).min()
    with np.errstate(all="ignore"):
        z = likelihood.marginal.to_normal(exact + resolution * (_among_ties(exact) - 0.5), p)
        z = np.where(np.isfinite(z), z, likelihood.marginal.to_normal(exact, p))
        beyond = special.log_ndtr(-likelihood.marginal.to_normal(limits, p))
    return np.r_[z, -special.ndtri_exp(beyond + np.log(_among_ties(limits)))]


def _among_ties(ordered: Array) -> Array:
    """The place of each value among its equals, between 0 and 1."""
    first, last = (np.searchsorted(ordered, ordered, side) for side in ("left", "right"))
    return (np.arange(len(ordered)) - first + 0.5) / (last - first)

"""What a result says of a fit: its record, its goodness, and its warnings.

The test of fit is Chen and Balakrishnan's (1995): Anderson and Darling's test of normality on the
normal scores of the data, which serves any family whose location and spread are both estimated.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from optrel.arrays import Array
from optrel.inputs import scores
from optrel.inputs.fits.open_ends import REMOTE_SCORE
from optrel.inputs.fits.region import Region
from optrel.inputs.measurements import FEW, Measurements

SIGNIFICANCE = 0.05
# D'Agostino and Stephens (1986), table 4.9: from each A*, log p or log(1 − p) as a quadratic in it.
_UPPER_TAIL = ((0.6, (0.0186, -5.709, 1.2937)), (0.34, (-1.38, -4.279, 0.9177)))
_LOWER_TAIL = ((0.2, (-59.938, 42.796, -8.318)), (0.0, (-223.73, 101.14, -13.436)))
_LARGEST_STATISTIC = 10.0  # that the table covers; p is below 1e-23 there
_LARGEST_SCORE = 40.0  # for a value on the end of the fitted support
_MOST_SCORES = 20_000  # that stand for rows with large counts


def record(family: str, region: Region) -> dict[str, Any]:
    """The fit as plain data."""
    return {
        "distribution": family,
        **region.data.record(),
        "confidence": region.confidence,
        "estimates": dict(zip(region.keys, region.estimates().tolist(), strict=True)),
        "ranges": dict(zip(region.keys, region.ranges(0.0).T.tolist(), strict=True)),
        "log_likelihood": region.greatest,
        "p_value": p_value(region) if region.has_estimate else None,
    }


def warnings(family: str, region: Region) -> list[str]:
    """Sentences on what the user should doubt."""
    if not region.has_estimate:
        return [*region.data.notes, _without_failures(region)]
    doubts = [*region.data.notes, *few_values(region.data, region.confidence)]
    if region.ways_out:
        loose = [
            key
            for key, ends in zip(region.keys, region.loose_ends(0.0).T, strict=True)
            if ends.any()
        ]
        doubts.append(
            f"The data do not bound {', '.join(loose or region.keys)}, so the bounds take in the "
            f"limit law of the {family} family too. To narrow them, hold a parameter fixed."
        )
    if (p := p_value(region)) < SIGNIFICANCE:
        doubts.append(
            f"The data reject the {family} family (p = {p:.2g}), and the bounds assume it. "
            "Compare the families with `optrel fit`."
        )
    if not region.coordinates.family.is_regular:
        doubts.append(
            f"The ends of a {family} variable are estimated by the extreme values, where χ² does "
            "not hold: a 95% region has the true ends in only about 80% of samples."
        )
    return doubts


def _without_failures(region: Region) -> str:
    outcome = "Nothing failed" if region.data.is_run_out.all() else "Nothing was detected"
    return (
        f"{outcome}, so the data limit {region.keys[0]} on one side only. Every level holds the "
        f"values under which that has a probability of at least {1 - region.confidence:.3g}. On "
        f"the open side they are followed until the tests lie {REMOTE_SCORE:g} deviations, or as "
        "many decades, from the median."
    )


def few_values(data: Measurements, confidence: float) -> list[str]:
    """The warning, if one is due, that there are too few values for χ² to hold."""
    if (count := data.count(~data.is_run_out)) >= FEW:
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
    if count < FEW or not region.coordinates.family.is_regular or not z.std():
        return by_distance
    y = (z - z.mean()) / z.std(ddof=1)
    statistic = -count - 2 * np.mean(ranks * (special.log_ndtr(y) + special.log_ndtr(-y[::-1])))
    statistic = min(statistic * (1 + 0.75 / count + 2.25 / count**2), _LARGEST_STATISTIC)
    piece = next(piece for piece in (*_UPPER_TAIL, *_LOWER_TAIL) if statistic >= piece[0])
    tail = math.exp(np.polyval(piece[1], statistic))
    return min(by_distance, tail if piece in _UPPER_TAIL else 1 - tail)


def _scores(region: Region) -> Array:
    """The normal scores of the data. Ties and censored values are spread over their range."""
    data, family = region.data, region.coordinates.family
    p = region.coordinates.parameters(region.center)
    (low, high), places = np.unique([data.low, data.high], axis=1, return_inverse=True)
    counts = np.bincount(places.ravel(), data.counts)
    share = min(1.0, max(len(data.counts), _MOST_SCORES) / counts.sum())
    sizes = np.diff(np.round(share * np.cumsum(np.r_[0, counts]))).astype(int)
    exact = low[low == high]
    half = (np.diff(exact).min() / 2 if len(exact) > 1 else 0.0) * ((low == high) & (counts > 1))
    with np.errstate(all="ignore"):
        a, b = (
            np.repeat(np.where(np.isinf(end), end, family.to_normal(end, p)), sizes)
            for end in (low - half, high + half)
        )
        ranks = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        within = special.ndtri((ranks + 0.5) / np.repeat(sizes, sizes))
        return np.where(a < b, scores.before_truncation(within, a, b, scores.log_mass(a, b)), a)

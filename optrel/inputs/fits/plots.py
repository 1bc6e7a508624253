"""Pictures of inputs: the envelopes of a CDF, and a fit on probability paper."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, NullLocator
from scipy import special

from optrel.arrays import Array
from optrel.inputs.fits.region import Region
from optrel.inputs.measurements import Measurements
from optrel.results.plot import axes_or_new, literal

_BAND_OPACITY = 0.25
_RULINGS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
_LEAST_GAP = 0.06  # between two labels, as a share of the axis
_POINTS = 41  # of each curve
_MOST_MARKS = 400
_MARKS = (("o", "data"), (">", "run-outs"), ("<", "below a limit"), ("s", "between limits"))
_PASSES = 300  # of the self-consistent estimate, which is only drawn
_BAND_REACH = 1.0  # how far the axis follows the band beyond the fit, as a share of the fit's span


def plot_band(ax: Axes | None, low: Array, high: Array, heights: Array, label: str) -> Axes:
    """The band between two curves of quantiles, each given at these heights."""
    ax = axes_or_new(ax)
    (line,) = ax.plot(low, heights, linewidth=1, label=literal(label))
    ax.plot(high, heights, linewidth=1, color=line.get_color())
    ax.fill_betweenx(heights, low, high, color=line.get_color(), alpha=_BAND_OPACITY, linewidth=0)
    return ax


def plot_paper(region: Region, family: str, ax: Axes | None) -> Axes:
    """The data, the fit and its band, on a probability axis that makes the fit a straight line."""
    coordinates, data = region.coordinates, region.data
    is_log = family in ("lognormal", "weibull")
    p = coordinates.parameters(region.center)

    def height(z: Array) -> Array:
        fitted = coordinates.family.quantile(z, p)
        return np.log(fitted) if is_log else fitted

    x, scores, kinds = _plotting_positions(data)
    # Where few have failed, the paper shows the tail that they lie in.
    reach = special.ndtri(_RULINGS[-1])
    z = np.linspace(
        min(-reach, scores.min()), max(scores.max(), min(reach, scores.max() + 2)), _POINTS
    )
    band = f"{100 * region.confidence:g}% band"
    fit = coordinates.family.quantile(z, p)
    ends = region.envelope(coordinates.family.quantile, z, 0.0)
    low, high = np.clip(ends, *_sight(np.r_[fit, x], is_log, 2 * _BAND_REACH))
    ax = plot_band(ax, low, high, height(z), band)
    if region.has_estimate:
        ax.plot(fit, height(z), color="0.35", linewidth=1, label="fit")
    for kind, (mark, label) in enumerate(_MARKS):
        if (chosen := kinds == kind).any():
            ax.plot(x[chosen], height(scores[chosen]), f"k{mark}", markersize=3, label=label)
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(LogFormatter())
        ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.4)))
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.set_xlim(*np.clip(ax.get_xlim(), *_sight(np.r_[fit, x], is_log, _BAND_REACH)))
    shown = _RULINGS[np.abs(special.ndtri(_RULINGS) - z.mean()) <= np.ptp(z) / 2 + 1e-9]
    rulings = height(special.ndtri(shown))
    is_clear = np.diff(rulings, append=np.inf) > _LEAST_GAP * np.ptp(height(z))
    ax.set_yticks(rulings[is_clear], [f"{p:g}" for p in shown[is_clear]])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(xlabel=literal(data.column or "x"), ylabel=literal(f"F(x), on {family} paper"))
    ax.grid(linewidth=0.3)
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _sight(shown: Array, is_log: bool, reach: float) -> Array:
    """The range of these places, widened on each side by `reach` times its length."""
    low, high = np.log([shown.min(), shown.max()]) if is_log else (shown.min(), shown.max())
    ends = np.array([low, high]) + reach * (high - low) * np.array([-1, 1])
    return np.exp(ends) if is_log else ends


def _plotting_positions(data: Measurements) -> tuple[Array, Array, Array]:
    """The places of the marks in order, their scores, and their kinds as in `_MARKS`.

    F is Kaplan and Meier's (1958) estimate. A value stands at the middle of its step, and any other
    mark at F of its limit: the upper one, if it has two.
    """
    x = np.where(data.is_run_out, data.low, data.high)
    kinds = data.is_run_out + 2 * data.is_below_limit + 3 * data.is_between_limits
    order = np.lexsort((kinds % 2, x))
    x, kinds, counts, low = x[order], kinds[order], data.counts[order], data.low[order]
    first, last = np.searchsorted(x, low, "right"), np.searchsorted(x, x, "right")
    is_ranged, failures = kinds > 1, counts * (kinds != 1)
    for _ in range(_PASSES if is_ranged.any() else 1):
        at_risk = np.cumsum((failures + counts * (kinds == 1))[::-1])[::-1]
        cdf = 1 - np.cumprod(np.r_[1, 1 - failures / np.maximum(at_risk, 1e-300)])
        # A range shares its count among the steps that it covers (Turnbull, 1976).
        rates = is_ranged * counts / np.maximum(cdf[last] - cdf[first], 1e-12)
        covers = np.bincount(first, rates, len(cdf)) - np.bincount(last, rates, len(cdf))
        failures = counts * (kinds == 0) + np.diff(cdf) * np.maximum(np.cumsum(covers)[:-1], 0)
    heights = np.where(kinds == 0, (cdf[1:] + cdf[:-1]) / 2, cdf[last])
    scores = special.ndtri(np.clip(heights, 0.5 / counts.sum(), 1 - 0.5 / counts.sum()))
    shown = np.arange(len(x))
    if len(x) > _MOST_MARKS:  # a long record is thinned in its middle, where marks cover each other
        spread = special.ndtr(np.linspace(-1, 1, _MOST_MARKS // 2) * special.ndtri(0.5 / len(x)))
        own = (np.flatnonzero(kinds == kind) for kind in np.unique(kinds))
        shown = np.unique([rows[(len(rows) * spread).astype(int)] for rows in own])
    return x[shown], scores[shown], kinds[shown]

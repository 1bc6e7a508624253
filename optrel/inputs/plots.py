"""Pictures of inputs: the envelopes of a CDF, and a fit on probability paper."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, NullLocator
from scipy import special

from optrel.arrays import Array
from optrel.inputs.envelopes import envelope
from optrel.inputs.measurements import Measurements
from optrel.inputs.region import Fitted, Region
from optrel.inputs.space import Space
from optrel.results.plot import axes_or_new, literal

_BAND_OPACITY = 0.25
_RULINGS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
_LEAST_GAP = 0.06  # between two labels, as a share of the axis
_POINTS = 41  # of each curve
_MOST_MARKS = 400


def plot_band(ax: Axes | None, low: Array, high: Array, heights: Array, label: str) -> Axes:
    """The band between two curves of quantiles, each given at these heights."""
    ax = axes_or_new(ax)
    (line,) = ax.plot(low, heights, linewidth=1, label=literal(label))
    ax.plot(high, heights, linewidth=1, color=line.get_color())
    ax.fill_betweenx(heights, low, high, color=line.get_color(), alpha=_BAND_OPACITY, linewidth=0)
    return ax


def plot_paper(region: Region, family: str, ax: Axes | None) -> Axes:
    """The data, the fit and its band, on a probability axis that makes the fit a straight line."""
    likelihood, data = region.likelihood, region.data
    is_log = family in ("lognormal", "weibull")

    def quantile(z: Array, theta: Array) -> Array:
        return likelihood.marginal.quantile(z, likelihood.parameters(np.moveaxis(theta, -1, 0)))

    def height(z: Array) -> Array:
        fitted = quantile(z, region.estimate)
        return np.log(fitted) if is_log else fitted

    x, scores, is_run_out = _plotting_positions(data)
    reach = max(special.ndtri(_RULINGS[-1]), np.abs(scores).max())
    z = np.linspace(-reach, reach, _POINTS)
    space = Space({f".{key}": Fitted(region, key) for key in region.keys})
    band = f"{100 * region.confidence:g}% band"
    ax = plot_band(ax, *envelope(quantile, z, space, 0.0), height(z), band)
    ax.plot(quantile(z, region.estimate), height(z), color="0.35", linewidth=1, label="fit")
    for chosen, mark, label in ((~is_run_out, "o", "data"), (is_run_out, ">", "run-outs")):
        if chosen.any():
            ax.plot(x[chosen], height(scores[chosen]), f"k{mark}", markersize=3, label=label)
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(LogFormatter())
        ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.4)))
    else:
        ax.locator_params(axis="x", nbins=5)
    rulings = height(special.ndtri(_RULINGS))
    is_clear = np.diff(rulings, append=np.inf) > _LEAST_GAP * np.ptp(height(z))
    ax.set_yticks(rulings[is_clear], [f"{p:g}" for p in _RULINGS[is_clear]])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(xlabel=literal(data.column or "x"), ylabel=literal(f"F(x), on {family} paper"))
    ax.grid(linewidth=0.3)
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _plotting_positions(data: Measurements) -> tuple[Array, Array, Array]:
    """The values in order, their scores, and which are run-outs.

    A value stands at the middle of its step of Kaplan and Meier's (1958) estimate of F.
    """
    order = np.lexsort((data.is_run_out, data.values))
    is_run_out, count = data.is_run_out[order], len(order)
    survival = np.cumprod(np.r_[1, 1 - ~is_run_out / np.arange(count, 0, -1)])
    scores = special.ndtri(np.maximum(1 - (survival[1:] + survival[:-1]) / 2, 0.5 / count))
    # A long record is thinned in its middle, where the marks would cover each other.
    ranks = count * special.ndtr(np.linspace(-1, 1, _MOST_MARKS) * special.ndtri(1 - 0.5 / count))
    shown = np.unique(ranks.astype(int)) if count > _MOST_MARKS else np.arange(count)
    return data.values[order][shown], scores[shown], is_run_out[shown]

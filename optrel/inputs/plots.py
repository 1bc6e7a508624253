"""Pictures of inputs."""

from matplotlib.axes import Axes

from optrel.arrays import Array
from optrel.results.plot import axes_or_new, literal

_BAND_OPACITY = 0.25


def plot_band(ax: Axes | None, low: Array, high: Array, heights: Array, label: str) -> Axes:
    """The band between two curves of quantiles, each given at these heights."""
    ax = axes_or_new(ax)
    (line,) = ax.plot(low, heights, linewidth=1, label=literal(label))
    ax.plot(high, heights, linewidth=1, color=line.get_color())
    ax.fill_betweenx(heights, low, high, color=line.get_color(), alpha=_BAND_OPACITY, linewidth=0)
    return ax

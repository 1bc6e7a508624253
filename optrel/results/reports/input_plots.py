"""The inputs of a problem, drawn from its stored statement."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optrel.results.plot import literal

KEY = (
    "A band holds every cumulative distribution function (CDF) that the input allows: the light "
    "one at α = 0, and the dark one at α = 1."
)
_NAME_LENGTH = 28  # characters that fit under a small plot


def bands(plot: Mapping[str, Any], figure: Figure) -> None:
    """Nested bands between a low and a high x at each height: CDFs, or a membership function."""
    # Fixed margins, since working them out would double the time.
    ax = figure.subplots(gridspec_kw={"left": 0.19, "right": 0.95, "bottom": 0.26, "top": 0.97})
    for band in plot["bands"]:
        ax.fill_betweenx(band["y"], band["low"], band["high"], color="C0", alpha=0.22, linewidth=0)
        ax.plot(band["low"], band["y"], band["high"], band["y"], color="C0", linewidth=0.9)
    name = plot["name"]
    ax.set_xlabel(literal(name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + "…"))
    ax.set_ylabel(literal(plot["axis"]), fontsize="small", labelpad=1)
    ax.set_yticks([0, 0.5, 1], ["0", "0.5", "1"])
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(axis="x", scilimits=(-3, 5))
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)

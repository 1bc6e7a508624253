"""The inputs of a problem, drawn from its stored statement."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from optrel.results.plot import literal

KEY = (
    "A band holds every cumulative distribution function (CDF) that the input allows: the light "
    "one at α = 0, and the dark one at α = 1."
)
_LOG_SPAN = 300  # past this ratio of its ends, a linear axis would show only a tail
_NAME_LENGTH = 28  # characters that fit under a small plot


def bands(plot: Mapping[str, Any], figure: Figure) -> None:
    """Nested bands between a low and a high x at each height: CDFs, or a membership function."""
    # Fixed margins, since working them out would double the time.
    ax = figure.subplots(gridspec_kw={"left": 0.19, "right": 0.95, "bottom": 0.26, "top": 0.97})
    for band in plot["bands"]:
        ax.fill_betweenx(band["y"], band["low"], band["high"], color="C0", alpha=0.22, linewidth=0)
        ax.plot(band["low"], band["y"], band["high"], band["y"], color="C0", linewidth=0.9)
    ax.set_xlabel(literal(plot["name"], _NAME_LENGTH))
    ax.set_ylabel(literal(plot["axis"]), fontsize="small", labelpad=1)
    ax.set_yticks([0, 0.5, 1], ["0", "0.5", "1"])
    widest = plot["bands"][0]
    if 0 < _LOG_SPAN * min(widest["low"]) < max(widest["high"]):
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)


def paper(plot: Mapping[str, Any], figure: Figure) -> None:
    """Measurements as marks, with the fit and the ends of its band as lines."""
    ax = figure.subplots(gridspec_kw={"left": 0.2, "right": 0.96, "bottom": 0.17, "top": 0.97})
    for line in plot["lines"]:
        is_data = line["marker"] != "None"
        style = f"k{line['marker']}" if is_data else "k-" if line["label"] == "fit" else "C0-"
        ax.plot(line["x"], line["y"], style, label=line["label"], linewidth=0.9, markersize=2.5)
    if plot["is_log"]:
        ax.set_xscale("log")
        ax.xaxis.set(
            major_formatter=LogFormatter(),
            minor_formatter=LogFormatter(minor_thresholds=(1.5, 0.4)),
        )
    ax.set_yticks(list(plot["rulings"].values()), list(plot["rulings"]))
    ax.set(xlabel=literal(plot["name"], _NAME_LENGTH), ylabel=plot["axis"])
    ax.tick_params(which="both", labelsize="small")
    ax.grid(color="0.9")
    ax.legend(loc="upper left", fontsize="small")

"""The ranked sensitivities as bars."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from optrel.results.plot import axes_or_new, literal, set_title
from optrel.results.result import Result

_ROWS = 16
_NAME_LENGTH = 14
_TOP = 0.92  # of the panels, below the legend
_SHADE = 0.8  # of all the cuts' bars together


def plot_table(
    title: str,
    results: Mapping[str, Result],
    steps: Mapping[str, float],
    shares: Mapping[str, float],
    ax: Axes | None,
) -> Axes:
    ax = axes_or_new(ax)
    ax.set_axis_off()
    set_title(ax, title)
    slopes = {n: r for n, r in results.items() if n in steps}
    factors = {n: r for n, r in results.items() if n not in steps}
    _ranges(ax.inset_axes((0, 0, 0.48, _TOP)), slopes, steps, "∂p/∂θ × step, in each cut")
    height = 0.34 if shares else _TOP
    _ranges(ax.inset_axes((0.66, _TOP - height, 0.34, height)), factors, {}, "importance factor")
    _legend(ax, [cut.alpha for cut in next(iter(results.values())).cuts])
    if shares:
        panel = ax.inset_axes((0.66, 0, 0.34, 0.42))
        shown = list(shares.values())[: _ROWS // 2]
        panel.barh(range(len(shown)), shown, 0.6, color="C1")
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        _dress(panel, list(shares), _ROWS // 2, "narrowing of β, if known")
    return ax


def _legend(ax: Axes, alphas: list[float]) -> None:
    shade = _SHADE / len(alphas)
    darker = ", darker at higher α" * (len(alphas) > 2)
    handles = [
        Patch(color="C0", alpha=shade, linewidth=0, label=f"range at α = {alphas[0]:g}{darker}"),
        Line2D(
            [], [], color="black", marker="|", linestyle="", label=f"bounds at α = {alphas[-1]:g}"
        ),
    ]
    ax.legend(
        handles=handles,
        loc="upper center",
        ncols=2,
        fontsize="small",
        frameon=False,
        borderaxespad=0,
    )


def _ranges(
    ax: Axes, results: Mapping[str, Result], steps: Mapping[str, float], label: str
) -> None:
    """A bar for each cut, whose shades add up towards the core, and ticks at the innermost."""
    ax.use_sticky_edges = False
    most = _ROWS if steps else _ROWS // 2
    for row, (name, result) in enumerate(list(results.items())[:most]):
        step = steps.get(name, 1.0)
        values = [[bound.value for bound in cut.bounds.values()] for cut in result.cuts]
        pairs = [(own[0], own[-1]) for own in values]
        ends = [(step * a, step * b) for a, b in pairs if a is not None and b is not None]
        for low, high in ends:
            ax.barh(row, high - low, 0.6, low, color="C0", alpha=_SHADE / len(ends), linewidth=0)
        for pair in ends[-1:]:
            ax.vlines(pair, row - 0.3, row + 0.3, color="black", linewidth=1.2)
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.ticklabel_format(axis="x", scilimits=(-2, 3))
    names = [name.removeprefix("dpf/d" if steps else "importance:") for name in results]
    _dress(ax, names, most, label)


def _dress(ax: Axes, names: list[str], most: int, label: str) -> None:
    shown = [literal(name, _NAME_LENGTH) for name in names[:most]]
    ax.set_yticks(range(len(shown)), shown)
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.set_xlabel(label + f" (top {most})" * (len(names) > most), fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.get_offset_text().set_fontsize("x-small")
    ax.tick_params(labelsize="x-small")
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)

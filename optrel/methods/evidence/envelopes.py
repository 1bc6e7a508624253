"""A lower and an upper curve, as arrays and as a plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.methods.evidence.region import FailureRegion, score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CONDITIONAL = "failure probability q(x)"


@dataclass(frozen=True, eq=False)
class Envelopes:
    """`lower` and `upper` values of a `quantity`, with one dimension for each of `axes`.

    `method` names how they were computed. Where `is_step`, each value holds up to the next place.
    `members` are some curves of the family that the two enclose, along a first dimension.
    """

    quantity: str
    axes: Mapping[str, Array]
    lower: Array
    upper: Array
    method: str
    is_step: bool = False
    members: Array | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw both curves over one axis, or their contours over two."""
        from matplotlib import pyplot

        from optrel.results.plot import literal

        if len(self.axes) not in (1, 2):
            raise InputError(f"a plot needs one or two inputs that vary, not {len(self.axes)}")
        ax = ax or pyplot.subplots(layout="constrained")[1]
        names, places = list(self.axes), list(self.axes.values())
        curves = ("lower", self.lower, "C0"), ("upper", self.upper, "C3")
        if len(places) == 2:
            for label, values, color in curves:
                ax.clabel(ax.contour(*places, values.T, 5, colors=color), fontsize="x-small")
                ax.plot([], [], color=color, label=label)
            ax.set_title(self.quantity, fontsize="medium")
        else:
            step: Any = "post" if self.is_step else None
            ax.fill_between(places[0], self.lower, self.upper, step=step, color="0.92", linewidth=0)
            if self.members is not None:
                ax.plot(*places, self.members.T, color="0.65", linewidth=0.5)
                ax.axhline(0, color="0.2", linestyle="--", linewidth=0.8)
            for label, values, color in curves:
                style = "steps-post" if self.is_step else "default"
                ax.plot(*places, values, color=color, drawstyle=style, label=label)
        ax.set_xlabel(literal(names[0]))
        ax.set_ylabel(literal([*names, self.quantity][1]))
        ax.legend(fontsize="small")
        return ax

    def region(self) -> FailureRegion:
        """These envelopes of q(x) in place of the limit state, for use with another model of x.

        It interpolates Φ⁻¹(q). Outside the grid nothing is known, so q ranges from 0 to 1 there.
        """
        from scipy.interpolate import RegularGridInterpolator

        if self.quantity != CONDITIONAL or not self.axes:
            raise InputError("only envelopes of q(x) over some range of x make a failure region")
        names = list(self.axes)

        def curve(values: Array, outside: float) -> Any:
            grid = RegularGridInterpolator(
                list(self.axes.values()), score(values), bounds_error=False, fill_value=outside
            )
            return lambda **x: ndtr(grid(np.stack([x[name] for name in names], axis=-1)))

        return FailureRegion(curve(self.upper, np.inf), curve(self.lower, -np.inf), inputs=names)

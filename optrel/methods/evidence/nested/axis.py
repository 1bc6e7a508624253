"""A random variable in its own units, in which g does not depend on its parameters."""

import numpy as np

from optrel.algebra.graph import substitute, symbol
from optrel.arrays import Array
from optrel.methods.evidence.nested import boxes, lines
from optrel.methods.evidence.nested.choices import Goal
from optrel.methods.evidence.nested.margin import Formula, Margin


class Axis:
    """The variable whose u is `row`. `unshaped` is the margin with the variable in that row."""

    def __init__(self, margin: Margin, row: int, goal: Goal) -> None:
        self.margin, self.row, self.name = margin, row, margin.keys[row][1]
        inputs = margin.inputs | {self.name: symbol(margin.keys[row])}
        graph = substitute(margin.evaluator.graph, inputs) - symbol("y")
        self.unshaped = Formula(graph, margin.keys)
        self.quantile = Formula(margin.inputs[self.name], margin.keys)
        rows = margin.rows_in(self.quantile.graph)
        self.shaping = rows = rows[rows < margin.size]
        spread = boxes.place(goal.low[rows], goal.high[rows], boxes.design(len(rows), (9, 5, 3)))
        self.members = margin.blank(len(spread))  # states, with parameters from all over the cut
        self.members[rows] = margin.space(rows).inside(spread, margin.alpha).T

    def screens(self, theta: Array) -> bool:
        """Whether these rows of θ reach g only through this variable."""
        return not any(self.margin.keys[row] in self.unshaped.symbols for row in theta)

    def scores(self, x: Array, values: list[Array]) -> Array:
        """The u of x, at the parameters in the rows `values`."""
        transform, row = self.margin.transform, self.margin.row
        if region := transform.space.regions.get(self.name):
            w = [values[row["theta", name]] for name in transform.space.groups[self.name]]
            parameters = region.coordinates.parameters(np.stack(np.broadcast_arrays(*w), -1))
        else:
            parameters = {
                key: values[row["theta", source]] if isinstance(source, str) else source
                for key, source in transform.sources[self.name].items()
            }
        with np.errstate(all="ignore"):
            scores = transform.distributions[self.name].to_normal(x, parameters)
        return np.where(np.isinf(x), x, scores)

    def grid(self, reach: float, spacing: float) -> Array:
        """Values that cover the variable's range for all its parameters."""
        scores = np.tile(lines.nodes(reach, spacing), (self.members.shape[1], 1))
        every = self.quantile.along(self.members, np.array([self.row]), scores[..., None])
        every = np.unique(every[np.isfinite(every)])
        picks = np.linspace(0, len(every) - 1, scores.shape[1]).round().astype(int)
        # Where the distributions lie far apart, their own nodes leave gaps between them.
        centres = self.quantile(self.members)
        between = np.linspace(centres.min(), centres.max(), scores.shape[1] // 3)
        return np.unique(np.r_[every[picks], between])


def screening(margin: Margin, scores: Array, theta: Array, goal: Goal) -> Axis | None:
    """The axis of the only variable in `scores`, if `theta` reaches g through it alone."""
    if len(scores) != 1 or goal.faces[theta].all():
        return None
    axis = Axis(margin, scores[0], goal)
    return axis if axis.screens(theta) else None

"""The four notions of independence, each as an order of sums, suprema and integrals.

For an upper bound, with i and j the focal sets of X and Z, and a and b their points:

    strong                   sup(aᵢ, bⱼ) Σᵢⱼ ∫∫ χ            Fetz, eq. 25
    irrelevance              sup(aᵢ) Σᵢ ∫ sup(bⱼ) Σⱼ ∫ χ     eq. 26
    random-set               Σᵢⱼ sup(a, b) ∫∫ χ              eq. 30
    random-set-irrelevance   Σᵢⱼ sup(a) ∫ sup(b) ∫ χ         eq. 31

A free p-box is a random set with a continuum of focal sets, so its integral joins Σᵢⱼ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.methods.evidence.nested.axis import screening
from optrel.methods.evidence.nested.choices import Goal, Group
from optrel.methods.evidence.nested.failure_intervals import Stretches
from optrel.methods.evidence.nested.focal_elements import Cells, Source, count_cells
from optrel.methods.evidence.nested.layer import Indicator, Layer
from optrel.methods.evidence.nested.margin import Margin
from optrel.methods.evidence.nested.parts import Part
from optrel.methods.evidence.nested.quadrature import REACHES, Widening, quadrature
from optrel.methods.evidence.nested.sampling import Draws, Form, Importance, Lines, MonteCarlo
from optrel.methods.evidence.nested.selection import Selection
from optrel.methods.evidence.nested.suprema import Best, Quantiles
from optrel.methods.evidence.nested.tabulated import NODES, Tabulated

ESTIMATORS = {"form": Form, "line": Lines, "importance": Importance, "monte-carlo": MonteCarlo}
_NONE = np.zeros(0, int)


@dataclass(frozen=True)
class Rule:
    """How the integrals are taken.

    `method` is `quadrature`, `form` or `sampled`, which samples where quadrature would cost too
    much. `outermost` names another estimator for that one integral. A search `may_tabulate`
    q(x), since its value is taken anew afterwards.
    """

    method: str
    outermost: str | None = None
    may_tabulate: bool = False


class Nest:
    """The layers of one bound. `top` is the outermost sum, and holds the outer choices.

    `separate` chooses anew in each joint focal set. Without model variables, `z` is empty.
    """

    def __init__(
        self,
        margin: Margin,
        parts: tuple[Part, Part],
        separate: bool,
        goal: Goal,
        rule: Rule,
        draws: Draws,
        cells: Callable[[Sequence[Source]], Cells] = Cells.every,
    ) -> None:
        self.margin, self.goal, self.rule, self.draws = margin, goal, rule, draws
        self.methods: list[str] = []  # of the integrals, from the inside out
        x, z = self.x, self.z = tuple(part.clipped(goal.low, goal.high) for part in parts)
        free = np.r_[x.free, z.free]
        if goal.faces[np.r_[z.free, z.theta]].all():  # no extreme stands between the two integrals
            x, z = replace(x, scores=_NONE), replace(z, scores=np.r_[x.scores, z.scores])
        self._integrals = sum(rows.size > 0 for rows in (x.scores, z.scores, free))
        # Unless Z's choices are coupled, its sum can leave the integral over X, whose integrand
        # then keeps a margin with roots to find.
        is_searched = not goal.faces[z.theta].all()
        is_shared = len(z.groups()) > 1 or bool(z.sources and z.scores.size)
        coupled = not separate and is_searched and is_shared

        def choose(inner: Layer) -> Layer:
            if coupled:
                return self._sum(Cells.every(z.sources), z.groups(), _NONE, inner)
            return self._best(np.r_[z.free, z.theta], inner)

        inner = choose(self._integral(z.scores, margin))
        is_plain = self.methods != ["quadrature"] or self._integrals == 1 or z.free.size
        if not is_plain and (axis := screening(margin, z.scores, z.theta, goal)):
            inner = Stretches(axis, goal.effort, choose)
        tables = 0.0
        may_tabulate = rule.may_tabulate and is_searched and not (inner.is_margin or free.size)
        if may_tabulate and (axis := screening(margin, x.scores, x.theta, goal)):
            tables = NODES * inner.cost * (1 if coupled else count_cells(z.sources))
            keys = np.r_[z.theta, z.theta + margin.size]
            inner = Tabulated(axis, keys, inner, goal.effort)
        inner = self._integral(x.scores, inner)
        sources = (*x.sources, *z.sources)
        if free.size:
            inner = Quantiles(margin, free, self._best(np.r_[x.free, x.theta], inner), goal.faces)
            inner = self._integral(
                np.array([margin.row["u", margin.names[i]] for i in free]), inner
            )
            self.top = self._sum(cells(sources), [], np.r_[x.theta, z.theta], inner)
        elif separate:
            groups = [Group(x.theta, sources)] * bool(x.theta.size)
            self.top = self._sum(cells(sources), groups, z.theta, inner)
        else:
            if z.theta.size and not coupled:
                inner = self._sum(Cells.every(z.sources), [], z.theta, inner)
            self.top = self._sum(cells(x.sources), x.groups(), _NONE, inner)
        self.cost = self.top.cost + tables

    @property
    def is_sampled(self) -> bool:
        return bool(set(self.methods) - {"quadrature", "form"})

    def _sum(self, cells: Cells, groups: list[Group], carried: Array, inner: Layer) -> Selection:
        inner = Indicator(inner, self.goal.sense) if inner.is_margin else inner
        return Selection(self.margin, cells, groups, carried, inner, self.goal)

    def _best(self, rows: Array, inner: Layer) -> Layer:
        goal = self.goal
        sign = -goal.sense if inner.is_margin else goal.sense
        if not rows.size:
            return inner
        sign_only = not self._integrals  # an integral needs the margin's value, to find its roots
        return Best(self.margin, rows, inner, sign, goal.faces, goal.effort, sign_only)

    def _integral(self, rows: Array, inner: Layer) -> Layer:
        if not rows.size:
            return inner
        method, is_outermost = self.rule.method, len(self.methods) + 1 == self._integrals
        if is_outermost and self.rule.outermost:
            method = self.rule.outermost
        elif method == "sampled" and len(rows) <= 2 - (is_outermost and bool(self.methods)):
            method = "quadrature"
        elif method == "sampled":
            method = "line" if inner.is_margin else "importance"
        if method == "form" and inner.is_step:
            raise UnsupportedError(
                "form cannot take this problem: given x, the failure probability is a step "
                "function, which has no design point; use the method auto"
            )
        self.methods.append(method)
        if method == "quadrature":
            layer = quadrature(self.margin, rows, inner, self.goal.effort)
        else:
            layer = ESTIMATORS[method](self.margin, rows, inner, self.goal.effort, self.draws)
        if not is_outermost:
            return layer
        if method == "quadrature":
            return Widening(self.margin, layer, REACHES)
        is_alone = len(self.methods) == 1 and method != "line"
        return Widening(self.margin, layer, REACHES[2 if is_alone else 1 :])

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
from optrel.methods.evidence.nested.choices import Goal, Group
from optrel.methods.evidence.nested.effort import Effort
from optrel.methods.evidence.nested.failure_intervals import Stretches, in_own_units
from optrel.methods.evidence.nested.focal_elements import Cells, Source
from optrel.methods.evidence.nested.layer import Indicator, Layer
from optrel.methods.evidence.nested.margin import Margin
from optrel.methods.evidence.nested.parts import Part
from optrel.methods.evidence.nested.quadrature import REACHES, Widening, quadrature
from optrel.methods.evidence.nested.sampling import Draws, Form, Importance, Lines, MonteCarlo
from optrel.methods.evidence.nested.selection import Selection
from optrel.methods.evidence.nested.suprema import Best, Quantiles

ESTIMATORS = {"form": Form, "line": Lines, "importance": Importance, "monte-carlo": MonteCarlo}
_NONE = np.zeros(0, int)


@dataclass(frozen=True)
class Rule:
    """How the integrals are taken.

    `method` is `quadrature`, `form` or `sampled`, which samples where quadrature would cost too
    much. `outermost` names another estimator for that one integral. Where each value of a search
    over X holds searches over Z, those and the integrals take the lower effort `inner`.
    """

    method: str
    outermost: str | None = None
    inner: Effort | None = None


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
        is_nested = is_searched and x.scores.size and z.scores.size and not free.size
        self.inner_goal = goal
        if rule.inner and is_nested and not goal.faces[x.theta].all():
            self.inner_goal = replace(goal, effort=rule.inner)

        def choose(inner: Layer) -> Layer:
            if coupled:
                return self._sum(Cells.every(z.sources), z.groups(), _NONE, inner, self.inner_goal)
            return self._best(np.r_[z.free, z.theta], inner)

        inner = choose(self._integral(z.scores, margin))
        is_inner_line = self.methods == ["quadrature"] and len(z.scores) == 1 < self._integrals
        if is_inner_line and is_searched and not z.free.size:
            direct = in_own_units(margin, z.scores[0]).symbols
            if not any(margin.keys[row] in direct for row in z.theta):
                inner = Stretches(margin, z.scores[0], self.inner_goal, choose)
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

    @property
    def is_sampled(self) -> bool:
        return bool(set(self.methods) - {"quadrature", "form"})

    def _sum(
        self,
        cells: Cells,
        groups: list[Group],
        carried: Array,
        inner: Layer,
        goal: Goal | None = None,
    ) -> Selection:
        inner = Indicator(inner, self.goal.sense) if inner.is_margin else inner
        return Selection(self.margin, cells, groups, carried, inner, goal or self.goal)

    def _best(self, rows: Array, inner: Layer) -> Layer:
        goal = self.inner_goal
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
            layer = quadrature(self.margin, rows, inner, self.inner_goal.effort)
        else:
            layer = ESTIMATORS[method](self.margin, rows, inner, self.inner_goal.effort, self.draws)
        if not is_outermost:
            return layer
        if method == "quadrature":
            return Widening(self.margin, layer, REACHES)
        is_alone = len(self.methods) == 1 and method != "line"
        return Widening(self.margin, layer, REACHES[2 if is_alone else 1 :])

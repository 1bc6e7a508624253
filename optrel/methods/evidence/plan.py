"""What one run has settled on: the split into X and Z, the integrals, and the effort."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.methods.base import Settings
from optrel.methods.evidence.checks import MOST_BY_QUADRATURE, Options
from optrel.methods.evidence.nested.choices import Goal
from optrel.methods.evidence.nested.effort import EFFORTS
from optrel.methods.evidence.nested.expectation import Nest, Rule
from optrel.methods.evidence.nested.focal_elements import Cells, count_cells
from optrel.methods.evidence.nested.margin import Margin
from optrel.methods.evidence.nested.parts import Part, model_side
from optrel.methods.evidence.nested.quadrature import REACHES
from optrel.methods.evidence.nested.sampling import Draws
from optrel.problem import resolved
from optrel.programs.run import Run

_SEARCHED_CELLS = 5_000  # the sample of joint focal sets on which points are chosen


@dataclass(frozen=True)
class Allowance:
    """Values of g for one bound: `ample` buys a finer search, `most` only a needed one."""

    ample: float
    most: float


@dataclass(frozen=True, eq=False)
class Request:
    """One nest that is wanted. g is taken as monotone where it is so within `reach` deviations."""

    low: Array
    high: Array
    sense: float
    grade: int = 1
    reach: float = REACHES[0]


class Plan:
    """Builds the nests of a run. With `given`, they bound the probability given those inputs."""

    def __init__(
        self,
        run: Run,
        settings: Settings,
        given: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.run, self.settings = run, settings
        given_options = settings.options
        self.options = given_options if isinstance(given_options, Options) else Options()
        problem, evaluator, notion = run.problem, run.evaluator, settings.independence
        self.margin = margin = Margin(
            run.transform, evaluator, settings.on_undefined == "fail", given
        )
        names = {*margin.names, *run.transform.random}
        self.is_step = not run.transform.random
        self.separate = notion.startswith("random-set") or (
            self.is_step and not resolved(problem).evidence
        )
        wants_z = "irrelevance" in notion or given is not None
        side = model_side(problem, "irrelevance") if wants_z else set()
        self.z, self.none = (Part.of(problem, margin, own) for own in (side, set()))
        self.parts = Part.of(problem, margin, names - side), self.z
        if given is not None:
            self.parts = self.z, self.none
        elif self.is_step and self.separate:  # with no integral between them, the suprema merge
            self.parts = Part.of(problem, margin, names), self.none
        outer = [s for part in self.parts[: 1 + self.separate] for s in part.sources]
        self.cells = count_cells(outer)
        self.samples_cells = self.cells > self.options.most_cells(problem) or (
            self.is_step and settings.method == "monte-carlo"
        )
        self.allowance = Allowance(2e3, 6e4)
        if evaluator.is_vectorized:
            self.allowance = Allowance(4e6, 6e7) if evaluator.is_algebraic else Allowance(3e5, 1e7)
        if self.is_step:  # with no integral to share them, values of g cost more
            self.allowance = replace(self.allowance, most=self.allowance.most / 4)
        self.seed = int(run.rng.integers(2**31))
        self.rule = self._rule()

    def box(self, alpha: float) -> tuple[Array, Array]:
        """The cut, over the rows of θ."""
        low, high = self.run.space.box(alpha)
        return np.r_[np.zeros(self.margin.first), low], np.r_[np.zeros(self.margin.first), high]

    def goal(self, request: Request) -> Goal:
        margin = self.margin
        faces = request.sense * margin.trends(request.reach)[: margin.size]
        idle = (request.low == request.high) & (np.arange(margin.size) >= margin.first)
        faces[idle | ~np.isin(np.arange(margin.size), margin.rows_in(margin.g))] = 1
        return Goal(request.low, request.high, request.sense, faces, EFFORTS[request.grade])

    def nest(
        self, request: Request, draws: Draws | None = None, cells: int = 0, rule: Rule | None = None
    ) -> Nest:
        """A nest with its own fixed sample, or with these `draws` and this many `cells`."""
        draws = draws or Draws(EFFORTS[request.grade].samples, self.seed)
        inner = 1 if self.separate else count_cells(self.parts[1].sources)
        cells = cells or max(_SEARCHED_CELLS // inner, _SEARCHED_CELLS // 5)
        drawn = partial(Cells.drawn, count=cells, seed=draws.seed)
        chosen = drawn if self.samples_cells else Cells.every
        goal = self.goal(request)
        return Nest(self.margin, self.parts, self.separate, goal, rule or self.rule, draws, chosen)

    def searching(self, request: Request) -> Nest:
        """The nest on which the outer points are chosen. Its value is taken anew afterwards."""
        is_refined = self.rule.method == "quadrature" and request.grade < len(EFFORTS) - 1
        inner = EFFORTS[max(request.grade - 1, 0)] if is_refined else None
        return self.nest(request, rule=replace(self.rule, inner=inner))

    def conditional(self, request: Request) -> Nest:
        """The nest over Z alone, for states that hold X."""
        draws = Draws(EFFORTS[request.grade].samples, self.seed)
        parts, goal = (self.z, self.none), self.goal(request)
        return Nest(self.margin, parts, self.separate, goal, self.rule, draws)

    def method(self, nest: Nest) -> str:
        """The name of what gives the nest's value."""
        others = [method for method in nest.methods if method != "quadrature"]
        if others or self.samples_cells:
            return others[-1] if others else "monte-carlo"
        return "quadrature" if nest.methods else "enumeration"

    def affordable(self, request: Request, cost: Callable[[Request], float]) -> Request:
        """The request at the user's effort, or at the highest that the allowance covers."""
        if effort := self.options.effort:
            return replace(request, grade=effort - 1)
        # The last grade that a search over a double integral takes leaves one to check it cheaply.
        is_double = sum(part.scores.size + part.free.size for part in self.parts) > 1
        for grade in (2, 1) if is_double else (3, 2, 1):
            allowed = self.allowance.ample if grade > 1 else self.allowance.most
            if cost(trial := replace(request, grade=grade)) <= allowed:
                return trial
        return replace(request, grade=0)

    def farther(self, request: Request, value: float) -> Request | None:
        """The request for a greater reach, if the value is tiny and g may turn out there."""
        reach = next((r for r in REACHES if value >= 1e4 * ndtr(-r)), REACHES[-1])
        if self.is_step or reach <= request.reach:
            return None
        wider = replace(request, reach=reach)
        return None if (self.goal(wider).faces == self.goal(request).faces).all() else wider

    def check_defined(self, value: float) -> None:
        """Fail where points at which g has no value could weigh beside the probability."""
        if self.margin.undefined is None:
            return
        (distance, state), evaluator = self.margin.undefined, self.run.evaluator
        place = evaluator.undefined_at(x := self.margin.inputs_at(state[:, None])[0])
        # In many dimensions every sample lies far out, however likely its region is.
        depth = max(distance**2 - max(len(self.run.transform.random) - 2, 0), 0) ** 0.5
        if ndtr(-depth) > max(1e-3 * value, 1e-200):
            advice = self.run.transform.truncation_advice(x).rstrip(".")
            remedy = "on_undefined='fail' counts such points as failures"
            raise BoundFailed(f"{place}; {remedy}" + f". {advice}" * bool(advice))
        self.run.log.warn(
            "The limit state is undefined in a far tail, too unlikely to change a bound."
        )

    def _rule(self) -> Rule:
        method = self.settings.method
        if method in ("quadrature", "form"):
            return Rule(method)
        count = sum(part.scores.size + part.free.size for part in self.parts)
        if count <= 2:
            return Rule("quadrature")
        if count <= MOST_BY_QUADRATURE:
            nest = self.nest(Request(*self.box(0.0), -1.0), rule=Rule("quadrature"))
            if nest.top.cost <= self.allowance.ample:
                return Rule("quadrature")
        return Rule("sampled")

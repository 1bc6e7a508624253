"""Curves that show an uncertain limit state (Fetz, section 4)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, InputError, suggest
from optrel.inputs.numbers import is_number, vector
from optrel.methods.base import Settings
from optrel.methods.evidence.envelopes import CONDITIONAL, Envelopes
from optrel.methods.evidence.nested import boxes
from optrel.methods.evidence.nested.effort import EFFORTS
from optrel.methods.evidence.nested.parts import model_side
from optrel.methods.evidence.nested.suprema import FARTHEST, Best
from optrel.methods.evidence.plan import Allowance, Plan, Request
from optrel.problem import resolved
from optrel.programs.run import Run

_MOST_PLACES = 1_000_000
_MEMBERS = 24
_SCORE_OF_95 = 1.6448536269514722


class View:
    """A run, a level, and a grid of x where one is given."""

    def __init__(self, settings: Settings, run: Run, alpha: float, x: Any) -> None:
        self.settings, self.run, self.alpha = settings, run, alpha
        self.given = None if x is None else _grid(run, x)
        self.axes = {name: v for name, v in (self.given or {}).items() if v.ndim}
        self.shape = tuple(map(len, self.axes.values()))
        if math.prod(self.shape) > _MOST_PLACES:
            raise InputError(f"the grid of x has more than {_MOST_PLACES:,} points")
        mesh = np.meshgrid(*(self.given or {}).values(), indexing="ij")
        self.places = {name: m.ravel() for name, m in zip(self.given or {}, mesh, strict=True)}

    def plan(self) -> Plan:
        ranges = {name: (v.min(), v.max()) for name, v in self.places.items()}
        plan = Plan(self.run, self.settings, None if self.given is None else ranges)
        plan.allowance = Allowance(plan.allowance.most / 3, plan.allowance.most)
        return plan

    def states(self, plan: Plan, count: int) -> Array:
        states = plan.margin.blank(count)
        for name, values in self.places.items():
            states[plan.margin.row["theta", name]] = values
        return states

    def request(self, plan: Plan, sense: float, count: int) -> Request:
        request = Request(*plan.box(self.alpha), sense, reach=FARTHEST)
        return plan.affordable(request, lambda trial: count * plan.nest(trial).top.cost)

    def probabilities(self, plan: Plan, states: Array) -> tuple[Array, Array, str]:
        nests = [plan.nest(self.request(plan, sense, states.shape[1])) for sense in (1.0, -1.0)]
        lower, upper = (nest.top(states).clip(0, 1) for nest in nests)
        plan.check_defined(float(upper.max()))
        return lower, np.maximum(lower, upper), plan.method(nests[0])

    def g(self, u: Array, theta: Array, rows: Any) -> Array:
        """The limit state, with these rows of the grid for the inputs that are given."""
        evaluator = self.run.evaluator
        x = self.run.transform.to_x(u, self.run.space.inside(theta))
        for name, values in self.places.items():
            x[..., evaluator.inputs.index(name)] = values[rows]
        values = evaluator(x)
        if np.isnan(values).any():
            raise BoundFailed(evaluator.undefined_at(x[np.isnan(values)][0]))
        return values


def _grid(run: Run, x: Any) -> dict[str, Array]:
    side = model_side(run.problem, "a view given x")
    basic = [name for name in run.evaluator.inputs if name not in side]
    if not isinstance(x, Mapping):
        raise InputError(f"x must be a dictionary with values for: {', '.join(basic)}")
    for name in x:
        if name not in basic:
            raise InputError(f"'{name}' is no basic variable.{suggest(name, basic)}")
    if missing := [n for n in basic if n not in x and n in resolved(run.problem).arguments]:
        raise InputError(f"x needs a value, or a list of them, for '{missing[0]}'")
    grid = {}
    for name, given in x.items():
        is_one = is_number(given) and not np.ndim(given)
        grid[name] = _rising(f"the values of '{name}'", [given] if is_one else given)
        grid[name] = grid[name].reshape(()) if is_one else grid[name]
    return grid


def _rising(what: str, given: Any) -> Array:
    values = np.array(vector(what, given))
    if not values.size or (np.diff(values) <= 0).any():
        raise InputError(f"{what} must be one or more numbers that rise")
    return values


def conditional_probability(view: View) -> Envelopes:
    plan = view.plan()
    lower, upper, method = view.probabilities(plan, view.states(plan, math.prod(view.shape)))
    return Envelopes(
        CONDITIONAL, view.axes, lower.reshape(view.shape), upper.reshape(view.shape), method
    )


def distribution(view: View, thresholds: Any) -> Envelopes:
    if view.axes:
        raise InputError("the distribution of g is given at one x: one number for each input")
    plan, quantity = view.plan(), "P(g ≤ threshold" + ("" if view.given is None else " | x") + ")"
    places = None if thresholds is None else _rising("the thresholds", thresholds)
    nest = plan.nest(Request(*plan.box(view.alpha), 1.0))
    is_one_choice = len(nest.top.blocks) == 1 and not nest.z.theta.size
    if not nest.methods and (plan.separate or is_one_choice):
        return _steps(view, plan, quantity, places)
    if places is None:
        run, rng = view.run, np.random.default_rng(0)
        u = rng.normal(size=(200, len(run.transform.random)))
        g = view.g(u, run.space.sample(view.alpha, len(u), rng), 0)
        room = 0.15 * np.ptp(g) or 1.0
        places = np.linspace(g.min() - room, g.max() + room, 61)
    states = view.states(plan, len(places))
    states[-1] = places
    return Envelopes(quantity, {"threshold": places}, *view.probabilities(plan, states))


def _steps(view: View, plan: Plan, quantity: str, places: Array | None) -> Envelopes:
    """Belief and plausibility at every threshold, from g's range in each joint focal set."""
    margin, rows, extremes = plan.margin, plan.parts[0].theta, []
    for sense in (1.0, -1.0):
        nest = plan.nest(view.request(plan, sense, 1))
        cells, goal = nest.top.cells, nest.goal
        states = np.repeat(view.states(plan, 1), len(cells), axis=1)
        low, high = cells.boxes(goal.low, goal.high, rows)
        states[rows], states[rows + margin.size] = low.T, high.T
        extremes.append(Best(margin, rows, margin, -sense, goal.faces, goal.effort)(states))
    plan.check_defined(1.0)
    if places is None:
        places = np.unique(extremes)
        room = 0.05 * np.ptp(places) or 1.0
        places = np.r_[places[0] - room, places, places[-1] + room]
    curves = []
    for values in extremes:
        order = np.argsort(values)
        sums = np.r_[0, np.cumsum(cells.masses[order])]
        curves.append(sums[np.searchsorted(values[order], places, side="right")] / sums[-1])
    found = Envelopes(quantity, {"threshold": places}, curves[0], curves[1], plan.method(nest))
    return replace(found, is_step=True)


def limit_states(view: View) -> Envelopes:
    run, count = view.run, math.prod(view.shape)
    side, size = model_side(run.problem, "a view given x"), len(run.transform.random)
    moves = np.array([name in side for name in (*run.transform.random, *run.space.names)])
    middle, reach = np.r_[np.zeros(size), run.space.center()], np.full(size, _SCORE_OF_95)
    cut = run.space.box(view.alpha)
    low, high = np.where(moves, np.hstack([[-reach, reach], cut]), middle)

    def g(rows: Array, points: Array) -> Array:
        return view.g(points[..., :size], points[..., size:], rows[:, None])

    ends, effort = (
        (np.tile(low, (count, 1)), np.tile(high, (count, 1))),
        EFFORTS[1 + run.evaluator.is_algebraic],
    )
    lower = boxes.minimise(g, *ends, effort).values
    upper = -boxes.minimise(lambda rows, points: -g(rows, points), *ends, effort).values
    unit = run.rng.permuted(np.tile(np.linspace(0, 1, _MEMBERS), (len(low), 1)), axis=1).T
    members = g(np.arange(count), np.tile(boxes.place(low, high, unit), (count, 1, 1))).T
    lower, upper = np.minimum(lower, members.min(axis=0)), np.maximum(upper, members.max(axis=0))
    curves = lower.reshape(view.shape), upper.reshape(view.shape)
    return Envelopes(
        "limit state g", view.axes, *curves, "search", members=members.reshape(-1, *view.shape)
    )

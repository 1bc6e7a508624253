"""The likeliest point of each separate region of an event, followed from θ to θ.

g has no slope along a discrete variable, so a search holds each at its value: the rows of θ that
it gets end with those values, and the variable's own u is idle.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.design_points.geometry import given_discrete
from optrel.estimators.design_points.nearest import HORIZON, DesignPoints
from optrel.estimators.design_points.system import System, union_index
from optrel.estimators.design_points.transformed import TransformedLimitState
from optrel.estimators.event import Event
from optrel.estimators.sampling.centres import (
    FEW,
    INSIDE,
    MATTERS,
    Centres,
    adds_to,
    beyond,
    drawn_in,
    isolated,
    scattered,
)

_MOST = 400
_KEPT = 30.0  # in β², beyond the nearest centre: so far, one may matter at another θ
_MOST_VALUES = 4  # of a discrete variable, beside its median
_CELLS = 4_000_000  # slopes that are computed at once


@dataclass
class Missed:
    """What is known of regions that were found late.

    `bounds_ago` counts from the last such find. `by_searches` counts those that showed only in
    the fresh sample at an optimum, so that the search over θ had gone without them.
    """

    bounds_ago: float = math.inf
    by_searches: int = 0

    def note(self, *, by_search: bool = False) -> None:
        self.bounds_ago, self.by_searches = 0, self.by_searches + by_search


class Regions:
    """Centres of an event's regions: the design points, and other points that samples led to.

    A centre is found to about `tolerance`, in standard deviations. `is_first_order` says whether
    the nearest one is a design point with a single tangent plane.
    """

    def __init__(self, run: Context, *, is_rough: bool = True) -> None:
        self.run, self.design_points = run, DesignPoints(run, is_rough=is_rough)
        self.limit_state = self.design_points.limit_state
        if run.transform.discrete:
            geometry = given_discrete(run.transform)
            self.limit_state = TransformedLimitState(run.evaluator, geometry, is_rough=True)
        self._system = cache(partial(System, self.limit_state))
        self.tolerance = run.effort.centre_tolerance if is_rough else 1e-4
        self._known = dict.fromkeys((1, -1), Centres.none(run.transform))  # by the event's sign
        self.clouds: list[tuple[Array, Array]] = []  # θ and failure points, that a proof showed
        # Whether the θ at hand bounds the widest or the narrowest cut, and decides safety.
        self.is_outermost = self.is_widest = self.is_cautious = True
        self.missed, self.is_first_order = Missed(), True

    def begin(self, *, is_outermost: bool, is_widest: bool, is_cautious: bool) -> None:
        self.is_outermost, self.is_widest, self.is_cautious = is_outermost, is_widest, is_cautious
        self.missed.bounds_ago += 1

    @property
    def searches_hard(self) -> bool:
        """Whether to look for new regions, where otherwise the known ones are only followed."""
        may_appear = self._system(1).may_hide_modes and bool(self.run.transform.imprecise_inputs)
        return self.is_outermost or self.missed.bounds_ago <= 1 or may_appear

    def side(self, theta: Array) -> int:
        """The sign of the event that does not hold at the origin."""
        return 1 if self.design_points.limit_state.centre(theta[None])[0] > 0 else -1

    def centres(self, event: Event, thorough: bool, calls: float = math.inf) -> Array:
        """A row for each region, the nearest first. `thorough` looks anew, at `calls` points."""
        if self.side(event.theta) != event.sign:
            return np.zeros((1, event.size))
        starts = self._known[event.sign].at(self.run.transform, event.theta)
        # An input of g may have moved a region that was far off to the front.
        if thorough or not len(starts) or self.run.transform.imprecise_inputs:
            starts += self._origins(event, starts, others=thorough or not len(starts))
        found = self._searched(event, starts)
        self.is_first_order = bool(found.is_settled[:1].any())
        if not self.is_first_order and (len(found) or thorough):
            found = self._by_slower_methods(event, found)
        found = found[found.is_settled | ~beyond(found.u, found.u[found.is_settled])]
        self._keep(event.sign, found)
        centres = found.u
        for _ in range(6 if thorough else 0):
            before, u = centres, self._scattered(event, centres, calls)
            centres = self.extended(event, centres, u[event.heights(u) <= 0])
            if not adds_to(centres, before):
                break
            self.missed.note()
        return centres

    def extended(self, event: Event, centres: Array, inside: Array) -> Array:
        """The centres, and those of the points `inside` the event that none of them explains."""
        if self.side(event.theta) != event.sign:
            return centres
        at_once, rng = self.run.effort.restarts, self.run.rng
        for _ in range(8):
            inside = _by_radius(inside[~beyond(inside, centres)])
            if not len(inside) or len(centres) >= _MOST:
                break
            # Half are the nearest, and half come from all over.
            rng.shuffle(inside[at_once // 2 :])
            starts, inside = inside[:at_once], inside[at_once:]
            found = self._searched(event, self._starts(event, starts, event.theta))
            # A search may fail at a jump, or leave the region in which it began.
            lost = starts[(starts @ np.vstack([centres, found.u]).T <= 0).all(axis=1)]
            lost = drawn_in(event, np.vstack([lost, found.u[~found.is_settled]]))
            found = found[found.is_settled] + self._starts(event, lost, event.theta)
            found = found.distinct(centres)
            if len(centres) + len(found) > FEW:
                found = found[isolated(event, found.u, centres)]
            if not len(found):
                break
            self._known[event.sign] = found + self._known[event.sign]
            centres = _by_radius(np.vstack([centres, found.u]))
            at_once = min(2 * at_once, 200)
        return centres

    def clouds_at(self, event: Event) -> list[Array]:
        """The points of each cloud that fail at this θ too."""
        transform = self.run.transform
        moved = (Centres.of(transform, u, at).at(transform, event.theta) for at, u in self.clouds)
        return [u for c in moved if event.sign > 0 and len(u := c.u[event.heights(c.u) <= 0])]

    def indices(self, thetas: Array, *, widely: bool) -> Array:
        """Φ⁻¹(p_F) to first order at each row, from the known centres, and NaN where there is none.

        If it looks `widely`, a formula's searches also start at the origin.
        """
        effort, transform, system = self.run.effort, self.run.transform, self._system(1)
        known, event = self._known[1], Event(self.run, thetas[0])
        most = effort.local_points if event.size <= 30 and widely else 4
        known = known if transform.discrete else known[known.leads_way()]
        starts = known[known.leads_mode() | (np.arange(len(known)) < most)][: 2 * most]
        origins = self._origins(event, known, others=False)
        is_wanted = ~np.isin(origins.mode, starts.mode) | (widely and effort.looks_everywhere)
        starts += origins[is_wanted]
        values, found = starts.values(transform), []
        # One step will do where calls are dear, unless an input of g moves the limit state itself.
        steps = effort.screening_steps if transform.imprecise_inputs or effort.line_step else 1
        cells = len(thetas) * len(starts) * event.size * system.width
        for part in np.array_split(thetas, min(1 + cells // _CELLS, len(thetas))):
            own, rows = (
                starts[np.tile(np.arange(len(starts)), len(part))],
                part.repeat(len(starts), 0),
            )
            held = np.hstack([rows, own.values(transform)])
            ends = system.search(own.q(transform), held, own.mode, steps, 0.05)
            logs = transform.log_mass(values, part[:, None])
            found.append(union_index(ends, logs, (values[:, None] == values).all(axis=2)))
        return np.concatenate(found)

    def look_along(self, thetas: Array, indices: Array, calls: float) -> bool:
        """Whether points that are scattered over these θ show another region.

        A mode that a black box does not name has no slope until it fails, perhaps at few θ.
        """
        known, run = self._known[1].u[: self.run.effort.local_points], self.run
        count = int(min(calls, run.budget.calls_left / 20))
        if not (self._system(1).may_hide_modes and known.any() and count):
            return False
        rows = run.rng.integers(len(thetas), size=count)
        scales = np.clip(np.nan_to_num(-indices, nan=8), 1, 12)[rows] / np.linalg.norm(known[0])
        u = scattered(run, known, count)
        kept = ~beyond(u, known)
        u, rows, scales = (u * scales[:, None])[kept], rows[kept], scales[kept]
        fails = np.flatnonzero(run.evaluator(run.transform.to_x(u, thetas[rows])) <= 0)
        fails, before = fails[np.argsort(np.linalg.norm(u[fails], axis=1) / scales[fails])], known
        for row in fails[: run.effort.restarts]:
            event = Event(run, thetas[rows[row]])
            found = self._searched(event, self._starts(event, u[[row]], event.theta))
            found = found[found.turns_from(known)]
            self._known[1], known = self._known[1] + found, np.vstack([known, found.u])
        return len(known) > len(before)

    def _searched(self, event: Event, starts: Centres) -> Centres:
        """The distinct ends that lie at the event, the nearest first."""
        transform, effort = self.run.transform, self.run.effort
        if not len(starts):
            return starts
        held = np.hstack([np.tile(event.theta, (len(starts), 1)), starts.values(transform)])
        steps = effort.centre_steps * (1 if self.tolerance > 1e-3 else 4)
        system = self._system(event.sign)
        ends = system.search(starts.q(transform), held, starts.mode, steps, self.tolerance)
        u = np.where(transform.is_discrete, starts.u, ends.q)
        is_near = np.linalg.norm(u, axis=1) < HORIZON
        is_settled = ends.converged & (ends.distance > 0) | (ends.distance < -HORIZON)
        is_kept, rest = is_near & is_settled, np.flatnonzero(is_near & ~is_settled)
        # An end that has not converged serves if it lies in the event; else its start may.
        for own in (u, starts.u):
            if rest.size:
                holds = event.heights(np.where(transform.is_discrete, 1, INSIDE) * own[rest]) <= 0
                u[rest[holds]], is_kept[rest[holds]], rest = own[rest[holds]], True, rest[~holds]
        return Centres.of(transform, u, event.theta, starts.mode, is_settled)[is_kept].distinct()

    def _by_slower_methods(self, event: Event, found: Centres) -> Centres:
        """With the design points on ridges and at kinks, and those that only rays lead to."""
        design_points, theta = self.design_points, event.theta
        has_no_value = np.isnan(design_points.limit_state.centre(theta[None])[0])
        if has_no_value or (self.run.transform.discrete and len(found)):
            return found
        if len(found):
            nearest = design_points.adopt(found.u[0], theta)
        else:
            nearest = design_points.nearest(theta)
        self.is_first_order = len(nearest.held) == 1
        points = [p for p in (nearest, *design_points.beside(nearest)) if p.radius < HORIZON]
        others = self._starts(event, np.reshape([p.q for p in points], (-1, event.size)), theta)
        is_settled = np.array([p.converged for p in points], bool)
        return (replace(others, is_settled=is_settled) + found).distinct()

    def _starts(self, event: Event, u: Array, theta: Array) -> Centres:
        """Points of the event, each with a mode that fails there."""
        transform = self.run.transform
        own = Centres.of(transform, u, theta)
        held = np.hstack([np.tile(theta, (len(u), 1)), own.values(transform)])
        mode = self._system(event.sign).failed_mode(INSIDE * u, held) if len(u) else own.mode
        return replace(own, mode=mode)

    def _origins(self, event: Event, known: Centres, others: bool) -> Centres:
        """The origin for each mode; with `others`, also at other values of a discrete variable."""
        transform, rows = self.run.transform, [np.zeros(event.size)]
        reach = math.sqrt(known.u[0] @ known.u[0] + MATTERS) if len(known) else 8.0
        scores = np.outer(np.arange(0, reach, 0.1), [1, -1]).ravel()
        for name in transform.discrete if others else ():
            family, p = transform.distributions[name], transform.parameters(name, event.theta)
            first = np.sort(np.unique(family.quantile(scores, p), return_index=True)[1])[1:]
            chosen = np.unique(np.linspace(0, len(first) - 1, _MOST_VALUES).round().astype(int))
            axis = np.eye(event.size)[transform.random.index(name)]
            rows += [axis * score for score in scores[first[chosen[: len(first)]]]]
        count = self._system(event.sign).count
        u, mode = np.repeat(rows, count, axis=0), np.tile(np.arange(count), len(rows))
        return Centres.of(transform, u, event.theta, mode).at(transform, event.theta)

    def _keep(self, sign: int, found: Centres) -> None:
        """These centres, and a few earlier ones in other directions, which may matter again."""
        squares = (found.u**2).sum(axis=1)
        found = found[found.leads_mode() | (squares < squares[:1] + _KEPT)]
        old = self._known[sign]
        old = old[old.turns_from(found.u) | ~np.isin(old.mode, found.mode)]
        self._known[sign] = found + old[: self.run.effort.local_points // 2]

    def _scattered(self, event: Event, centres: Array, calls: float) -> Array:
        """Points that no centre explains. A black box gets most of them at the cautious bound."""
        effort, size = self.run.effort, event.size
        count = effort.scattered
        if not effort.looks_everywhere:
            count = min(60 * size**2, count) // (1 if self.is_cautious else 4)
        count = int(min(count, 1e6 / size + 100, calls, self.run.budget.calls_left / 20))
        u = scattered(self.run, centres, count)
        return u[~beyond(u, centres)]


def _by_radius(points: Array) -> Array:
    return points[np.argsort((points * points).sum(axis=1), kind="stable")]

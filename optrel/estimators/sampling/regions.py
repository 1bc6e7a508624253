"""The likeliest point of each separate region of an event."""

import math
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.nearest import HORIZON, DesignPoints
from optrel.estimators.design_points.point import DesignPoint
from optrel.estimators.event import Event
from optrel.estimators.sampling.conditional import conditional_points

_MOST = 400
_FEW = 8
_MATTERS = 12.0  # in β², beyond the nearest centre: about 0.2% of its probability
_INSIDE = 1.02  # times a centre: a point that lies in its region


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
    """Centres of an event's regions: the design points, and others that samples led to.

    The others are remembered, and followed from θ to θ.
    """

    def __init__(self, run: Context, *, is_rough: bool = True) -> None:
        self.run, self.design_points = run, DesignPoints(run, is_rough=is_rough)
        none = run.space.center(), np.zeros((0, len(run.transform.random)))
        self._others = {1: none, -1: none}  # for each event: a θ, and the other centres there
        self.clouds: list[tuple[Array, Array]] = []  # θ and failure points, that a proof showed
        # Whether the θ at hand bounds the widest or the narrowest cut, and decides safety.
        self.is_outermost = self.is_cautious = True
        self.missed, self._found_none = Missed(), False

    def begin(self, *, is_outermost: bool, is_cautious: bool) -> None:
        """Go on to another bound. It is searched hard if one of the last two met a new region."""
        self.is_outermost, self.is_cautious = is_outermost, is_cautious
        self.missed.bounds_ago += 1

    @property
    def searches_hard(self) -> bool:
        """Whether a search should look hard. Between the outermost cuts, regions are followed."""
        return self.is_outermost or self.missed.bounds_ago <= 2

    def side(self, theta: Array) -> int:
        """The sign of the event that does not hold at the origin."""
        return 1 if self.design_points.limit_state.centre(theta[None])[0] > 0 else -1

    def centres(self, event: Event, thorough: bool, calls: float = math.inf) -> Array:
        """A row for each region, the nearest first. `thorough` looks anew, at `calls` points."""
        theta = event.theta
        if self.side(theta) != event.sign:
            return np.zeros((1, event.size))
        points = self._known_points(theta, thorough)
        known = np.array([p.q for p in points if p.radius < HORIZON]).reshape(-1, event.size)
        others = self._followed(event, known)
        # Only a few design points are followed, and those that fall behind are dropped.
        is_crowded = len(known) >= min(_FEW, self.run.effort.local_points)
        self._others[event.sign] = theta, np.vstack([known, others]) if is_crowded else others
        centres = _by_radius(np.vstack([known, others]))
        if self.run.transform.discrete:
            centres = self._conditioned(event, centres)
        for _ in range(6 if thorough and self.searches_hard else 0):
            before = centres
            centres = self.extended(event, centres, self._scattered(event, centres, calls))
            if not adds_to(centres, before):
                break
            self.missed.note()
        return centres

    def extended(self, event: Event, centres: Array, inside: Array) -> Array:
        """The centres, and those of the points `inside` the event that none of them explains."""
        if self.side(event.theta) != event.sign:
            return centres
        at_once = self.run.effort.restarts
        inside = _by_radius(inside)
        for _ in range(8):
            inside = inside[~beyond(inside, centres)]
            if not len(inside) or len(centres) >= _MOST:
                break
            # Half are the nearest, and half come from all over.
            rest = self.run.rng.permutation(np.arange(at_once // 2, len(inside)))
            inside = np.vstack([inside[: at_once // 2], inside[rest]])
            starts, inside = inside[:at_once], _by_radius(inside[at_once:])
            ends, converged = self._converged_from(event, starts)
            found = _distinct(ends[converged], centres)
            # A search may fail at a jump, or slide out of the region in which it began.
            astray = ~converged | ((ends * starts).sum(axis=1) < 0)
            lost = starts[astray & ~beyond(starts, np.vstack([centres, found]))]
            for point in _by_radius(_drawn_in(event, lost)):
                if not beyond(point[None], np.vstack([centres, found]))[0]:
                    found = np.vstack([found, point])
            found = found[np.linalg.norm(found, axis=1) < HORIZON]
            if len(centres) + len(found) > _FEW:
                found = _isolated(event, found, centres)
            if not len(found):
                break
            self._others[event.sign] = event.theta, np.vstack([self._moved(event), found])
            centres = _by_radius(np.vstack([centres, found]))
            at_once = min(2 * at_once, 200)
        return centres

    def forget_beyond(self, event: Event, radius: float) -> None:
        others = self._moved(event)
        self._others[event.sign] = event.theta, others[np.linalg.norm(others, axis=1) <= radius]

    def _conditioned(self, event: Event, centres: Array) -> Array:
        """The centres, and those behind the steps of the discrete variables."""
        limit_state = self.design_points.limit_state
        modes = limit_state.modes(event.sign)
        if not self.run.effort.scans_densely and any(len(mode) > 1 for mode in modes):
            modes = [
                (limit_state.balanced(event.sign),)
            ]  # a search at each corner costs many calls
        reach = math.sqrt(centres[0] @ centres[0] + _MATTERS) if len(centres) else HORIZON
        found = conditional_points(event, modes, reach)
        return _by_radius(np.vstack([centres, _distinct(found, centres)]))

    def clouds_at(self, event: Event) -> list[Array]:
        """The points of each cloud that fail at this θ too."""
        moved = [self._carried(*cloud, event) for cloud in self.clouds if event.sign > 0]
        return [own for u in moved if len(own := u[event.heights(u) <= 0])]

    def _moved(self, event: Event) -> Array:
        return self._carried(*self._others[event.sign], event)

    def _carried(self, theta: Array, u: Array, event: Event) -> Array:
        """Points of one θ at the event's. They keep their x, and so stay in the event."""
        transform = self.run.transform
        if not len(u) or transform.discrete or np.array_equal(theta, event.theta):
            return u
        moved = transform.to_u(transform.to_x(u, theta), event.theta)
        return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, u)

    def _followed(self, event: Event, known: Array) -> Array:
        """Where HL-RF takes the other centres. One at a jump stays, since HL-RF would leave it."""
        if not len(others := self._moved(event)):
            return others
        ends, converged = self._converged_from(event, others)
        found = _distinct(ends[converged], known)
        left = others[~beyond(others, np.vstack([known, found]))]
        left = left[event.heights(_INSIDE * left) <= 0]
        return np.vstack([found, _distinct(left, found)])

    def _known_points(self, theta: Array, thorough: bool) -> list[DesignPoint]:
        """A scan that finds nothing is slow, so after one only a thorough search scans again."""
        if np.isnan(self.design_points.limit_state.centre(theta[None])[0]):
            return []  # the samples will tell how much that matters
        if thorough:
            points = self.design_points.all(theta)
        elif self._found_none:
            return []
        else:
            nearest = self.design_points.nearest(theta)
            points = [nearest, *self.design_points.beside(nearest)]
        self._found_none = points[0].radius == math.inf
        return points

    def _scattered(self, event: Event, centres: Array, calls: float) -> Array:
        """Points of the event, from shells around the known radius and from widened inputs."""
        effort, rng, size = self.run.effort, self.run.rng, event.size
        count = effort.scattered
        if not effort.looks_everywhere:
            count = min(40 * size**2, count) if self.is_cautious else 60 + 10 * min(size, 60)
        count = int(min(count, 1e6 / size + 100, calls, self.run.budget.calls_left / 20))
        radius = float(np.linalg.norm(centres[0])) if len(centres) else 8.0
        u = rng.standard_normal((count, size))
        shells = rng.uniform(0.9 * radius if len(centres) else 1.0, radius + 2.5, count)
        widest = max(1.5, radius / (1.2 if effort.scans_densely else 1.8))
        scales = widest ** np.sqrt(rng.random(count))
        on_shell = rng.random(count) < (0.7 if size <= 5 else 0.25)
        u *= np.where(on_shell, shells / np.linalg.norm(u, axis=1), scales)[:, None]
        u = u[~beyond(u, centres)]
        return u[event.heights(u) <= 0]

    def _converged_from(self, event: Event, starts: Array) -> tuple[Array, Array]:
        thetas = np.repeat(event.theta[None], len(starts), axis=0)
        iterates = hlrf(self.design_points.limit_state.balanced(event.sign), starts, thetas)
        return iterates.q, iterates.converged


def _by_radius(points: Array) -> Array:
    return points[np.argsort((points * points).sum(axis=1), kind="stable")]


def beyond(points: Array, centres: Array) -> Array:
    """Which points lie past the tangent plane of some centre, or just short of it."""
    radii = np.linalg.norm(centres, axis=1)
    return (points @ centres.T >= radii * (radii - 0.3)).any(axis=1)


def adds_to(centres: Array, known: Array) -> bool:
    """Whether one of the centres, the nearest first, is new and near enough to matter."""
    squares = (centres * centres).sum(axis=1)
    return bool((~beyond(centres, known) & (squares < squares[:1] + _MATTERS)).any())


def _distinct(points: Array, known: Array) -> Array:
    """The points that are not within half a deviation of a known one, or of each other."""
    kept = known
    for point in _by_radius(points):
        if not (((kept - point) ** 2).sum(axis=1) < 0.25).any():
            kept = np.vstack([kept, point])
    return kept[len(known) :]


def _isolated(event: Event, points: Array, known: Array) -> Array:
    """The points that no ridge of the event joins to a centre before them.

    Around a sphere every point is a design point, and one wide Gaussian serves better than all.
    """
    every = np.vstack([known, points])
    radii = np.linalg.norm(every, axis=1, keepdims=True)
    directions = every / np.maximum(radii, 1e-12)
    rows = np.arange(max(len(known), 1), len(every))
    gaps = np.abs(radii[rows] - radii.T) + 0.1 * (1 - directions[rows] @ directions.T)
    mates = np.argmin(np.where(np.arange(len(every)) < rows[:, None], gaps, np.inf), axis=1)
    middles = directions[rows] + directions[mates]
    middles /= np.maximum(np.linalg.norm(middles, axis=1, keepdims=True), 1e-12)
    joined = event.heights(middles * (0.5 * (radii[rows] + radii[mates]) + 0.1)) <= 0
    return np.delete(every, rows[joined], axis=0)[len(known) :]


def _drawn_in(event: Event, points: Array) -> Array:
    """The points moved towards the origin inside the event, by asking only where it holds."""
    rng, points = event.run.rng, points[: event.run.effort.restarts // 2].copy()
    if not len(points):
        return points
    tries = max(1, event.run.effort.restarts // 3)
    rows = np.arange(len(points))
    for _ in range(30 + min(event.size, 30)):
        shape = (len(points), tries, event.size)
        chosen = rng.random(shape) < rng.random((*shape[:2], 1))
        shrink = np.minimum(1.5 * rng.random((*shape[:2], 1)) ** 2, 1.0)
        trials = points[:, None] * (1 - chosen * shrink)
        trials += rng.standard_normal(shape) * (shrink < 0.3) * shrink / np.sqrt(event.size)
        holds = event.heights(trials.reshape(-1, event.size)).reshape(shape[:2]) <= 0
        squares = np.where(holds, (trials * trials).sum(axis=2), np.inf)
        best = squares.argmin(axis=1)
        nearer = squares[rows, best] < (points * points).sum(axis=1)
        points[nearer] = trials[rows, best][nearer]
    return points

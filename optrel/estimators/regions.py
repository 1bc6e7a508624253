"""The likeliest point of each separate region of an event."""

import math

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.descent import descend
from optrel.estimators.design_point import DesignPoint
from optrel.estimators.event import Event
from optrel.estimators.finder import HORIZON, Finder
from optrel.inputs.transform import standard_log_density

_MOST = 400
_FEW = 8


class Regions:
    """Centres of an event's regions: the design points, and others that samples led to.

    The others are remembered, and followed from θ to θ.
    """

    def __init__(self, run: Context) -> None:
        self.run, self.finder = run, Finder(run)
        self._none = np.zeros((0, len(run.transform.random)))
        self._others = {1: self._none, -1: self._none}
        self.is_crucial = True  # whether the θ at hand is the first, or bounds the widest cut
        self.has_surprised = self._is_barren = False

    @property
    def is_wary(self) -> bool:
        """Whether a search should look hard. On a scalar black box, not every one does."""
        return self.run.evaluator.is_vectorized or self.is_crucial or self.has_surprised

    def side(self, theta: Array) -> int:
        """The sign of the event that does not hold at the origin."""
        return 1 if self.finder.landscape.centre(theta[None])[0] > 0 else -1

    def centres(self, event: Event, thorough: bool, calls: float = math.inf) -> Array:
        """A row for each region, the nearest first. `thorough` looks anew, at `calls` points."""
        theta, finder = event.theta, self.finder
        if self.side(theta) != event.sign:
            return np.zeros((1, event.size))
        points = self._design_points(theta, thorough)
        known = np.array([p.q for p in points if p.radius < HORIZON]).reshape(-1, event.size)
        if len(others := self._others[event.sign]):
            followed, converged = self._descended(event, others)
            others = _distinct(np.where(converged[:, None], followed, others), known)
        # The finder follows only a few points, and drops those that fall behind.
        is_crowded = len(known) >= (_FEW if finder.is_lavish else 4)
        self._others[event.sign] = np.vstack([known, others]) if is_crowded else others
        centres = _by_radius(np.vstack([known, others]))
        for _ in range(6 if thorough else 0):
            before = len(centres)
            centres = self.extended(event, centres, self._scattered(event, centres, calls))
            if len(centres) == before:
                break
            self.has_surprised = True
        return centres

    def extended(self, event: Event, centres: Array, inside: Array) -> Array:
        """The centres, and those of the points `inside` the event that none of them explains."""
        if self.side(event.theta) != event.sign:
            return centres
        at_once = 24 if self.run.evaluator.is_vectorized else 4
        inside = _by_radius(inside)
        for _ in range(8):
            inside = inside[~beyond(inside, centres)]
            if not len(inside) or len(centres) >= _MOST:
                break
            # Half are the nearest, and half come from all over.
            rest = self.run.rng.permutation(np.arange(at_once // 2, len(inside)))
            inside = np.vstack([inside[: at_once // 2], inside[rest]])
            starts, inside = inside[:at_once], _by_radius(inside[at_once:])
            ends, converged = self._descended(event, starts)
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
            self._others[event.sign] = np.vstack([self._others[event.sign], found])
            centres = _by_radius(np.vstack([centres, found]))
            at_once = min(2 * at_once, 200)
        return centres

    def first_order_slopes(self, event: Event) -> Array | None:
        """The derivatives in θ of log Σ Φ(−radius) over the centres. It may hold NaN."""
        theta, finder = event.theta, self.finder
        points, side = self._design_points(theta, False), self.side(theta)
        known = [(p.radius, p.gradient()) for p in points if p.radius < HORIZON]
        radii = [radius for radius, gradient in known if gradient is not None]
        moves = [event.sign * gradient for _, gradient in known if gradient is not None]
        if side == event.sign and len(others := self._others[event.sign]):
            q, converged = self._descended(event, others)
            q = _distinct(q[converged], np.array([p.q for p in points]).reshape(-1, event.size))
            whole, thetas = finder.landscape.whole(event.sign), np.tile(theta, (len(q), 1))
            if len(q):
                steepness = np.linalg.norm(whole.slopes(q, thetas), axis=1, keepdims=True)
                moves += list(whole.theta_slopes(q, thetas) / steepness)
                radii += np.linalg.norm(q, axis=1).tolist()
        if not moves:
            return None
        signed = np.array(radii) * side * event.sign
        logs = standard_log_density(signed[:, None]) - np.logaddexp.reduce(log_ndtr(-signed))
        return -np.exp(logs) @ np.array(moves)

    def forget_beyond(self, event: Event, radius: float) -> None:
        others = self._others[event.sign]
        self._others[event.sign] = others[np.linalg.norm(others, axis=1) <= radius]

    def _design_points(self, theta: Array, thorough: bool) -> list[DesignPoint]:
        """A scan that finds nothing is slow, so after one only a thorough search scans again."""
        if np.isnan(self.finder.landscape.centre(theta[None])[0]):
            return []  # the samples will tell how much that matters
        if thorough:
            points = self.finder.all(theta)
        elif self._is_barren:
            return []
        else:
            nearest = self.finder.nearest(theta)
            points = [nearest, *self.finder.beside(nearest)]
        self._is_barren = points[0].radius == math.inf
        return points

    def _scattered(self, event: Event, centres: Array, calls: float) -> Array:
        """Points of the event, from shells around the known radius and from widened inputs."""
        evaluator, rng, size = self.run.evaluator, self.run.rng, event.size
        count = min(40 * size**2, 1500) if self.is_wary else 60 + 4 * min(size, 60)
        count = 3000 if evaluator.is_vectorized else count
        count = int(min(count, 1e6 / size + 100, calls, self.run.budget.calls_left / 20))
        radius = float(np.linalg.norm(centres[0])) if len(centres) else 8.0
        u = rng.standard_normal((count, size))
        shells = rng.uniform(0.9 * radius if len(centres) else 1.0, radius + 2.5, count)
        widest = max(1.5, radius / (1.2 if evaluator.is_cheap else 1.8))
        scales = widest ** np.sqrt(rng.random(count))
        on_shell = rng.random(count) < (0.7 if size <= 5 else 0.25)
        u *= np.where(on_shell, shells / np.linalg.norm(u, axis=1), scales)[:, None]
        u = u[~beyond(u, centres)]
        return u[event.heights(u) <= 0]

    def _descended(self, event: Event, starts: Array) -> tuple[Array, Array]:
        thetas = np.repeat(event.theta[None], len(starts), axis=0)
        descent = descend(self.finder.landscape.whole(event.sign), starts, thetas)
        return descent.q, descent.converged


def _by_radius(points: Array) -> Array:
    return points[np.argsort((points * points).sum(axis=1), kind="stable")]


def beyond(points: Array, centres: Array) -> Array:
    """Which points lie past the tangent plane of some centre, or just short of it."""
    radii = np.linalg.norm(centres, axis=1)
    return (points @ centres.T >= radii * (radii - 0.3)).any(axis=1)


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
    ways = every / np.maximum(radii, 1e-12)
    rows = np.arange(max(len(known), 1), len(every))
    gaps = np.abs(radii[rows] - radii.T) + 0.1 * (1 - ways[rows] @ ways.T)
    mates = np.argmin(np.where(np.arange(len(every)) < rows[:, None], gaps, np.inf), axis=1)
    middles = ways[rows] + ways[mates]
    middles /= np.maximum(np.linalg.norm(middles, axis=1, keepdims=True), 1e-12)
    joined = event.heights(middles * (0.5 * (radii[rows] + radii[mates]) + 0.1)) <= 0
    return np.delete(every, rows[joined], axis=0)[len(known) :]


def _drawn_in(event: Event, points: Array) -> Array:
    """The points moved towards the origin inside the event, by asking only where it holds."""
    rng, points = event.run.rng, points[: 12 if event.run.evaluator.is_vectorized else 2].copy()
    if not len(points):
        return points
    tries = 8 if event.run.evaluator.is_vectorized else 1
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

"""Points that stand for the regions of an event, and the tests of which are alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.event import Event
from optrel.inputs.transform import Transform

FEW = 8  # centres, past which a new one has to stand apart from the others
MATTERS = 12.0  # in β², beyond the nearest centre: about 0.2% of its probability
INSIDE = 1.02  # times a centre: a point that lies in its region
_SAME_WAY = 0.95  # the cosine from which two centres count as one that has moved


@dataclass(frozen=True)
class Centres:
    """A row for each: u, the inputs x, its mode, and whether a search `is_settled` on it."""

    u: Array
    x: Array
    mode: Array
    is_settled: Array

    @staticmethod
    def of(
        transform: Transform, u: Array, theta: Array, mode: Any = 0, is_settled: Any = False
    ) -> Centres:
        zeros = np.zeros(len(u), int)
        return Centres(u, transform.to_x(u, theta), zeros + mode, zeros + is_settled > 0)

    @staticmethod
    def none(transform: Transform) -> Centres:
        u, x = (np.zeros((0, len(names))) for names in (transform.random, transform.inputs))
        return Centres(u, x, np.zeros(0, int), np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Any) -> Centres:
        return Centres(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Centres) -> Centres:
        return Centres(
            *map(np.concatenate, zip(*(vars(c).values() for c in (self, other)), strict=True))
        )

    def values(self, transform: Transform) -> Array:
        """Those of the discrete variables."""
        return self.x[:, np.flatnonzero(transform.is_discrete)]

    def q(self, transform: Transform) -> Array:
        """u, with zero for the discrete variables."""
        return np.where(transform.is_discrete, 0.0, self.u)

    def at(self, transform: Transform, theta: Array) -> Centres:
        """At another θ. They keep their x, and so stay on the limit state, unless θ enters g."""
        u = transform.to_u(self.x, theta)
        is_kept = np.isfinite(u).all(1, keepdims=True) & self.q(transform).any(1, keepdims=True)
        u = np.where(is_kept | (transform.is_discrete & np.isfinite(u)), u, self.u)
        return Centres(u, self.x, self.mode, self.is_settled)

    def distinct(self, known: Array | None = None) -> Centres:
        """The nearest first, without those within half a deviation of another of their mode.

        Nor do they lie that near a `known` point.
        """
        squares = (self.u**2).sum(axis=1)
        own = self[np.argsort(squares * np.where(self.is_settled, 1, 1.02), kind="stable")]
        is_alike = (_gaps(own.u, own.u) < 0.25) & (own.mode[:, None] == own.mode)
        is_new = ~np.tril(is_alike, -1).any(axis=1)
        return own[is_new if known is None else is_new & (_gaps(own.u, known) >= 0.25).all(axis=1)]

    def leads_mode(self) -> Array:
        """Which are the first of their mode."""
        return ~np.tril(self.mode[:, None] == self.mode, -1).any(axis=1)

    def leads_way(self) -> Array:
        """Which are the first of their mode that lie in about their direction."""
        lengths = np.linalg.norm(self.u, axis=1)
        is_alike = self.u @ self.u.T > _SAME_WAY * np.outer(lengths, lengths)
        return ~np.tril(is_alike & (self.mode[:, None] == self.mode), -1).any(axis=1)

    def turns_from(self, others: Array) -> Array:
        """Which lie in another direction than each of these points."""
        lengths = np.outer(np.linalg.norm(self.u, axis=1), np.linalg.norm(others, axis=1))
        return (self.u @ others.T < _SAME_WAY * lengths).all(axis=1)


def _gaps(a: Array, b: Array) -> Array:
    return (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T


def beyond(points: Array, centres: Array) -> Array:
    """Which points lie past the tangent plane of some centre, or just short of it."""
    radii = np.linalg.norm(centres, axis=1)
    return (points @ centres.T >= radii * (radii - 0.3)).any(axis=1)


def adds_to(centres: Array, known: Array) -> bool:
    """Whether one of the centres, the nearest first, is new and near enough to matter."""
    squares = (centres * centres).sum(axis=1)
    return bool((~beyond(centres, known) & (squares < squares[:1] + MATTERS)).any())


def scattered(run: Context, centres: Array, count: int) -> Array:
    """Points at which a further region may show: on shells, spread widely, and beside the centres.

    The last lie before a centre's tangent plane and far along it, since modes share their loads.
    """
    rng, size = run.rng, centres.shape[1]
    radius = float(np.linalg.norm(centres[0])) if len(centres) else 8.0
    u, kind = rng.standard_normal((count, size)), rng.random(count)
    shells = rng.uniform(0.9 * radius if len(centres) else 1.0, radius + 2.5, count)
    scales = (
        max(1.5, radius / (1.2 if run.effort.scans_densely else 1.8)) ** rng.random(count) ** 0.5
    )
    u *= np.where(kind < (0.4 if size <= 5 else 0.15), shells / np.linalg.norm(u, axis=1), scales)[
        :, None
    ]
    if size > 1 and len(centres) and radius:
        rows = np.flatnonzero(kind > 0.55)
        ways = centres[rng.integers(min(len(centres), FEW), size=len(rows))]
        ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        across = u[rows] - ways * (u[rows] * ways).sum(axis=1, keepdims=True)
        across *= rng.uniform(0.3, 1.3, (len(rows), 1)) / np.linalg.norm(across, axis=1)[:, None]
        u[rows] = radius * across + ways * (radius - 0.3) * rng.random((len(rows), 1)) ** 0.4
    return u


def isolated(event: Event, points: Array, known: Array) -> Array:
    """Which of the points no ridge of the event joins to a centre before them.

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
    return ~np.isin(np.arange(len(known), len(every)), rows[joined])


def drawn_in(event: Event, points: Array) -> Array:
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

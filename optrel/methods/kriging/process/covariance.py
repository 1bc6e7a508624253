"""The prior covariance of the Gaussian process.

It is a sum of parts, whose sizes the data decide: powers of each input alone, a full quadratic,
a smooth stationary part (squared exponential) and a rough one (Matérn 3/2), which takes the kinks.
One relevance for each input scales it in all the parts.
"""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array

DEGREE = 4
CONSTANT, QUADRATIC, SMOOTH, ROUGH = 0, DEGREE + 1, DEGREE + 2, DEGREE + 3
PARTS = DEGREE + 4
_BLOCK = 30_000  # entries that stay in the processor's cache


@dataclass(frozen=True)
class Slopes:
    """The derivatives of Σ W∘K in the logarithms of a Covariance's numbers, and in the points."""

    variances: Array
    relevance: Array
    roughness: float
    points: Array


@dataclass(frozen=True)
class Covariance:
    """`variances` has one entry for each part. `roughness` scales distances in the rough one."""

    variances: Array
    relevance: Array
    roughness: float

    def between(self, a: Array, b: Array) -> Array:
        s, t = a * self.relevance, b * self.relevance
        polynomial = self._features(a) @ self._features(b).T
        return polynomial + self.variances[QUADRATIC] * (s @ t.T) ** 2 + self._stationary(s, t)

    def at(self, a: Array) -> Array:
        """The variance at each row."""
        v, lengths = self.variances, ((a * self.relevance) ** 2).sum(axis=1)
        polynomial = (self._features(a) ** 2).sum(axis=1) + v[QUADRATIC] * lengths**2
        return polynomial + v[SMOOTH] + v[ROUGH]

    def times(self, a: Array, b: Array, weights: Array) -> Array:
        """`between(a, b) @ weights`, at a fraction of the cost."""
        s, t = a * self.relevance, b * self.relevance
        form = self.variances[QUADRATIC] * (t.T * weights) @ t
        out = self._features(a) @ (weights @ self._features(b)) + ((s @ form) * s).sum(axis=1)
        for rows in blocks(len(a), len(b)):
            out[rows] += self._stationary(s[rows], t) @ weights
        return out

    def slopes(self, z: Array, w: Array) -> Slopes:
        """For the symmetric matrix of weights `w`, and K = `between(z, z)`."""
        v, s = self.variances, z * self.relevance
        sizes, relevance, points = np.empty(PARTS), np.zeros(z.shape[1]), np.zeros(z.shape)
        sizes[CONSTANT], lower = w.sum(), np.ones(z.shape)
        for degree in range(1, DEGREE + 1):
            pulled = w @ (lower * s) * self.relevance
            each = (lower * z * pulled).sum(axis=0)
            sizes[degree] = each.sum()
            relevance += 2 * v[degree] * each
            points += 2 * v[degree] * degree * lower * pulled
            lower = lower * z
        inner, squares = s @ s.T, squared_distances(s, s)
        r = self.roughness * np.sqrt(squares)
        smooth, decay = w * np.exp(-squares), w * np.exp(-r)
        sizes[QUADRATIC:] = (w * inner**2).sum(), smooth.sum(), (decay * (1 + r)).sum()
        in_squares = -v[SMOOTH] * smooth - 0.5 * v[ROUGH] * self.roughness**2 * decay
        in_s = 4 * (in_squares.sum(axis=1)[:, None] * s - in_squares @ s)
        in_s += 4 * v[QUADRATIC] * (w * inner) @ s
        return Slopes(
            v * sizes,
            relevance + (in_s * s).sum(axis=0),
            -v[ROUGH] * float((decay * r**2).sum()),
            points + in_s * self.relevance,
        )

    def _features(self, z: Array) -> Array:
        sizes, term = np.sqrt(self.variances), z * self.relevance
        columns = [np.full((len(z), 1), sizes[CONSTANT])]
        for degree in range(1, DEGREE + 1):
            columns.append(sizes[degree] * term)
            term = term * z
        return np.hstack(columns)

    def _stationary(self, s: Array, t: Array) -> Array:
        squares = squared_distances(s, t)
        r = np.sqrt(squares)
        r *= -self.roughness
        out = np.exp(r)
        out *= np.subtract(1, r, out=r)
        out *= self.variances[ROUGH]
        np.exp(np.negative(squares, out=squares), out=squares)
        squares *= self.variances[SMOOTH]
        out += squares
        return out


def squared_distances(a: Array, b: Array) -> Array:
    squares = a @ (-2 * b.T)
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


def blocks(rows: int, columns: int) -> list[slice]:
    step = max(64, _BLOCK // columns)
    return [slice(first, first + step) for first in range(0, rows, step)]

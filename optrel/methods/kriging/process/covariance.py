"""The prior covariance of the Gaussian process.

It is a sum of parts, whose sizes the data decide: powers of each input alone, a full quadratic,
and two stationary parts. The smooth one is rational quadratic. The rough one, which takes the
kinks, is the like mixture of Matérn 3/2 over its length. Each of the two has its own lengths, so
that a narrow peak along one input leaves the rest smooth.
"""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array

DEGREE = 4
QUADRATIC, SMOOTH, ROUGH = DEGREE + 1, DEGREE + 2, DEGREE + 3
PARTS = DEGREE + 4
_BLOCK = 16_000  # entries that stay in the processor's cache


@dataclass(frozen=True)
class Covariance:
    """`variances` has one entry for each part, the constant first.

    `relevance` has a row of inverse lengths for the polynomials, and one for each stationary part.
    The rough part also varies along `ridge`, since two failure modes meet in an oblique kink.
    """

    variances: Array
    relevance: Array
    ridge: Array

    def features(self, z: Array) -> list[Array]:
        """The powers, and the coordinates of the quadratic, the smooth and the rough part."""
        (s, smooth, rough), sizes = z * self.relevance[:, None], np.sqrt(self.variances)
        powers, term = [np.full((len(z), 1), sizes[0])], s
        for degree in range(1, DEGREE + 1):
            powers.append(sizes[degree] * term)
            term = term * z
        rough = np.concatenate([rough, z @ self.ridge[:, None]], axis=1)
        return [np.concatenate(powers, axis=1), s * sizes[QUADRATIC] ** 0.5, smooth, rough]

    def between(self, a: list[Array], b: list[Array]) -> Array:
        """Of two sets of points, by their features."""
        out = self.stationary(a, b)
        out += a[0] @ b[0].T
        out += np.square(a[1] @ b[1].T)
        return out

    def at(self, a: list[Array]) -> Array:
        """The variance at each point."""
        powers, lengths = (np.einsum("ij,ij->i", own, own) for own in a[:2])
        return powers + lengths**2 + self.variances[SMOOTH:].sum()

    def stationary(self, a: list[Array], b: list[Array]) -> Array:
        """(1 + r²)⁻⁴ and (1 + 4r) / (1 + r)⁴, in place, since most of a run's time goes here."""
        out, r = squared_distances(a[2], b[2]), squared_distances(a[3], b[3])
        out += 1
        np.divide(self.variances[SMOOTH], np.square(np.square(out, out), out), out)
        below = np.sqrt(r, r) + 1
        r += 0.25
        r *= 4 * self.variances[ROUGH]
        r /= np.square(np.square(below, below), below)
        out += r
        return out

    def slopes(self, z: Array, w: Array) -> tuple["Covariance", Array]:
        """The derivatives of Σ W∘K, for symmetric weights W and the covariance K among the z.

        They are in the logarithms of `variances` and `relevance`, in `ridge`, and in z.
        """
        v, (_, s, *stationary) = self.variances, self.features(z)
        sizes, relevance = np.empty(PARTS), np.zeros(self.relevance.shape)
        sizes[0], lower, points = v[0] * w.sum(), self.relevance[0], np.zeros(z.shape)
        for degree in range(1, DEGREE + 1):
            pulled = v[degree] * lower * (w @ (lower * z))
            lower, each = lower * z, (z * pulled).sum(axis=0)
            sizes[degree] = each.sum()
            relevance[0] += 2 * each
            points += 2 * degree * pulled
        in_s = 4 * (w * (s @ s.T)) @ s
        relevance[0] += (each := (in_s * s).sum(axis=0))
        sizes[QUADRATIC] = each.sum() / 4
        points += in_s * self.relevance[0] * v[QUADRATIC] ** 0.25
        for k, t in enumerate(stationary):
            r = squared_distances(t, t)
            inverse = 1 / (1 + (np.sqrt(r, r) if k else r))
            weighted = w * np.square(np.square(inverse))
            sizes[SMOOTH + k] = v[SMOOTH + k] * (weighted.sum() + 4 * k * np.vdot(weighted, r))
            weighted *= inverse  # with the factor below, the slope in the squared distance
            in_t = (weighted.sum(axis=1)[:, None] * t - weighted @ t) * v[SMOOTH + k]
            in_t *= -24 if k else -16
            relevance[1 + k] = (in_t * t).sum(axis=0)[: z.shape[1]]
            points += in_t[:, : z.shape[1]] * self.relevance[1 + k]
        points += in_t[:, -1:] * self.ridge
        return Covariance(sizes, relevance, in_t[:, -1] @ z), points


def squared_distances(a: Array, b: Array) -> Array:
    """By one product of matrices."""
    left, right = np.ones((len(a), a.shape[1] + 2)), np.ones((a.shape[1] + 2, len(b)))
    left[:, 2:], left[:, 0] = a, np.einsum("ij,ij->i", a, a)
    right[2:], right[1] = -2 * b.T, np.einsum("ij,ij->i", b, b)
    squares = left @ right
    return np.abs(squares, squares)


def blocks(rows: int, columns: int) -> list[slice]:
    step = max(128, _BLOCK // columns)
    return [slice(first, first + step) for first in range(0, rows, step)]

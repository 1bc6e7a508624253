"""g as the least or the greatest of a few smooth pieces, each a Gaussian process of its own.

That is the form of a series or a parallel system, whose kinks one process learns only slowly.
"""

import math

import numpy as np

from optrel.arrays import Array
from optrel.surrogates.adaptive.likelihood import Likelihood
from optrel.surrogates.adaptive.partition import Partition
from optrel.surrogates.adaptive.process import Process
from optrel.surrogates.adaptive.warps import Scaling

_FEWEST = 3  # points in a piece
_REACH = 2.5  # deviations within which a piece may still be the one that counts


class Pieces:
    """Offers what a Process does, in the units of `whole`: the one process of all the points.

    `cost` is its negative log posterior, to be compared with that of the whole.
    """

    whole: Process
    cost: float

    def __init__(self, guess: Partition, scaling: Scaling) -> None:
        self._sign, self._labels = guess.sign, guess.labels
        self._likelihoods = [Likelihood(scaling) for _ in range(guess.labels.max() + 1)]
        self._processes: list[Process] = []

    def fit(self, whole: Process, x: Array, g: Array) -> None:
        """Give each point to the piece that best foresees its value, and fit the pieces."""
        self.whole, self.prior = whole, whole.prior
        labels = self._assigned(x, g) if self._processes else self._labels
        for _ in range(4):
            kept = np.flatnonzero(np.bincount(labels) >= _FEWEST)
            self._likelihoods = [self._likelihoods[k] for k in kept]
            self._labels = np.where(np.isin(labels, kept), np.searchsorted(kept, labels), -1)
            self._processes = [
                Process(likelihood.fit(x[own], g[own]), x[own], g[own])
                for k, likelihood in enumerate(self._likelihoods)
                for own in [self._labels == k]
            ]
            if np.array_equal(labels := self._assigned(x, g), self._labels):
                break
        self.cost = sum(likelihood.last_cost + 5 for likelihood in self._likelihoods)
        # The pieces must also explain the values together, which their own fits do not test.
        mean, deviation = self.predict(x)
        self.cost += 3 * float(np.log1p(((mean - self.prior.y(g)) / deviation) ** 2 / 9).sum())
        self.cost += 0.5 * len(g) * math.log(len(kept)) if len(kept) > 1 else math.inf

    def mean(self, x: Array) -> Array:
        least = np.min([self._sign * p.prior.g(p.mean(x)) for p in self._processes], axis=0)
        return self.prior.y(self._sign * least)

    def predict(self, x: Array) -> tuple[Array, Array]:
        means, deviations = self._each(x)
        counting, columns = means.argmin(axis=0), np.arange(len(x))
        mean, own = means[counting, columns], deviations[counting, columns]
        # A piece does not know that it lies beyond the others' points. The whole sees those too.
        rival = (mean - (means - _REACH * deviations).min(axis=0)) / _REACH
        if (rows := rival > 1.001 * own).any():
            own[rows] = np.maximum(
                own[rows], np.minimum(rival[rows], self.whole.predict(x[rows])[1])
            )
        return self._sign * mean, own

    def covariance(self, x: Array) -> Array:
        means, deviations = self._each(x)
        labels = (means - _REACH * deviations).argmin(axis=0)
        matrix = np.zeros((len(x), len(x)))
        for k, process in enumerate(self._processes):
            matrix[np.ix_(labels == k, labels == k)] = process.covariance(x[labels == k])
        factors = self.predict(x)[1] / np.sqrt(np.diag(matrix))
        return matrix * np.outer(factors, factors)

    def _each(self, x: Array) -> tuple[Array, Array]:
        """Each piece's mean times the sign, and its deviation, in the units of the whole."""
        ends = np.empty((3, len(self._processes), len(x)))
        for k, process in enumerate(self._processes):
            mean, deviation = process.predict(x)
            ends[:, k] = self.prior.y(process.prior.g(mean + np.outer([-1, 0, 1], deviation)))
        return self._sign * ends[1], (ends[2] - ends[0]) / 2 + 1e-12

    def _assigned(self, x: Array, g: Array) -> Array:
        costs = []
        for k, process in enumerate(self._processes):
            mean, deviation = process.predict(x)
            own, prior = np.flatnonzero(self._labels == k), process.prior
            misses = prior.y(g) - mean
            misses[own], deviation[own] = process.left_out()
            spread = np.log(deviation * prior.unit) - prior.squeeze.log_slope(g)
            costs.append(spread + 3 * np.log1p((misses / deviation) ** 2 / 5))
        return np.argmin(costs, axis=0)

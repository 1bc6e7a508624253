"""g as the least or the greatest of a few smooth pieces, each a Gaussian process of its own.

That is the form of a series or a parallel system, whose kinks one process learns only slowly.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array
from optrel.methods.kriging.process.likelihood import Likelihood
from optrel.methods.kriging.process.partition import Partition
from optrel.methods.kriging.process.posterior import Process
from optrel.methods.kriging.process.warps import Scaling

_FEWEST = 3  # points in a piece
_BOUNDS = 12  # that a piece is told of
_SLACK, _CONTRADICTION = 0.003, 0.03  # in y, whose size is one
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
        self._processes = [self._held_back(k, x, g) for k in range(len(kept))]
        # The pieces must also give the values together, which their own fits do not test.
        if (np.abs(self.mean(x) - self.prior.y(g)) > _CONTRADICTION).sum() > _FEWEST - 1:
            self.cost = math.inf
        self.cost += 0.5 * len(g) * math.log(len(kept)) if len(kept) > 1 else math.inf

    def mean(self, x: Array) -> Array:
        least = np.min([self._sign * p.prior.g(p.mean(x)) for p in self._processes], axis=0)
        return self.prior.y(self._sign * least)

    def predict(self, x: Array) -> tuple[Array, Array]:
        means, deviations = self._each(x)
        counting, columns = means.argmin(axis=0), np.arange(len(x))
        mean, own = means[counting, columns], deviations[counting, columns]
        # A piece knows little of the others' points. The whole has seen them all.
        from_others = (mean - (means - _REACH * deviations).min(axis=0)) / _REACH
        if (rows := from_others > 1.001 * own).any():
            own[rows] = np.maximum(
                own[rows], np.minimum(from_others[rows], self.whole.predict(x[rows])[1])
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

    def _held_back(self, k: int, x: Array, g: Array) -> Process:
        """The piece, told that it lies beyond the values of the others.

        Each bound that it may break becomes a blurred value with the same effect on its mean and
        variance, as in assumed-density filtering (Minka, 2001). Its improbability adds to the cost.
        """
        process, own = self._processes[k], self._labels == k
        prior, rows, others = process.prior, np.flatnonzero(own), np.flatnonzero(~own)
        values, blur = g[own], np.zeros(len(rows))
        for _ in range(min(_BOUNDS, len(others))):
            mean, deviation = process.predict(x[others])
            room = (self._sign * (mean - prior.y(g[others])) + _SLACK) / deviation
            if (z := max(room[worst := np.argmin(room)], -30)) > 1.5:
                break
            pull = math.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
            value = mean[worst] + self._sign * deviation[worst] / (pull + z)
            values, rows = np.append(values, prior.g(value)), np.append(rows, others[worst])
            blur = np.append(blur, deviation[worst] ** 2 * (1 / (pull * (pull + z)) - 1))
            process, others = Process(prior, x[rows], values, blur), np.delete(others, worst)
            self.cost -= log_ndtr(max(z, -5))
        return process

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
            misses[own], deviation[own] = (part[: len(own)] for part in process.left_out())
            spread = np.log(deviation * prior.unit) - prior.squeeze.log_slope(g)
            costs.append(spread + 3 * np.log1p((misses / deviation) ** 2 / 5))
        return np.argmin(costs, axis=0)

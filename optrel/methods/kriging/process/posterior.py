"""A Gaussian process, given the values of g at some points (Rasmussen and Williams, 2006)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cho_solve, lapack

from optrel.arrays import Array
from optrel.methods.kriging.process.covariance import Covariance, blocks
from optrel.methods.kriging.process.warps import Scaling, Squeeze

_JITTER = 1e-13  # of the prior variance, which rounding would otherwise leave negative


@dataclass(frozen=True)
class Prior:
    """What is assumed of y = squeeze(g) / unit over z = scaling(x, powers)."""

    scaling: Scaling
    powers: Array
    squeeze: Squeeze
    unit: float
    covariance: Covariance
    noise: float  # a variance

    def features(self, x: Array) -> list[Array]:
        return self.covariance.features(self.scaling(x, self.powers))

    def y(self, g: Array) -> Array:
        return self.squeeze(g) / self.unit

    def g(self, y: Array) -> Array:
        return self.squeeze.inverse(y * self.unit)

    def factor(self, features: list[Array]) -> Array:
        """The lower Cholesky factor of the covariance of values at these points."""
        matrix = self.covariance.between(features, features)
        variances, jitter = np.diag(matrix) + self.noise, _JITTER
        while jitter < 1:
            np.fill_diagonal(matrix, variances * (1 + jitter))
            lower, failed = lapack.dpotrf(matrix.T, lower=True)
            if not failed:
                return lower
            jitter *= 100
        raise np.linalg.LinAlgError("the covariance is not finite")


class Process:
    """The posterior of y, which has the sign of g. Points x are rows, in the user's units."""

    def __init__(self, prior: Prior, x: Array, g: Array) -> None:
        self.prior, self._known = prior, prior.features(x)
        lower = prior.factor(self._known)
        self._weights = weights = cho_solve((lower, True), prior.y(g), check_finite=False)
        self._whiten = lapack.dtrtri(lower, lower=True)[0]
        powers, s = self._known[:2]
        self._coefficients, self._form = weights @ powers, (s.T * weights) @ s

    def mean(self, x: Array) -> Array:
        own, stationary = self.prior.features(x), self.prior.covariance.stationary
        mean = own[0] @ self._coefficients + np.einsum("ij,ij->i", own[1] @ self._form, own[1])
        for rows in blocks(len(x), len(self._weights)):
            mean[rows] += stationary([part[rows] for part in own], self._known) @ self._weights
        return mean

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, noise included."""
        own, covariance = self.prior.features(x), self.prior.covariance
        mean, whole = np.empty(len(x)), covariance.at(own)
        left = whole.copy()
        for rows in blocks(len(x), len(self._weights)):
            between = covariance.between([part[rows] for part in own], self._known)
            mean[rows] = between @ self._weights
            explained = blas.dtrmm(1.0, self._whiten, between.T, lower=True, overwrite_b=True)
            left[rows] -= np.einsum("ij,ij->j", explained, explained)
        return mean, np.sqrt(np.maximum(left, _JITTER * whole) + self.prior.noise)

    def covariance(self, x: Array) -> Array:
        """The covariance among the rows, noise included."""
        own, covariance = self.prior.features(x), self.prior.covariance
        explained = self._whiten @ covariance.between(self._known, own)
        matrix = covariance.between(own, own) - explained.T @ explained
        floor = _JITTER * covariance.at(own)
        np.fill_diagonal(matrix, np.maximum(np.diag(matrix), floor) + self.prior.noise)
        return matrix

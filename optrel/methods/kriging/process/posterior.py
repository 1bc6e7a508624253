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

    def z(self, x: Array) -> Array:
        return self.scaling(x, self.powers)

    def y(self, g: Array) -> Array:
        return self.squeeze(g) / self.unit

    def g(self, y: Array) -> Array:
        return self.squeeze.inverse(y * self.unit)

    def factor(self, z: Array, blur: Array | float = 0.0) -> Array:
        """The lower Cholesky factor of the covariance of values at z."""
        matrix = self.covariance.between(z, z)
        jitter = _JITTER * np.diag(matrix)
        while True:
            lower, failed = lapack.dpotrf(matrix + np.diag(self.noise + blur + jitter), lower=True)
            if not failed:
                return lower
            if not np.isfinite(jitter).all():
                raise np.linalg.LinAlgError("the covariance is not finite")
            jitter *= 100


class Process:
    """The posterior of y, which has the sign of g. Points x are rows, in the user's units.

    `blur` is a further variance of y at each point.
    """

    def __init__(self, prior: Prior, x: Array, g: Array, blur: Array | float = 0.0) -> None:
        self.prior, self.z = prior, prior.z(x)
        lower = prior.factor(self.z, blur)
        self._weights = cho_solve((lower, True), prior.y(g), check_finite=False)
        self._whiten = lapack.dtrtri(lower, lower=True)[0]

    def mean(self, x: Array) -> Array:
        return self.prior.covariance.times(self.prior.z(x), self.z, self._weights)

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, noise included."""
        z, covariance = self.prior.z(x), self.prior.covariance
        mean, whole = np.empty(len(z)), covariance.at(z)
        left = whole.copy()
        for rows in blocks(len(z), len(self.z)):
            between = covariance.between(z[rows], self.z)
            mean[rows] = between @ self._weights
            explained = blas.dtrmm(1.0, self._whiten, between.T, lower=True, overwrite_b=True)
            left[rows] -= np.einsum("ij,ij->j", explained, explained)
        return mean, np.sqrt(np.maximum(left, _JITTER * whole) + self.prior.noise)

    def left_out(self) -> tuple[Array, Array]:
        """How far each value lies from what the others foresee, and the deviation of that."""
        precision = (self._whiten**2).sum(axis=0)
        return self._weights / precision, precision**-0.5

    def covariance(self, x: Array) -> Array:
        """The covariance among the rows, noise included."""
        z, covariance = self.prior.z(x), self.prior.covariance
        explained = self._whiten @ covariance.between(self.z, z)
        matrix = covariance.between(z, z) - explained.T @ explained
        floor = _JITTER * covariance.at(z)
        np.fill_diagonal(matrix, np.maximum(np.diag(matrix), floor) + self.prior.noise)
        return matrix

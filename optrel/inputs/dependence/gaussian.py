"""The Gaussian copula: the variables' normal scores are z = L u, with L Lᵀ their correlation."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optrel.algebra.graph import Node, apply, scaled, symbol, total
from optrel.algebra.kernel import Kernel, columns
from optrel.arrays import Array

Triangle = list[dict[int, Node]]


class GaussianCopula:
    """Of the variables `names`. `correlations` has that of each pair of scores, as a graph in θ.

    Arrays hold u, z or θ along their last axis, and broadcast in the others.
    """

    def __init__(
        self,
        names: Sequence[str],
        correlations: Mapping[tuple[str, str], Node],
        theta_keys: Sequence[Any],
    ) -> None:
        self.correlations, self._names, self._theta_keys = correlations, names, theta_keys
        place = {name: i for i, name in enumerate(names)}
        below: Triangle = [{} for _ in names]
        for pair, rho in correlations.items():
            j, i = sorted(place[name] for name in pair)
            below[i][j] = rho
        self._rows = _cholesky(below)

    @cached_property
    def graphs(self) -> dict[str, Node]:
        """Each variable's score, in the symbols ("u", name) and θ."""
        u = [symbol(("u", name)) for name in self._names]
        scores = (total(weight * u[j] for j, weight in row.items()) for row in self._rows)
        return dict(zip(self._names, scores, strict=True))

    @property
    def conditional_deviations(self) -> list[Node]:
        """Of each score, given those before it. One vanishes where the correlations contradict."""
        return [row[i] for i, row in enumerate(self._rows)]

    def variance(self, weights: Mapping[int, Node]) -> Node:
        """That of a weighted sum of the scores, which are given by their places."""
        parts: dict[int, list[Node]] = {}
        for i, own in weights.items():
            for j, weight in self._rows[i].items():
                parts.setdefault(j, []).append(weight * own)
        return total(total(parts[j]) ** 2 for j in sorted(parts))

    def to_u(self, z: Array, theta: Array) -> Array:
        if not self.correlations:
            return z
        with np.errstate(invalid="ignore"):
            return np.einsum("...ij,...j->...i", np.linalg.inv(self._factor(theta)), z)

    def gradient_in_scores(self, gradient: Array, theta: Array) -> Array:
        """Of a function of u that has this gradient, at one θ."""
        return np.linalg.solve(self._factor(theta).T, gradient) if self.correlations else gradient

    def log_density(self, z: Array, theta: Array) -> Array:
        diagonal = np.diagonal(self._factor(theta), axis1=-2, axis2=-1)
        with np.errstate(invalid="ignore"):
            squares = (z**2 - self.to_u(z, theta) ** 2).sum(axis=-1)
            return squares / 2 - np.log(diagonal).sum(axis=-1)

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel([entry for row in self._rows for entry in row.values()], self._theta_keys)

    def _factor(self, theta: Array) -> Array:
        """L as a dense matrix, of shape (..., n, n)."""
        (values, shape), size = columns(theta), len(self._names)
        rows, cols = np.array([(i, j) for i, row in enumerate(self._rows) for j in row]).T
        dense = np.zeros((values.shape[1], size, size))
        dense[:, rows, cols] = self._kernel.batch(values).T
        return dense.reshape(*shape, size, size)


def _cholesky(below: Triangle) -> Triangle:
    """The sparse rows of L, from the entries below the unit diagonal of L Lᵀ."""
    rows: Triangle = []
    for i, entries in enumerate(below):
        row: dict[int, Node] = {}
        for j in range(min(entries, default=i), i):
            shared = [-scaled(value, rows[j][k]) for k, value in row.items() if k in rows[j]]
            rest = total([entries.get(j, 0.0), *shared])
            if not rest.equals(0):
                row[j] = rest / rows[j][j]
        row[i] = apply("sqrt", 1 - total(value * value for value in row.values()))
        rows.append(row)
    return rows

"""The Nataf model: the correlation of normal scores that gives two variables their Pearson's ρ.

Everything is a graph in the distributions' parameters, so the correlation follows θ.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from optrel.algebra.external import External
from optrel.algebra.graph import Node, apply, call, symbol, symbols
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array, distinct_columns
from optrel.inputs.distributions.log_families import LognormalByLogarithm
from optrel.inputs.distributions.named import Lognormal, Normal
from optrel.inputs.family import Distribution

Variable = tuple[Distribution, Mapping[str, Node]]
_Lognormal = Lognormal | LognormalByLogarithm

_TERMS = 24
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_KEPT = np.abs(_SCORES) < 8  # SciPy's quantiles may overflow further out, where weights are nil
_NORMS = np.sqrt(np.cumprod(np.arange(1.0, _TERMS + 1)))
_PROJECTION = (
    np.polynomial.hermite_e.hermevander(_SCORES[_KEPT], _TERMS)[:, 1:]
    * _WEIGHTS[_KEPT, None]
    / _NORMS
)


def normal_correlation(first: Variable, second: Variable, rho: Node) -> Node:
    """ρ₀ of the scores. It is NaN, or beyond ±1, where no such pair of variables exists."""
    if isinstance(first[0], _Lognormal):
        first, second = second, first
    (a, p), (b, q) = first, second
    if a.is_plain and b.is_plain:
        if isinstance(a, Normal) and isinstance(b, Normal):
            return rho
        if isinstance(a, Normal) and isinstance(b, _Lognormal):
            return rho * b.cov(q) / b.zeta(q)
        if isinstance(a, _Lognormal) and isinstance(b, _Lognormal):
            return apply("log", 1 + rho * a.cov(p) * b.cov(q)) / (a.zeta(p) * b.zeta(q))
    score = object()
    maps = [a.from_normal(symbol(score), p), b.from_normal(symbol(score), q)]
    keys = [key for key in symbols(*maps) if key is not score]
    kernel = Kernel(maps, [score, *keys])
    return call(_Nataf("nataf", lambda *v: _by_series(kernel, v)), [rho, *map(symbol, keys)])


class _Nataf(External):
    """ρ₀ from ρ and the marginals' parameters."""

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        return 1.0 if index == 0 else super().step(index, args)


def _by_series(kernel: Kernel, values: tuple[Any, ...]) -> Array:
    """Solve Mehler's series ρ = Σ aₖ bₖ ρ₀ᵏ, in the marginals' Hermite coefficients."""
    shape = np.broadcast_shapes(*map(np.shape, values))
    if not shape:
        return _roots(kernel, len(values), np.array(values, float).tobytes()).reshape(())
    # A batch holds many points of few θ.
    table, places = distinct_columns(np.reshape(np.broadcast_arrays(*values), (len(values), -1)))
    return _roots(kernel, len(values), table.astype(float).tobytes())[places].reshape(shape)


@lru_cache(maxsize=64)  # a search for the design point asks at one θ again and again
def _roots(kernel: Kernel, rows: int, table: bytes) -> Array:
    columns = np.frombuffer(table).reshape(rows, -1, 1)
    rho = columns[0, :, 0]
    grid = np.broadcast_arrays(_SCORES[_KEPT] + np.zeros_like(columns[0]), *columns[1:])
    x = kernel.batch(np.array(grid).reshape(len(grid), -1)).reshape(2, -1, _KEPT.sum())
    coefficients = (x - np.median(x, axis=-1, keepdims=True)) @ _PROJECTION
    a, b = coefficients / np.linalg.norm(coefficients, axis=-1, keepdims=True)
    powers = np.arange(1, _TERMS + 1)
    root = rho
    for _ in range(12):
        terms = a * b * root[:, None] ** (powers - 1)
        excess = terms.sum(axis=1) * root - rho
        root = np.clip(root - excess / (terms @ powers), -1, 1)
    return np.where(np.abs(excess) < 1e-9, root, np.nan)

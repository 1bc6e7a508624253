"""The event that a sampler looks for at one θ, and the samples that it draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context


@dataclass(frozen=True, eq=False)
class Event:
    """Failure (sign 1), or survival (sign −1) where that is the rarer of the two.

    A point at which g has no value counts as failed. Either event seeks such points out, so that
    their probability gets measured.
    """

    run: Context
    theta: Array
    sign: int = 1
    surrogate: Callable[[Array], Array] | None = None  # of the inputs x, in place of g

    @property
    def size(self) -> int:
        return len(self.run.transform.random)

    def g(self, u: Array) -> Array:
        if not len(u):
            return np.zeros(0)
        return (self.surrogate or self.run.evaluator)(self.run.transform.to_x(u, self.theta))

    def sample(self, u: Array, weights: Array) -> "Sample":
        x = self.run.transform.to_x(u, self.theta)
        return Sample(
            self.theta, self.sign, u, x, (self.surrogate or self.run.evaluator)(x), weights
        )

    def heights(self, u: Array) -> Array:
        """A function that is at most zero exactly where the event is sought."""
        g = self.g(u)
        return np.where(np.isnan(g), -np.inf, margins(g, self.sign))


def margins(g: Array, sign: int) -> Array:
    """Values that are at most zero exactly where the event of this sign holds."""
    g = np.where(np.isnan(g), -np.inf, g)
    return g if sign > 0 else np.where(g == 0, np.finfo(float).tiny, -g)


def occurs(g: Array, sign: int) -> Array:
    """Where the event of this sign holds."""
    return g > 0 if sign < 0 else ~(g > 0)


@dataclass(frozen=True, eq=False)
class Sample:
    """Independent points u, a row each, with the inputs x, g, and the weights φ(u) / q(u).

    q is the density that they were drawn from. The event's probability is mean(weights · hits).
    """

    theta: Array
    sign: int
    u: Array
    x: Array
    g: Array
    weights: Array

    @cached_property
    def hits(self) -> Array:
        return occurs(self.g, self.sign)

    @cached_property
    def mass(self) -> float:
        return float(self.weights[self.hits].sum() / len(self.g))

    def head(self, count: int) -> "Sample":
        """A shorter sample is a copy, which lets the rest be freed."""
        if count >= len(self.g):
            return self
        rows = (self.u, self.x, self.g, self.weights)
        return Sample(self.theta, self.sign, *(column[:count].copy() for column in rows))


def joined(samples: Sequence[Sample]) -> Sample:
    """The rows of all, at the θ of the last."""
    columns = zip(*((own.u, own.x, own.g, own.weights) for own in samples), strict=True)
    return Sample(samples[-1].theta, samples[-1].sign, *map(np.concatenate, columns))


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: `count` places, each as often as its weight says."""
    edges = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * edges[-1]
    return np.minimum(np.searchsorted(edges, marks), len(weights) - 1)


def effective_size(weights: Array) -> float:
    """The number of equally weighted points that would be as accurate (Kish, 1965)."""
    top = weights.max(initial=0.0)
    if not top > 0:
        return 0.0
    scaled = weights / top
    return float(scaled.sum() ** 2 / (scaled @ scaled))

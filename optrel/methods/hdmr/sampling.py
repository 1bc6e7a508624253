"""Monte Carlo on the surrogate, with the samples drawn around its design points."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from optrel.arrays import Array
from optrel.execution.budget import Budget
from optrel.inputs.transform import standard_log_density
from optrel.methods.hdmr.model import Model, Piece

_BATCH = 10_000
_MOST = 3_000_000
_TYPICAL = 6
_TRUSTED = 2.0  # how far before its design point a rotated cut has nodes, about


@dataclass(frozen=True, eq=False)
class Sampled:
    """A probability and its standard error.

    The failure domain was sampled if `sign` is 1, and the safe one if it is −1. `typical` holds a
    few points u of that domain, drawn by their weight, and none if no sample met it.
    """

    value: float
    error: float
    sign: float
    typical: Array

    @property
    def mass(self) -> float:
        """The probability of the domain that was sampled."""
        return self.value if self.sign > 0 else 1 - self.value

    @property
    def cov(self) -> float:
        return self.error / self.value if self.value else math.inf


def sample(
    model: Model,
    pieces: list[Piece],
    theta: Array,
    rng: np.random.Generator,
    budget: Budget,
    *,
    cov: float,
    samples: int | None = None,
    where: Literal["anywhere", "near", "far"] = "anywhere",
) -> Sampled:
    """The surrogate's failure probability at θ, to this `cov` or from this many `samples`.

    `where` counts only the samples behind or just before a design point, or only the others.
    """
    size = model.region.random
    is_safe = pieces[0].frame.beta > 0 if pieces else model.at(np.zeros(size), theta) > 0
    sign = 1.0 if is_safe else -1.0
    centers = np.array([piece.frame.u for piece in pieces] or [np.zeros(size)])
    # Wider copies reach along a boundary that bends towards the origin.
    widths = np.repeat([1.0, 1 + 1 / math.sqrt(size)], len(centers))
    nearness = np.exp(-0.25 * ((centers**2).sum(axis=1) - centers[0] @ centers[0]))
    shares, centers = np.append(3 * nearness, nearness), np.vstack([centers, centers])
    if where != "near":
        centers, shares = (
            np.vstack([centers, np.zeros(size)]),
            np.append(shares, 20 if where == "far" else 1),
        )
        widths = np.append(widths, math.sqrt(1 + centers[0] @ centers[0] / size))
    shares /= shares.sum()

    # Sums are in units of the density at the design point, or their squares would underflow.
    unit = -0.5 * float(centers[0] @ centers[0])
    count, total, squares, most = 0, 0.0, 0.0, samples or _MOST
    typical = np.zeros((0, size))
    while True:
        budget.require()
        drawn = rng.choice(len(shares), min(_BATCH, most - count), p=shares)
        u = centers[drawn] + widths[drawn, None] * rng.normal(size=(len(drawn), size))
        if where != "anywhere":
            depths = [sign * (u - p.frame.u) @ p.frame.axes[:, -1] for p in pieces]
            u = u[(np.max(depths, axis=0) > -_TRUSTED) == (where == "near")]
        u = u[(model.at(u, theta) <= 0) == is_safe]
        parts = standard_log_density((u[:, None] - centers) / widths[:, None])
        mixture = logsumexp(parts + np.log(shares) - size * np.log(widths), axis=1)
        weights = np.exp(np.minimum(standard_log_density(u) - mixture - unit, 300))
        count, total, squares = (
            count + len(drawn),
            total + weights.sum(),
            squares + weights @ weights,
        )
        tail = min(1.0, float(total) / count * math.exp(unit))
        error = math.sqrt(max(squares - total**2 / count, 0.0)) / count * math.exp(unit)
        if weights.any():
            typical = rng.choice(u, _TYPICAL, p=weights / weights.sum())
        found = Sampled(tail if is_safe else 1 - tail, error, sign, typical)
        if count >= most or (samples is None and (found.cov <= cov or not (total or pieces))):
            return found

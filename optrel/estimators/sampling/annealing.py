"""A search for the part of an event that its known centres do not explain.

The inputs are widened until samples fall into that part, and then narrowed step by step while the
samples move inside it: sequential Monte Carlo (Del Moral et al., 2006). It asks only where the
event holds, so neither the slopes of g nor the scales of a system's members can mislead it.
"""

import math
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import Event, effective_size
from optrel.estimators.sampling.centres import beyond

_SCALES = (1.0, 1.25, 1.6, 2.2, 3.2, 5.0)
_MOVES = 3


@dataclass(frozen=True)
class Remainder:
    """Points that follow the inputs' density inside that part, and its rough probability."""

    cloud: Array
    mass: float


def remainder(event: Event, centres: Array, count: int, negligible: float) -> Remainder | None:
    """None where no such part shows, or its probability falls below `negligible`."""
    rng = event.run.rng

    def holds(u: Array) -> Array:
        inside = ~beyond(u, centres)
        inside[inside] = event.heights(u[inside]) <= 0
        return inside

    widest = max(1.3, float(np.linalg.norm(centres[0])) / 1.5) if len(centres) else 8.0
    u, scale = np.zeros((0, event.size)), 1.0
    for trial in (s for s in _SCALES if s <= widest):
        drawn = trial * rng.standard_normal((count, event.size))
        if len(found := drawn[holds(drawn)]) > len(u):
            u, scale = found, trial
        if len(u) >= count / 20:
            break
    mass, step, population = len(u) / count, 0.5, count // 2
    while mass > negligible and scale > 1:
        narrower, ratios, factor = _narrowed(u, scale)
        mass, scale = mass * factor, narrower
        u = u[rng.choice(len(u), population, p=ratios / ratios.sum())]
        for _ in range(_MOVES):
            moved = math.sqrt(1 - step**2) * u + step * scale * rng.standard_normal(u.shape)
            inside = holds(moved)
            u[inside] = moved[inside]
            step = min(step * math.exp(2 * (inside.mean() - 0.35)), 1.0)
    return Remainder(u, mass) if mass > negligible else None


def _narrowed(u: Array, scale: float) -> tuple[float, Array, float]:
    """The next scale, the points' weights at it, and the factor on the probability."""
    squares, size = (u * u).sum(axis=1), u.shape[1]
    shrink = min(math.log(scale), 0.25)
    while True:
        narrower = max(scale * math.exp(-shrink), 1.0) if shrink < math.log(scale) else 1.0
        logs = size * shrink - 0.5 * squares * (narrower**-2 - scale**-2)
        ratios = np.exp(logs - logs.max())
        if effective_size(ratios) >= 0.4 * len(u) and (len(u) > 9 or shrink**2 * size < 0.1):
            return narrower, ratios, float(ratios.mean()) * math.exp(min(logs.max(), 50))
        shrink *= 0.7

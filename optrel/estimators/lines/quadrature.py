"""The probability of an event in few dimensions, by a lattice of lines.

Along a line the integral is exact. Across the lines the trapezoidal rule converges exponentially
where the limit state is smooth, and still converges at kinks and jumps.
"""

import math
from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.estimate import Undefined
from optrel.estimators.lines.parallel import Bundles

MOST_VARIABLES = 5
_COARSEST = 1.1


@dataclass(frozen=True)
class Integral:
    """`error` is relative: the change over the last refinements of the lattice's `spacing`."""

    mass: float
    spacing: float
    error: float = math.inf
    undefined: Undefined | None = None


def integrate(bundles: Bundles, spacing: float) -> Integral:
    event = bundles.event
    mass, undefined, undefined_point = 0.0, 0.0, None
    for k, way in enumerate(bundles.directions):
        nodes = _lattice(event.size - 1, spacing, _reach(bundles))
        weights = np.exp(-0.5 * (nodes * nodes).sum(axis=1))
        weights /= weights.sum()
        lines = bundles.integrate(k, nodes @ across(way).T, _step(spacing))
        mass += float(weights @ lines.masses)
        undefined += float(weights @ lines.undefined)
        undefined_point = lines.undefined_point if undefined_point is None else undefined_point
    if undefined_point is None:
        return Integral(min(mass, 1.0), spacing)
    x = event.run.transform.to_x(undefined_point, event.theta)
    return Integral(min(mass, 1.0), spacing, undefined=Undefined(undefined, x))


def refine(bundles: Bundles, tolerance: float, calls: float) -> Integral:
    """Finer lattices, until three in a row agree or the next would take more than `calls`."""
    size = bundles.event.size - 1
    found = [integrate(bundles, _COARSEST)]
    error = math.inf if size else 0.0
    while error > tolerance:
        spacing = found[-1].spacing / (1.9 if size == 1 else 1.45 if size == 2 else 1.25)
        if len(found) > 1 and _cost(bundles, spacing) > calls:
            break
        found.append(integrate(bundles, spacing))
        masses = [integral.mass for integral in found[-3:]]
        error = (max(masses) - min(masses)) / max(masses) if max(masses) else 0.0
        if len(found) < 3 and _cost(bundles, spacing / 2) <= calls:
            error = max(error, 2 * tolerance)
        elif not max(masses) and bundles.radii[0] > 0:
            error = math.inf  # the event has a point, which every line has passed by
    return Integral(found[-1].mass, found[-1].spacing, error, found[-1].undefined)


def across(way: Array) -> Array:
    """Orthonormal columns that span the plane across a unit vector, by a reflection."""
    mirror = way.copy()
    mirror[0] += math.copysign(1.0, way[0])
    return (np.eye(len(way)) - np.outer(mirror, mirror) / abs(mirror[0]))[:, 1:]


def _reach(bundles: Bundles) -> float:
    """The radius beyond which a line could not add to the probability, even if it all failed."""
    return math.hypot(bundles.radii[0], 4.6 + 0.25 * bundles.event.size)


def _step(spacing: float) -> float:
    """The lines are looked at more closely too, so that a thin wedge shows as a change."""
    return 0.5 * max(spacing, 0.01) ** 0.6


def _cost(bundles: Bundles, spacing: float) -> float:
    size = bundles.event.size - 1
    ball = math.pi ** (size / 2) / math.gamma(size / 2 + 1)
    lines = ball * (_reach(bundles) / spacing) ** size
    return len(bundles.directions) * lines * (len(bundles.grid(0, _step(spacing))) + 5)


def _lattice(size: int, spacing: float, reach: float) -> Array:
    """The points of a cubic lattice inside a ball. It is shifted off the planes of symmetry."""
    steps = math.ceil(reach / spacing)
    nodes = np.zeros((1, 0))
    for axis in range(size):
        line = spacing * (np.arange(-steps, steps + 1) + (0.25 + 0.382 * axis) % 1)
        nodes = np.column_stack([np.repeat(nodes, len(line), axis=0), np.tile(line, len(nodes))])
        nodes = nodes[(nodes * nodes).sum(axis=1) <= reach**2]
    return nodes

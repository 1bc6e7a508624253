"""The normal probability of failure along each of many lines, from the roots of the margin."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array

# From the numbers of n lines and places of shape (n, k) to values of shape (n, k).
Function = Callable[[Array, Array], Array]


@cache
def nodes(reach: float, spacing: float) -> Array:
    """Places from −reach to reach, evenly spaced up to 5 and ever wider beyond."""
    length = 5 + 5 * np.log(reach / 5)
    even = np.linspace(-length, length, 2 * int(np.ceil(length / spacing)) + 1)
    return np.where(abs(even) <= 5, even, np.sign(even) * 5 * np.exp(abs(even) / 5 - 1))


def may_cross(left: Array, middle: Array, right: Array) -> Array:
    """Whether a valley above zero is steep enough to reach zero between its nodes."""
    return (middle > 0) & (middle < 2 * (np.maximum(left, right) - middle))


def deepen(
    function: Function,
    places: Array,
    values: Array,
    sign: float,
    is_worth: Callable[[Array, Array, Array], Array],
) -> None:
    """Move the nodes in the valleys of sign · value to their floors, while that `is_worth` it."""
    signed = sign * values
    falls = signed[:, 1:] < signed[:, :-1]
    line, k = np.divmod(np.flatnonzero(falls[:, :-1] > falls[:, 1:]), places.shape[1] - 2)
    t, v = np.empty((5, len(line))), np.empty((5, len(line)), values.dtype)
    around = line, k + np.arange(3)[:, None]
    t[::2], v[::2] = places[around], signed[around]
    for _ in range(14):
        keep = np.flatnonzero(is_worth(*v[::2]))
        if not keep.size:
            return
        line, k, t, v = line[keep], k[keep], t[:, keep], v[:, keep]
        t[1::2] = (t[:-1:2] + t[2::2]) / 2
        v[1::2] = sign * function(line, t[1::2].T).T
        left, right = v[1] < v[2], v[3] < v[2]
        for five in (t, v):
            five[::2] = np.where(left, five[:3], np.where(right, five[2:], five[1:4]))
        places[line, k + 1], values[line, k + 1] = t[2], sign * v[2]


def roots(function: Function, line: Array, ends: Array, values: Array, tolerance: float) -> Array:
    """Where failure begins or ends between each pair of `ends`: Illinois steps, and bisection."""
    (a, b), (fa, fb) = ends.T, values.T
    found, live = np.empty(len(line)), np.arange(len(line))
    for turn in range(90):
        share = np.full(len(a), 0.5) if turn > 4 and turn % 2 else fb / (fb - fa)
        least = 0.45 * tolerance / abs(b - a)
        c = b + np.clip(share, least, 1 - least) * (a - b)
        fc = function(line[live], c[:, None])[:, 0]
        crossed = (fc <= 0) != (fb <= 0)
        a, fa, b, fb = np.where(crossed, b, a), np.where(crossed, fb, fa / (1 + (turn > 0))), c, fc
        found[live] = b + fb / (fb - fa) * (a - b)
        wide = abs(b - a) > tolerance
        if not wide.any():
            break
        live, a, b, fa, fb = live[wide], a[wide], b[wide], fa[wide], fb[wide]
    return found


def mass(low: Array, high: Array) -> Array:
    """Φ(high) − Φ(low), accurate in both tails."""
    flip = np.where(low > 0, -1.0, 1.0)
    return abs(ndtr(flip * high) - ndtr(flip * low))


@dataclass(frozen=True)
class Failing:
    """The stretches that fail: their `ends`, and the `line` of each. `hints` has one for a line."""

    line: Array
    ends: Array
    hints: Array

    def probabilities(self, begin: Array | None = None) -> Array:
        """For each line, counted from its `begin` on where that is given."""
        ends = self.ends if begin is None else np.maximum(self.ends, begin[self.line, None])
        return np.bincount(self.line, mass(*ends.T), len(self.hints)) + 1j * self.hints


def stretches(function: Function, count: int, grid: Array, tolerance: float) -> Failing:
    """Scan each line on the grid, look into its valleys, and close in on the roots."""
    places = np.tile(grid, (count, 1))
    values = function(np.arange(count), np.broadcast_to(grid, places.shape))
    for sign in (1.0, -1.0):
        deepen(function, places, values, sign, may_cross)
    fails = np.zeros((count, len(grid) + 2), bool)
    fails[:, 1:-1] = values <= 0
    # Between the safe ends that were added, each stretch of failure has a start and an end.
    line, k = np.divmod(np.flatnonzero(fails[:, 1:] != fails[:, :-1]), len(grid) + 1)
    edges = np.where(k == 0, -np.inf, np.inf)
    inner = np.flatnonzero((k > 0) & (k < len(grid)))
    if inner.size:
        pair = line[inner, None], k[inner, None] + np.arange(-1, 1)
        edges[inner] = roots(function, line[inner], places[pair], values[pair], tolerance)
    hints, level = np.zeros(count), np.flatnonzero(np.bincount(line[inner], minlength=count) == 0)
    hints[level] = -values[level, abs(values[level]).argmin(axis=1)]
    return Failing(line[::2], edges.reshape(-1, 2), hints)

"""Where a function is at most zero along each of many lines.

A scan brackets each change of sign. False position closes in on it (Anderson and Björck, 1973),
and bisection takes over where the function jumps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array

# From the numbers of n lines and places of shape (n, k) to values of shape (n, k).
Function = Callable[[Array, Array], Array]

_STEPS = 80
_CONTINUOUS = 0.2  # a root's value falls below this share of the lesser value at its bracket


@dataclass(frozen=True)
class Roots:
    places: Array
    is_jump: Array


@dataclass(frozen=True)
class Intervals:
    """The stretches on which the function is at most zero, a row each, with the `line` of each.

    An end is infinite where the stretch reaches the end of the grid. `values` are the grid's.
    """

    line: Array
    ends: Array
    is_jump: Array
    values: Array


def intervals(
    function: Function, grid: Array, tolerance: float, *, dips: bool = False
) -> Intervals:
    """Scan each line on its row of the rising grid. With `dips`, look into its valleys too."""
    count, size = grid.shape
    values = function(np.arange(count), grid)
    if dips:
        grid = grid.copy()
        for sign in (1.0, -1.0):
            deepen(function, grid, values, sign, may_cross)
    inside = np.zeros((count, size + 2), bool)
    inside[:, 1:-1] = values <= 0
    # Between the two outer places that were added, each stretch has a start and an end.
    line, k = np.divmod(np.flatnonzero(inside[:, 1:] != inside[:, :-1]), size + 1)
    edges, is_jump = np.where(k == 0, -np.inf, np.inf), np.zeros(len(k), bool)
    if (inner := np.flatnonzero((k > 0) & (k < size))).size:
        pair = line[inner, None], k[inner, None] + np.arange(-1, 1)
        found = roots(function, line[inner], grid[pair], values[pair], tolerance)
        edges[inner], is_jump[inner] = found.places, found.is_jump
    return Intervals(line[::2], edges.reshape(-1, 2), is_jump.reshape(-1, 2), values)


def roots(function: Function, line: Array, ends: Array, values: Array, tolerance: float) -> Roots:
    """The change of sign between each row of `ends`, at which the function has these `values`."""
    (a, b), (at_a, at_b) = ends.T, values.T
    places, is_jump, live = np.empty(len(line)), np.zeros(len(line), bool), np.arange(len(line))
    small, is_small = _CONTINUOUS * np.abs(values).min(axis=1), np.zeros(len(line), bool)
    is_level = (at_a == 0) | (at_b == 0)  # such a zero may be one of many, and misleads the secant
    with np.errstate(all="ignore"):
        for step in range(_STEPS):
            share = at_b / (at_b - at_a)
            is_secant = (share >= 0) & (share < 1) & np.isfinite(at_a) & (is_small | (step < 4))
            is_secant &= ~is_level[live]
            guess = b + np.where(is_secant, share, 0.5) * (a - b)
            is_root = is_small & is_secant & (np.abs(guess - b) < tolerance)
            places[live], is_jump[live] = guess, ~is_small & (step > 2)
            going = ~is_root & (np.abs(a - b) > tolerance)
            if not going.all():
                live, a, b, at_a, at_b, guess, small = (
                    each[going] for each in (live, a, b, at_a, at_b, guess, small)
                )
            if not live.size:
                break
            if step % 4 == 3:
                guess = (a + b) / 2 if step > 3 else guess
            there = function(line[live], guess[:, None])[:, 0]
            has_crossed = (there <= 0) != (at_b <= 0)
            # The factor keeps false position from stalling at the end that stays.
            factor = 1 - there / at_b
            factor = np.where((factor > 0) & (factor <= 1), factor, 0.5) if step else 1.0
            a, at_a = np.where(has_crossed, b, a), np.where(has_crossed, at_b, at_a * factor)
            b, at_b, is_small = guess, there, np.abs(there) <= small
    return Roots(places, is_jump)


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


def normal_mass(low: Array, high: Array) -> Array:
    """Φ(high) − Φ(low), accurate in both tails."""
    flip = np.where(low > 0, -1.0, 1.0)
    return abs(ndtr(flip * high) - ndtr(flip * low))

"""Tests of a local optimum, which rest on nothing that a back-end reports.

The Karush-Kuhn-Tucker test reads the slopes. The poll of a pattern search (Torczon, 1997) tries
steps of many lengths, and so also holds at a saddle, a kink, a jump or an infinite slope.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from optrel.arrays import Array
from optrel.solvers.task import ACCURACY, FEASIBLE, Task

SMALL_STEP = 0.02  # of the box: a longer step may reach another optimum
_SHORTEST_STEP = 2e-15  # a few roundings of the unit box
_PER_DECADE = {"cheap": 3, "moderate": 1, "expensive": 1}  # lengths of steps
_STATIONARY = 1e-4  # the least slope that counts, on a scale of one
_MOST_AXES = 100  # with more variables, only the direction of steepest descent is tried
_DIAGONALS = 8  # for a saddle or a ridge that lies across the axes
_NEAR = 100  # a point is near the optimum while it is worse by at most this many times its size


@dataclass(frozen=True)
class Poll:
    """The best point tried, and its gain in the model's units, which is zero if none was better.

    Outside the box from `lower` to `upper`, the steps along each axis found only far worse values.
    """

    x: Array
    gain: float
    lower: Array
    upper: Array


def steepest_descent(task: Task, x: Array) -> Array:
    """What the active constraints leave of the negative gradient. It is NaN where undefined."""
    gradient, on_face = task.gradient(x), (x >= task.upper) * 1.0 - (x <= task.lower)
    if not task.terms:
        return np.where(gradient * on_face < 0, 0.0, -gradient)
    jacobian = task.jacobian(x)
    active = task.constraints(x) >= -max(FEASIBLE, 10 * task.tolerance)
    normals = np.vstack(
        [jacobian[active], -jacobian[task.equalities], np.diag(on_face)[on_face != 0]]
    )
    if not (np.isfinite(gradient).all() and np.isfinite(normals).all()):
        return np.full(task.size, np.nan)
    return -gradient - nnls(normals.T, -gradient)[0] @ normals if len(normals) else -gradient


def is_stationary(task: Task, x: Array) -> bool:
    """The Karush-Kuhn-Tucker test, within the noise of the task."""
    slope = np.linalg.norm(steepest_descent(task, x))
    return bool(slope <= max(_STATIONARY, 3 * math.sqrt(task.tolerance)))


def poll(task: Task, x: Array, *, thorough: bool = False, longest: float = SMALL_STEP) -> Poll:
    """Step from x along the steepest descent and along each axis, inside the constraints.

    A `thorough` poll tries every length in each direction. Otherwise the axes get one length,
    and the steepest descent those at which its slope promises a gain that counts.
    """
    quantity = task.quantity(x)
    count = round(_PER_DECADE[task.cost] * math.log10(longest / _SHORTEST_STEP)) + 1
    lengths = longest * (_SHORTEST_STEP / longest) ** (np.arange(count) / (count - 1))
    descent = np.nan_to_num(steepest_descent(task, x), posinf=1, neginf=-1) * ~task.integers
    steps = [np.zeros((0, task.size))]
    if steepest := np.abs(descent).max():
        promised = lengths * (descent / steepest @ descent) * task.scale
        wanted = lengths if thorough else lengths[promised > task.accuracy(quantity)]
        steps.append(np.outer(wanted, descent / steepest))
    axes = np.zeros((0, task.size))
    if task.size <= _MOST_AXES and task.has_only_sides:
        axes = np.eye(task.size)[~task.integers]
    lengths = lengths if thorough else lengths[:1]
    if task.cost == "cheap" and len(axes) > 1:
        diagonals = np.random.default_rng(0).uniform(-1, 1, (_DIAGONALS, len(axes))) @ axes
        steps.append(_both_ways(diagonals, lengths).reshape(-1, task.size))
    along = _both_ways(axes, lengths)
    points, gains = _tried(task, x, np.vstack([along.reshape(-1, task.size), *steps]))
    lower, upper = task.lower.copy(), task.upper.copy()
    if thorough and len(axes):
        axial = gains[: math.prod(along.shape[:-1])].reshape(along.shape[:-1])
        is_near = axial > -_NEAR * task.accuracy(quantity) / ACCURACY
        first = np.where(is_near.any(axis=2), is_near.argmax(axis=2), count - 1)
        ahead, behind = np.append(np.inf, lengths)[first]  # one length beyond the last near point
        moves = ~task.integers
        lower[moves] = np.maximum(lower[moves], x[moves] - behind)
        upper[moves] = np.minimum(upper[moves], x[moves] + ahead)
    if not (gains > 0).any():
        return Poll(x, 0.0, lower, upper)
    best = points[np.argmax(gains)]
    return Poll(best, float(gains.max()), np.minimum(lower, best), np.maximum(upper, best))


def _both_ways(directions: Array, lengths: Array) -> Array:
    """Steps of shape (sign, direction, length, coordinate)."""
    steps = directions[:, None] * lengths[:, None]
    return np.stack([steps, -steps])


def _tried(task: Task, x: Array, steps: Array) -> tuple[Array, Array]:
    """The points that the steps reach and their gains, which are −∞ at those with no value."""
    points, gains = np.clip(x + steps, task.lower, task.upper), np.zeros(len(steps))
    if (moved := (points != x).any(axis=1)).any():
        points[moved], quantities = task.probe(points[moved])
        gains[moved] = task.sign * (task.quantity(x) - quantities)
    return points, np.where(np.isnan(gains), -np.inf, gains)

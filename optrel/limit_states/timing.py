"""What one point of a black box costs, from a few real calls at the centre of its inputs."""

import math

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed, Stopped
from optrel.execution.runner import Runner, Timing
from optrel.inputs.transform import Transform
from optrel.limit_states.model import central_point

_CALLS = 3
_SLOW_SECONDS = 1.0  # a call that takes longer is not made again merely to time it
_BATCH = 32  # points of a vectorised call, which share its overhead
_SHARE = 0.1  # of the calls left, which a further call for the timing may take
_TRIES = 12  # since a point that a cache holds gives no time
_OFFSET = 0.01  # from the centre, in deviations: a point of its own, which no memo can answer
_RECORD = "timing"


def seconds_a_call(runner: Runner, transform: Transform, used: list[int]) -> float:
    """The least of the times, each taken where the call was made. It is 0 if none could be.

    A cache records the figure and the calls that gave it. A later run takes the figure and asks
    for the same points, so that it has used up as much of its budget.
    """
    shelf = runner.shelf
    record = shelf.setting(_RECORD) if shelf else None
    sizes: list[int] = []
    timings: list[Timing] = []
    try:
        if record:
            for index, size in enumerate(record["sizes"]):
                runner(_points(transform, index, size)[:, used])
            return record["seconds"]
        for index in range(_TRIES):
            if not (size := _next_size(runner, timings)):
                break
            sizes.append(size)
            if timing := runner.timed(_points(transform, index, size)[:, used]):
                timings.append(timing)
    except (Stopped, BoundFailed):  # which the next call will report
        if record:
            return record["seconds"]
    worked = [timing for timing in timings if not timing.failed]
    seconds = min((timing.seconds / timing.points for timing in worked or timings), default=0.0)
    if shelf and worked:
        return shelf.setting(_RECORD, {"seconds": seconds, "sizes": sizes})["seconds"]
    return seconds


def _next_size(runner: Runner, timings: list[Timing]) -> int:
    """The points of the next call, or 0 where enough is known."""
    if not timings:
        return 1
    last = timings[-1]
    if len(timings) == _CALLS or (last.seconds > _SLOW_SECONDS and not last.imported):
        return 0
    affordable = _SLOW_SECONDS * last.points / last.seconds if last.seconds else math.inf
    size = min(_BATCH, max(2, affordable)) if runner.callee.vectorized else 1
    return int(min(size, _SHARE * runner.budget.calls_left))


def _points(transform: Transform, index: int, size: int) -> Array:
    """The first call is at the medians and the centre of θ, and the others are close by."""
    if not index:
        return central_point(transform)[None]
    rng, space = np.random.default_rng(index), transform.space
    center, random = space.center(), len(transform.random)
    offsets = _OFFSET * rng.uniform(0.5, 1, (size, 1))  # since a sample of θ may repeat a vertex
    theta = center + offsets * (space.sample(0, size, rng) - center)
    return transform.to_x(offsets * rng.normal(size=(size, random)), theta)

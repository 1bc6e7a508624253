"""Stock sizes by branch and bound on the continuous program (Land and Doig, 1960)."""

import heapq
import math
from bisect import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import Any

from optrel.programs.outcome import Outcome

Box = Mapping[str, tuple[float, float]]

_NODES = 3000  # continuous programs, after which the best sizes so far are returned
_ON_SIZE = 1e-7  # of the range; a value this near a stock size is that size
NO_DESIGN = Outcome(None, math.nan, "failed", message="no design satisfies the constraints")


@contextmanager
def within(variables: Any, box: Box) -> Iterator[None]:
    """Narrow the bounds of a Pyomo variable for a block."""
    before = {name: variables[name].bounds for name in box}
    try:
        for name, (low, high) in box.items():
            own = ends_of(variables[name])
            variables[name].bounds = max(low, own[0]), min(high, own[1])
        yield
    finally:
        for name, bounds in before.items():
            variables[name].bounds = bounds


def ends_of(variable: Any) -> tuple[float, float]:
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def nearest(sizes: Sequence[float], value: float) -> float:
    return min(sizes, key=lambda size: abs(size - value))


def branch_and_bound(
    model: Any, choices: Mapping[str, Sequence[float]], solve: Callable[[], Outcome], scope: Any
) -> Outcome:
    """The best outcome of `solve` at which `model.design` has stock sizes.

    `scope` are the variables that `solve` leaves at its optimum, as this does too.
    """
    best, kept, order = NO_DESIGN, [], count()
    whole = {name: (sizes[0], sizes[-1]) for name, sizes in choices.items()}
    # Depth first until there is a design to prune by, then the lowest bound first.
    queue: list[tuple[float, int, Box]] = [(-math.inf, 0, whole)]
    for _ in range(_NODES):
        if not queue:
            break
        bound, _, box = queue.pop() if best.x is None else heapq.heappop(queue)
        if bound >= best.value:
            continue
        with within(model.design, box):
            outcome = solve()
        if outcome.x is None or outcome.value >= best.value:
            continue
        values = {name: model.design[name].value for name in choices}
        gaps = {
            name: abs(nearest(sizes, values[name]) - values[name]) / (sizes[-1] - sizes[0] or 1)
            for name, sizes in choices.items()
        }
        name = max(gaps, key=gaps.__getitem__)
        if gaps[name] <= _ON_SIZE:
            best, kept = outcome, [(variable, variable.value) for variable in scope]
            heapq.heapify(queue)
            continue
        sizes, (low, high) = choices[name], box[name]
        above = bisect(sizes, values[name])
        for part in ((low, sizes[above - 1]), (sizes[above], high)):
            entry = outcome.value, next(order), {**box, name: part}
            queue.append(entry) if best.x is None else heapq.heappush(queue, entry)
    for variable, value in kept:
        variable.set_value(value, skip_validation=True)
    if any(not bound >= best.value for bound, _, _ in queue):
        message = f"the search over stock sizes was still open after {_NODES:,} programs"
        return replace(best, status="stopped", message=message)
    return best

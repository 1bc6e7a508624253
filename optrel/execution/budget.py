"""The one place where calls are counted, the clock is read and limits are enforced."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from optrel.errors import Stopped


def now() -> float:
    """Seconds on a clock that never runs backwards."""
    return time.perf_counter()


def cpu_seconds() -> float:
    """Those that this process has used."""
    return time.process_time()


class Budget:
    """Calls made so far, against `max_calls` and `time_limit`.

    `reused` counts the values that came from the cache. Those that an earlier attempt at this same
    run left there are `replayed`: they use up `max_calls` as they did then, so that the answer is
    the same.
    """

    def __init__(self, max_calls: int | None = None, time_limit: float | None = None) -> None:
        self.calls = 0
        self.reused = 0
        self.replayed = 0
        self.ran_out_of_calls = False
        self.max_calls = max_calls
        self.time_limit = time_limit
        self._deadline = math.inf if time_limit is None else now() + time_limit

    @property
    def spent(self) -> int:
        """The calls that the work so far takes without a cache. Plans go by this, not `calls`."""
        return self.calls + self.reused

    @property
    def calls_left(self) -> float:
        return math.inf if self.max_calls is None else self.max_calls - self.calls - self.replayed

    @property
    def seconds_left(self) -> float:
        return self._deadline - now()

    @contextmanager
    def sharing_time(self, share: float) -> Iterator[None]:
        """Let a step take only this share of the time that is left, as others must follow it."""
        deadline = self._deadline
        self._deadline = min(deadline, now() + share * self.seconds_left)
        try:
            yield
        finally:
            self._deadline = deadline

    def require(self, count: int = 0) -> None:
        """Raise Stopped unless there is time left, and room for `count` more calls."""
        if count > self.calls_left:
            self.ran_out_of_calls = True
            raise Stopped(f"out of calls (max_calls = {self.max_calls})")
        if self.time_limit is not None and now() >= self._deadline:
            raise self.out_of_time()

    def charge(self, count: int) -> None:
        """Count calls that are about to be made, or raise Stopped."""
        self.require(count)
        self.calls += count

    def refund(self, count: int) -> None:
        """Take back calls that were charged and never began."""
        self.calls -= count

    def out_of_time(self) -> Stopped:
        return Stopped(f"out of time (time_limit = {self.time_limit:g} s)")

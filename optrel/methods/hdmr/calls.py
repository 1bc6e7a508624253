"""The real calls of g behind the cuts, which share many of their points."""

import numpy as np

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.programs.run import Run

_MARGIN = 1.0  # how far past the design point, in u, the probability still has weight


class Calls:
    """g at rows of x, each called once. `used` lists the axes that g takes."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.used = run.evaluator.used
        self._known: dict[bytes, float] = {}
        self._undefined: list[Array] = []

    def __call__(self, x: Array) -> Array:
        keys = [(row[self.used] + 0.0).tobytes() for row in x]
        new = {key: row for key, row in zip(keys, x, strict=True) if key not in self._known}
        if new:
            rows = np.array(list(new.values()))
            values = self.run.evaluator(rows)
            self._undefined += list(rows[~np.isfinite(values)])
            values = np.where(np.isfinite(values), values, np.nan)
            self._known.update(zip(new, values.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def lines(self, rows: list[Array]) -> list[Array]:
        """g on several sets of rows, in one batch so that workers can share it."""
        ends = np.cumsum([len(part) for part in rows])
        return np.split(self(np.vstack(rows)), ends[:-1])

    def required(self, x: Array) -> float:
        """g at a point that a cut cannot do without."""
        value = float(self(x[None])[0])
        if np.isnan(value):
            raise BoundFailed(self.run.evaluator.undefined_at(x))
        return value

    def require_defined(
        self, theta: Array, radius: float, alpha: float, low: Array, high: Array
    ) -> None:
        """Fail if g was undefined inside the cut, and about as near as the design point."""
        transform, space = self.run.transform, self.run.space
        columns = [space.index[name] for name in transform.imprecise_inputs]
        for x in self._undefined:
            there = theta.copy()
            there[columns] = x[len(transform.random) :]
            in_cut = np.array_equal(space.inside(np.clip(there, low, high), alpha), there)
            if in_cut and np.linalg.norm(transform.to_u(x, there)) < radius + _MARGIN:
                raise BoundFailed(self.run.evaluator.undefined_at(x))
        if self._undefined:
            first = self.run.evaluator.undefined_at(self._undefined[0])
            self.run.log.warn(f"HDMR left out the points at which g has no value: {first}.")

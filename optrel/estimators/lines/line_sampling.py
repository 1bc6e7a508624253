"""Line sampling (Koutsourelakis et al., 2004), with a direction for each region of the event."""

import math

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import Event
from optrel.estimators.lines.parallel import Bundles
from optrel.estimators.sequential import Batch, Sampler

_WIDE = 0.2  # the share of lines from a widened density, which tames a concave limit state


class LineSampler(Sampler):
    def __init__(self, event: Event, centres: Array) -> None:
        super().__init__(event)
        self._bundles = bundles = Bundles(event, centres)
        self._shares = bundles.odds**0.6 / (bundles.odds**0.6).sum()
        self._spread = math.sqrt(1 + 3 / math.sqrt(event.size))
        self._step = event.run.effort.line_step
        self.may_occur = bool(len(centres))
        self.cost = len(bundles.grid(0, self._step)) + 6.0
        self.least = event.run.effort.lines + 10 * len(self._shares)
        self.plain_share = (1 - _WIDE) * float(self._shares.min())

    def draw(self, count: int) -> Batch:
        size, rng = self.event.size, self.event.run.rng
        labels = rng.choice(len(self._shares), count, p=self._shares)
        contributions, undefined, undefined_point = np.zeros(count), 0.0, None
        for k in np.unique(labels).tolist():
            rows, way = np.flatnonzero(labels == k), self._bundles.directions[k]
            feet = rng.standard_normal((len(rows), size))
            feet -= np.outer(feet @ way, way)
            feet[rng.random(len(rows)) < _WIDE] *= self._spread
            logs = 0.5 * (1 - self._spread**-2) * (feet * feet).sum(axis=1)
            wide = np.exp(logs - (size - 1) * math.log(self._spread))
            weights = 1 / ((1 - _WIDE + _WIDE * wide) * self._shares[k])
            lines = self._bundles.integrate(k, feet, self._step)
            contributions[rows] = weights * lines.masses
            undefined += float(weights @ lines.undefined)
            undefined_point = lines.undefined_point if undefined_point is None else undefined_point
        return Batch(contributions, undefined, undefined_point)

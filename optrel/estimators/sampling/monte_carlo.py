"""Plain Monte Carlo simulation."""

import numpy as np

from optrel.estimators.sequential import Batch, Sampler, batch_of


class MonteCarlo(Sampler):
    is_binomial = True
    least = 100

    def draw(self, count: int) -> Batch:
        event = self.event
        u = event.run.rng.standard_normal((event.size, count)).T
        return batch_of(event.sample(u, np.ones(count)))

"""What an estimate at one θ works with."""

from dataclasses import dataclass

import numpy as np

from optrel.estimators.effort import Effort, effort_for
from optrel.execution.budget import Budget
from optrel.inputs.space import Space
from optrel.inputs.transform import Transform
from optrel.limit_states.evaluator import Evaluator
from optrel.results.log import Log


@dataclass(eq=False)
class Context:
    """The map x = T(u, θ), g(x), the random numbers and the log. It knows of no back-end."""

    transform: Transform
    evaluator: Evaluator
    rng: np.random.Generator
    log: Log

    @property
    def space(self) -> Space:
        return self.transform.space

    @property
    def budget(self) -> Budget:
        return self.evaluator.budget

    @property
    def effort(self) -> Effort:
        return effort_for(self.evaluator)

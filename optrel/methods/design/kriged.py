"""One kriging surrogate over the design and the inputs (Dubourg, Sudret and Bourinet, 2011).

The exchange method works on its mean, and the black box is called at the worst points whose band
is still wide. The checks refine the same surrogate, and the last of them test it with real calls.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optrel.algebra.external import External
from optrel.algebra.graph import ordered
from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.limit_states.target import Target
from optrel.methods.base import Analysis
from optrel.methods.design.approximation import Approximate
from optrel.methods.design.worst_point import WorstPoint
from optrel.methods.kriging.analysis import Adaptive
from optrel.methods.kriging.index import Index
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.margin import Z95
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.probability import Probability
from optrel.methods.kriging.quantity import Quantity
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.run import Run

_TYPICAL = 500  # points that give the surrogate its scales
_FIRST_REACH = 0.3  # of the way from the present design to the others, for the first points
_BAND = 0.05  # in the index: a worst point with a narrower band needs no call
_STEP = 1e-3  # of an input's spread; the mean has too few digits for a shorter difference
_ETA_SHARE = 0.25  # of a probability's tolerance, since η changes far less than p_F


class _Mean(External):
    """The mean of one mode's process, which has the sign of that mode."""

    def __init__(self, surrogate: Surrogate, column: int, spreads: Array) -> None:
        self.name, self.column = f"surrogate_{column}", column
        self._surrogate, self._spreads = surrogate, spreads

    def value(self, *args: Any) -> Any:
        return self._at(np.stack(np.broadcast_arrays(*args), axis=-1))

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        x, steps = np.stack(np.broadcast_arrays(*args), axis=-1), _STEP * self._spreads
        moves = np.diag(steps)[list(wanted)]
        ahead, behind = self._at(np.stack([x[..., None, :] + moves, x[..., None, :] - moves]))
        return np.moveaxis((ahead - behind) / (2 * steps[list(wanted)]), -1, 0)

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        return self._spreads[index] / _STEP**0.5

    def _at(self, x: Array) -> Array:
        model = self._surrogate.models[self.column]
        return model.at(x.reshape(-1, x.shape[-1]), 0).reshape(x.shape[:-1])


class Kriged(Approximate):
    """Its first points lie around the θ `start`, whose `design` variables are named."""

    def __init__(
        self, real: Run, target: Target, cov: float, start: Array, design: Sequence[str]
    ) -> None:
        self._target, evaluator = target, real.evaluator
        self._options = Options(Z95 * cov * (_ETA_SHARE if target.eta else 1))
        quantity = self._quantity(real)
        Adaptive(quantity)  # which refuses too many inputs
        typical = quantity.spread(0, _TYPICAL)
        self.surrogate = Surrogate(real, typical, quantity.least(typical), about_zero=True)
        count = 2 * len(evaluator.used) + 4
        thetas = quantity.space.sample(0, count, real.rng)
        columns = [quantity.space.index[name] for name in design]
        thetas[:, columns] += (1 - _FIRST_REACH) * (start - thetas)[:, columns]
        self.surrogate.learn(quantity.inputs(real.rng.normal(size=(count, quantity.size)), thetas))
        system = evaluator.system
        if system and any(part.op not in ("min", "max", "symbol") for part in ordered([system])):
            raise UnsupportedError(
                "the method adaptive designs a system of min and max alone; use form or auto"
            )
        spreads = real.transform.spreads[evaluator.used]
        columns = list(range(len(self.surrogate.models)))
        super().__init__(real, [_Mean(self.surrogate, k, spreads) for k in columns])

    def refine(self, points: Sequence[WorstPoint], margin: float) -> bool:
        self.surrogate.mode, doubtful = None, []
        for point in points:
            x = point.inputs[None]
            bands = self.surrogate.margins(x, 1)[0] - self.surrogate.margins(x)[0]
            calls = (part.value for part in ordered(piece.graph for piece in point.mode))
            band = point.weight * max(bands[f.column] for f in calls if isinstance(f, _Mean))
            if band > max(_BAND, point.margin - margin):
                doubtful.append(x[0])
        if not doubtful:
            return False
        x = np.array(doubtful)
        if len(x := self.surrogate.proposals(Candidates(x, np.ones(len(x))), len(x))):
            self.surrogate.learn(x)
        return bool(len(x))

    def analysis(self, run: Run, requirement: str, *, is_tested: bool) -> Analysis:
        """The method `adaptive` on this surrogate, for a run at one design."""
        modes = list(self.real.evaluator.modes)
        is_mode = self._target.each_mode and requirement in modes
        self.surrogate.mode = modes.index(requirement) if is_mode else None
        limit = self._target.probability or self._target.index
        return Adaptive(self._quantity(run), self.surrogate, limit, is_preview=not is_tested)

    def _quantity(self, run: Run) -> Quantity:
        options = self._options
        return Index(run, options) if self._target.eta else Probability(run, options, "stop")

"""A double loop, for inputs that have no first-order index: random sets and discrete variables.

It also takes over where the exchange method fails, as at a resonance that moves with the design.
Each value of the outer search is a whole solve of the cautious bound. Where a continuous random
variable makes that smooth, the search follows an interpolant of its index, with slopes by
differences on common random numbers. Otherwise it is a step function, for a population to search.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from optrel.algebra.external import External
from optrel.algebra.graph import call, symbol
from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.inputs.space import widths
from optrel.methods.design.approximation import REFINEMENTS, SEEN, is_short_step, within_move_limits
from optrel.methods.design.hermite import Hermite
from optrel.methods.design.rounds import Rounds, back_off
from optrel.programs import audit
from optrel.programs.outcome import Outcome
from optrel.results.bound import Bound
from optrel.results.design_cut import DesignCut, index_of, is_met
from optrel.solvers.de import DE

_FLAT = 7.0  # past this index either way, a probability says nothing of its slope
_STEP = 0.02  # of a range, which lifts a difference above the noise of a sample
_ROUNDS = 6
_LEAST_BACK_OFF = 1e-3
_ACTIVE = 0.05  # in the index, past its back-off
_POPULATION = DE(population=16, tolerance=1e-4)


class _Index(External):
    """The index of one requirement, as a function of the design."""

    pure = False

    def __init__(self, search: "Nested", requirement: str) -> None:
        self.name, self._search, self._requirement = "cautious_index", search, requirement

    def value(self, *args: Any) -> Any:
        designs = np.stack(np.broadcast_arrays(*args), axis=-1)
        return np.apply_along_axis(self._search.index, -1, designs, self._requirement)


class Nested(Rounds):
    """The master holds each requirement's index to the target directly."""

    _is_nested = True

    def index(self, design: Array, requirement: str) -> float:
        """Every check has the same seed, and so the same random numbers."""
        sizes = dict(zip(self.master.ranges, design.tolist(), strict=True))
        bound = self._worst(sizes, requirement, is_preview=True)
        self._known.setdefault(requirement, []).append(bound)
        return float(np.clip(index_of(bound), -_FLAT, _FLAT))

    def _begin(self) -> None:
        transform = self.run.transform
        self._is_smooth = bool(self.target.eta) or len(transform.random) > len(transform.discrete)
        self._box = np.array([*self.master.ranges.values()]).T
        each = f"some {8 * (len(self._box[0]) + 1)}" if self._is_smooth else "hundreds of"
        self.run.log.announce(
            f"The design is a nested search, which takes {each} whole solves of the bound."
        )
        self._known: dict[str, list[Bound]] = {}
        hermite = partial(Hermite, "cautious_index", widths(*self._box))
        self._interpolants = defaultdict[str, Hermite](hermite)
        self._aims = defaultdict[str, float](lambda: self.target.index)

    def _optimise(self) -> Outcome:
        return self._followed() if self._is_smooth else self._evolved()

    def _settle(self) -> DesignCut:
        aims = self._aims
        for _ in range(_ROUNDS):
            outcome = self._optimise()
            found = self._checked(self.master.design)
            active = (n for n, b in found.checks.items() if index_of(b) < aims[n] + _ACTIVE)
            found = replace(found, active=tuple(active))
            if self._meets(found):
                found = replace(found, status=audit.status_of(outcome), message=outcome.message)
                self._safe.append(found)
                return found
            if self.master.shortfalls:
                return replace(found, status="failed", message="the search ended at unsafe designs")
            for name, bound in found.checks.items():
                if not is_met(bound, self.target.index):
                    miss = self.target.index + back_off(bound, len(aims)) - index_of(bound)
                    aims[name] += min(miss, 1.0) + _LEAST_BACK_OFF
        return replace(found, message=f"the checks had not settled after {_ROUNDS} rounds")

    @property
    def _design(self) -> Array:
        return np.array([*self.master.design.values()])

    def _aim(self, name: str) -> float:
        """The target, backed off by the error of the bound that came nearest to it."""
        bound = min(self._known[name], key=lambda bound: abs(index_of(bound) - self.target.index))
        is_near = abs(index_of(bound) - self.target.index) < 1
        return self.target.index + is_near * back_off(bound, len(self._members)) + _LEAST_BACK_OFF

    def _require(self, functions: dict[str, Any]) -> None:
        design = [symbol(("theta", name)) for name in self.master.ranges]
        for name, function in functions.items():
            self.master.model.weight[name] = 1.0
            self.master.require(name, 1, call(function, design) - self._aims[name])

    def _evolved(self) -> Outcome:
        run = self.run.preferring(_POPULATION)
        if run.can.gradients:
            raise UnsupportedError(
                f"{run.back_end} cannot take this design: with no continuous random variable "
                "the bound is a step function, whose gradient is flat everywhere; try ga or de"
            )
        self.master.clear(run)
        self._require({name: _Index(self, name) for name in self._members})
        return self.master.minimise(local=False)

    def _followed(self) -> Outcome:
        master, aims = self.master, self._aims
        master.clear(self.run)
        self._learn()
        for _ in range(REFINEMENTS):
            before = master.design
            aims.update({name: max(aims[name], self._aim(name)) for name in self._members})
            self._require(self._interpolants)
            outcome = within_move_limits(master, partial(master.minimise, local=True))
            if not self._learn() and is_short_step(master, before):
                return outcome
        message = f"the nested search had not settled after {REFINEMENTS} steps"
        return replace(outcome, status="stopped", message=message)

    def _learn(self) -> bool:
        """Add the master's design to the interpolants, unless they have it."""
        design, (low, high) = self._design, self._box
        if any(own.distance(design) < SEEN for own in self._interpolants.values()):
            return False
        steps = _STEP * (high - low) * np.where(design > (low + high) / 2, -1, 1)
        for name in self._members:
            value = self.index(design, name)
            rises = np.array([self.index(design + move, name) - value for move in np.diag(steps)])
            slopes = rises / np.where(steps, steps, math.inf)
            self._interpolants[name].learn(design[None], np.array([value]), slopes[None])
        return True

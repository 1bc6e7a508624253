"""Real calls that test the surrogate where it is sure of itself.

A process that has seen no dip in g believes in none, so its own band cannot ask for these calls.
"""

from collections.abc import Mapping

import numpy as np

from optrel.arrays import Array
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.search import Assessment, SurrogateProgram
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.admissible import admissible

Place = tuple[float, SurrogateProgram]

_DISTRUST = 4  # times the band, to see where else g comes near to mattering
_NEAR = 5  # calls at the bounds and their bands' optima
_STEPS, _FEWEST_STEPS, _MOST_STEPS = 8, 4, 32  # along one range
_ALONG_ALL = 40  # calls on all the ranges together, at first


class Validation:
    """`next` makes one batch of tests. `is_passed` once none is due, and none has surprised."""

    def __init__(self, surrogate: Surrogate, *, is_passed: bool = False) -> None:
        self.surrogate, self.is_passed = surrogate, is_passed
        self._steps: dict[int, int] | None = None  # on each range whose test is still due
        self._has_sought_modes = False

    def next(self, found: Mapping[Place, Assessment], room: int) -> None:
        widest = min(alpha for alpha, _ in found)
        # The first side is the cautious one, and a line through its point serves the other too.
        place = next(place for place in found if place[0] == widest)
        if len(x := self._along_ranges(place, found[place])):
            is_expected = self.surrogate.learn(x[:room], strict=True)
            self._steps = {
                key: 2 * steps
                for key, steps in (self._steps or {}).items()
                if not is_expected and 2 * steps <= _MOST_STEPS and 2 * len(x) <= 3 * _ALONG_ALL
            }
        else:
            x = self._around(found)[:room]
            is_expected = self.surrogate.learn(x)
            self.is_passed = is_expected and self._no_mode_hidden(place, found, room - len(x))

    def _no_mode_hidden(self, place: Place, found: Mapping[Place, Assessment], room: int) -> bool:
        """Whether the calls that look for hidden modes bring no surprise. They are made once."""
        if self._has_sought_modes:
            return True
        self._has_sought_modes, (alpha, search), before = True, place, self.surrogate.tried
        bounds = [(own.theta, own.prediction) for at, own in found.items() if at[0] == alpha]
        x = search.predictors[alpha].suspect_points(bounds, room)
        left = room - (self.surrogate.tried - before)
        return not len(x) or (left > 0 and self.surrogate.learn(x[:left]))

    def _around(self, found: Mapping[Place, Assessment]) -> Array:
        """Points at the bounds, where a much wider band would put them, and far from any call."""
        surrogate, widest = self.surrogate, min(alpha for alpha, _ in found)
        doubtful, around, failing = [], [], []
        for (alpha, search), own in found.items():
            predictor, thetas = search.predictors[alpha], [own.theta]
            with surrogate.widened(_DISTRUST):
                if alpha == widest and np.less(*search.space.box(alpha)).any():
                    thetas.append(search.band_optimum(alpha, final=False))
                doubtful += [predictor.predict(t, precisely=False).candidates for t in thetas]
            around += [predictor.test_points(theta, own.prediction) for theta in thetas]
            if alpha == widest:
                failing.append(predictor.failing_points(own.theta, own.prediction))
        near = surrogate.proposals(Candidates.joined([c.scaled(1) for c in doubtful]), _NEAR)
        near = np.vstack([near, np.unique(np.vstack(failing), axis=0)])
        count = max(min(2 * len(surrogate.used) + 4, 30), search.quantity.options.batch - len(near))
        return np.vstack([near, surrogate.remote(np.vstack(around), count, near)])

    def _along_ranges(self, place: Place, found: Assessment) -> Array:
        """The design point, moved in even steps along each range that enters g itself.

        After a surprise the steps are halved, and only the new points are called.
        """
        (alpha, search), theta = place, found.theta
        quantity, transform = search.quantity, search.run.transform
        search.move_to(alpha)
        low, high = search.compiler.box()
        is_first = self._steps is None
        if self._steps is None:
            direct = [
                k
                for k, name in enumerate(search.space.names)
                if low[k] < high[k] and name in transform.inputs
                if transform.inputs.index(name) in self.surrogate.used
            ]
            steps = int(np.clip(_ALONG_ALL // max(len(direct), 1), _FEWEST_STEPS, _STEPS))
            self._steps = dict.fromkeys(direct, steps)
        thetas = [np.empty((0, len(theta)))]
        for k, steps in self._steps.items():
            shares = np.arange(steps + 1)[slice(None) if is_first else slice(1, None, 2)] / steps
            values = low[k] + shares * (high[k] - low[k])
            values = values[np.abs(values - theta[k]) > (high[k] - low[k]) / steps / 3]
            thetas.append(np.where(np.arange(len(theta)) == k, values[:, None], theta))
        if not len(rows := np.vstack(thetas)):
            return rows
        point = found.prediction.point
        point = np.zeros(quantity.size) if point is None else point
        rows = admissible(search.compiler, rows)
        x = quantity.inputs(np.tile(point, (len(rows), 1)), rows)
        return self.surrogate.remote(x, len(x), x[:0])

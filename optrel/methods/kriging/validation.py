"""Real calls that test the surrogate where it is sure of itself.

A process that has seen no dip in g believes in none, so its own band cannot ask for these calls.
"""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import hadamard

from optrel.arrays import Array
from optrel.methods.kriging import kink
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.search import Assessment, SurrogateProgram
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.admissible import admissible

Place = tuple[float, SurrogateProgram]

_DISTRUST = 4  # times the band, to see where else g comes near to mattering
_NEAR = 6  # calls at the bounds and their bands' optima
_STEPS, _FEWEST_STEPS = 8, 4  # along one range, at first
_ALONG_ALL = 40  # calls on all the ranges together, at first
_BESIDE = np.array([-0.06, 0.06])  # of a range
_WAVY = 2e-3  # of g's spread: a greater fourth difference may be the foot of a narrow dip
_CORNER = 0.75  # times the index: a mode of that index and of two main variables fails there
_STEP = 0.1  # of a difference, in standard deviations
_BEYOND = np.array([0.5, 1.5])  # an index, within which a further mode can matter
_MOST_FOLLOWED = 2
_KINK = (
    "The values of g show a kink, at which the surrogate can miss a failure mode: the bounds may "
    "be too narrow. If g is the least or the greatest of several margins, return them all as "
    "named modes."
)


class Validation:
    """One `scan`, then `next` until `is_passed`: all tests were made, the last as expected."""

    def __init__(self, surrogate: Surrogate, *, is_passed: bool = False) -> None:
        self.surrogate, self.is_passed, self.has_scanned = surrogate, is_passed, is_passed
        self._has_sought_modes = False
        self._last = 0  # the number of the last call that it may make

    def next(self, found: Mapping[Place, Assessment], room: int) -> None:
        """`found` begins with the cautious bound. A test that `room` cuts short is not passed."""
        surrogate, (place, own) = self.surrogate, next(iter(found.items()))
        self._last = surrogate.tried + room
        failing = place[1].predictors[place[0]].failing_points(own.theta, own.prediction)
        is_expected = self._is_expected(self._around(found, failing))
        # A model may have no value where the structure has failed, which casts no doubt.
        is_same = (failing[:, None] == surrogate.undefined).all(axis=2)
        surrogate.undefined = surrogate.undefined[~is_same.any(axis=0)]
        wrong = failing[(surrogate.seen(failing)[:, 0] > 0) & ~is_same.any(axis=1)]
        # Named modes hide nothing from each other.
        is_due = len(surrogate.models) == 1 and place[1].quantity.is_about_sign
        if is_due and not self._has_sought_modes:
            is_expected &= self._no_mode_hidden(found, list(wrong[:1]))
        self.is_passed = is_expected and not len(wrong)

    @property
    def _room(self) -> int:
        return max(self._last - self.surrogate.tried, 0)

    def _is_expected(self, x: Array) -> bool:
        room = self._room
        return self.surrogate.learn(x[:room]) and len(x) <= room

    def scan(self, place: Place, found: Assessment, room: int) -> None:
        """Move the design point in even steps along each range that enters g itself.

        The steps are halved where the values are not those of a cubic.
        """
        self._last = self.surrogate.tried + room
        surrogate, direct = self.surrogate, _direct(place)
        first = int(np.clip(_ALONG_ALL // max(len(direct), 1), _FEWEST_STEPS, _STEPS))
        for steps in (first, 2 * first):
            if not len(direct):
                break
            lines = [_moved(place, found, k, np.linspace(0, 1, steps + 1)) for k in direct]
            x = np.vstack(lines)
            x, room = surrogate.remote(x, len(x), x[:0]), self._room
            surrogate.learn(x[:room])
            if len(x) > room:
                return
            spread = np.median(np.abs(surrogate.g - np.median(surrogate.g, axis=0)), axis=0)
            waves = [np.abs(np.diff(surrogate.seen(line), 4, axis=0)) for line in lines]
            direct = direct[[(own > _WAVY * spread).any() for own in waves]][: _ALONG_ALL // first]
        self.has_scanned = True

    def _around(self, found: Mapping[Place, Assessment], failing: Array) -> Array:
        """Points by the bounds, where a much wider band would put them, and far from any call."""
        surrogate, widest = self.surrogate, min(alpha for alpha, _ in found)
        doubtful, around, beside = [], [], [failing]
        for (alpha, search), own in found.items():
            predictor, thetas = search.predictors[alpha], [own.theta]
            with surrogate.widened(_DISTRUST):
                if alpha == widest and np.less(*search.space.box(alpha)).any():
                    thetas.append(search.band_optimum(alpha, final=False))
                    doubtful += predictor.contenders
                doubtful += [predictor.predict(t, precisely=False).candidates for t in thetas]
            around += [predictor.test_points(theta, own.prediction) for theta in thetas]
            if alpha == widest:
                beside.append(_beside((alpha, search), own))
        near = surrogate.proposals(Candidates.joined([c.scaled(1) for c in doubtful]), _NEAR)
        near = np.vstack([near, surrogate.remote(x := np.vstack(beside), len(x), near)])
        count = max(min(2 * len(surrogate.used) + 4, 30), search.quantity.options.batch - len(near))
        return np.vstack([near, surrogate.remote(np.vstack(around), count, near)])

    def _no_mode_hidden(self, found: Mapping[Place, Assessment], suspects: list[Array]) -> bool:
        """Look for a mode that g shows only where it has failed, and warn of any kink.

        Where g is the least of margins in different units, one with large numbers is never the
        least while it is safe. A two-level orthogonal array moves each pair of variables far out,
        with all four pairs of signs. Where g is far below the band, its slope points to such a
        mode's design point. Only the calls there are learnt: the others would spoil the fit.
        """
        surrogate, (alpha, search) = self.surrogate, next(iter(found))
        quantity, size, points = search.quantity, search.quantity.size, []
        bounds = [own for (level, _), own in found.items() if level == alpha]
        if indices := quantity.indices([own.prediction.value for own in bounds]):
            theta, signs = bounds[0].theta, hadamard(2 ** size.bit_length())[:, 1 : size + 1]
            idle = max(quantity.options.batch - len(signs), 0)  # workers, who get points between
            corners = np.vstack([signs, surrogate.run.rng.uniform(-1, 1, (idle, size))])
            corners *= _CORNER * max(indices) + 0.5
            if self._room < len(signs):
                return False
            g = surrogate.call(x := quantity.inputs(corners[: self._room], theta))[:, 0]
            rows = np.flatnonzero(surrogate.models[0].is_far_below(x[:, surrogate.used], g))
            for row in rows[np.argsort(g[rows])][:_MOST_FOLLOWED]:
                if self._room < size:
                    return False
                beside = quantity.inputs(corners[row] + _STEP * np.eye(size), theta)
                rises = surrogate.call(beside)[:, 0] - g[row]
                suspects = suspects or [x[row]]
                if (length := np.linalg.norm(rises)) > 0:
                    points += [
                        quantity.inputs(np.outer(index + _BEYOND, -rises / length), own.theta)
                        for own, index in zip(bounds, indices, strict=True)
                    ]
        is_expected = self._is_expected(np.vstack([surrogate.x[:0], *points]))
        self._has_sought_modes = self._room > 0
        lines = [np.vstack([surrogate.x[0], x]) for x in suspects]
        for line in [*lines, kink.suspect_line(surrogate)]:
            if line is not None and self._room >= kink.CALLS and kink.has_kink(surrogate, *line):
                surrogate.run.log.warn(_KINK, is_first=True)
                break
        return is_expected


def _direct(place: Place) -> Array:
    """The axes of θ that have a range at this level, and enter g itself."""
    alpha, search = place
    used = [search.run.transform.inputs[i] for i in search.run.evaluator.used]
    return np.flatnonzero(np.less(*search.space.box(alpha)) & np.isin(search.space.names, used))


def _moved(place: Place, found: Assessment, axis: int, shares: Array) -> Array:
    """The inputs of g at the design point, with one axis of θ at these shares of its range."""
    (alpha, search), point = place, found.prediction.point
    search.move_to(alpha)
    (low, high), thetas = search.compiler.box(), np.tile(found.theta, (len(shares), 1))
    thetas[:, axis] = low[axis] + shares * (high - low)[axis]
    thetas = admissible(search.compiler, thetas)
    q = np.zeros(search.quantity.size) if point is None else point
    return search.quantity.inputs(np.tile(q, (len(thetas), 1)), thetas)


def _beside(place: Place, found: Assessment) -> Array:
    """Short steps from an optimum inside a range. The calls at one θ say nothing of its slope."""
    (low, high), theta = place[1].space.box(place[0]), found.theta
    shares = {k: (theta[k] - low[k]) / (high[k] - low[k]) + _BESIDE for k in _direct(place)}
    if not any(1e-3 < own.mean() < 1 - 1e-3 for own in shares.values()):
        shares = {}
    steps = [_moved(place, found, k, np.clip(own, 0, 1)) for k, own in shares.items()]
    return np.vstack([np.empty((0, len(place[1].run.transform.inputs))), *steps])

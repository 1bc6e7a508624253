"""The failure probability of the surrogate, by directional importance sampling."""

import math
from functools import partial

import numpy as np
from scipy.special import ndtri

from optrel.arrays import Array
from optrel.estimators.directions import Aim, Fan
from optrel.methods.kriging.estimate import Gauge, Reading, Subject
from optrel.methods.kriging.learning import Doubts, resample
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.rays import Crossings, Field, cross, density, ladder, reach, scout
from optrel.methods.kriging.surrogate import Z95, Surrogate
from optrel.programs.run import Run
from optrel.solvers.objective import Objective

FLOOR = 1e-30  # smaller probabilities are not told from zero
_MOST_RAYS = 20_000


class Probability(Subject):
    of = "failure probability"

    def __init__(self, run: Run, options: Options, on_undefined: str) -> None:
        super().__init__(run, run.space, options)
        self._size, self.on_undefined = len(run.transform.random), on_undefined

    def spread(self, alpha: float, count: int) -> Array:
        rng = self.run.rng
        u = rng.normal(size=(count, self._size))
        radii = np.sqrt(self._size + rng.uniform(0, 15, (count, 1)))
        u *= radii / np.linalg.norm(u, axis=1, keepdims=True)
        return self.run.transform.to_x(u, self.space.sample(alpha, count, rng))

    def middle(self) -> Array:
        return self.run.transform.to_x(np.zeros(self._size), self.space.center())

    def least(self, typical: Array) -> Array:
        thetas = self.space.sample(0, 30, self.run.rng)
        tails = self.run.transform.to_x(-5 * np.eye(self._size)[:, None], thetas)
        return np.minimum(typical.min(axis=0), tails.min(axis=(0, 1)))

    def gauge(self, surrogate: Surrogate, alpha: float) -> Gauge:
        return _Gauge(self, surrogate, alpha)


class _Gauge(Gauge):
    screened = 12
    limits = (0.0, 1.0)

    def __init__(self, subject: Probability, surrogate: Surrogate, alpha: float) -> None:
        super().__init__(subject, surrogate, alpha)
        self._random = len(self.run.transform.random)
        self.size = max(2, self._random)  # a lone variable gets an idle one beside it
        self._holes_fail = subject.on_undefined == "fail"
        self._aims = dict.fromkeys((0, 1), Aim.anywhere(self.size))
        self._guesses = dict.fromkeys((0, 1), FLOOR)
        self._aimed_at: dict[int, tuple[int, float, bytes]] = {}
        self._landings = dict.fromkeys((0, 1), np.empty((0, self.size)))

    def inputs(self, u: Array, theta: Array) -> Array:
        return self.run.transform.to_x(u[:, : self._random], theta)

    def margin(self, u: Array, theta: Array, lean: int) -> Array:
        """Zero or less where it fails. A lean of 1 counts all that may fail, holes included."""
        x, surrogate = self.inputs(u, theta), self.surrogate
        with np.errstate(all="ignore"):
            margin = surrogate.margin(x, -lean)
            if len(surrogate.holes) and (self._holes_fail or lean > 0):
                margin = np.minimum(margin, surrogate.definedness(x) - 0.3 * lean)
        return np.where(np.isfinite(margin), margin, -lean or 1.0)

    def objective(self, theta: Array, lean: int, others: Array) -> Objective:
        aim, guess = self._aimed(theta, max(lean, 0))
        if len(others):
            # Another θ may fail in another direction.
            rows = np.repeat(others[-6:], self.size + 1, axis=0)
            starts = self.run.rng.normal(size=(len(others[-6:]), self.size))
            if found := scout(partial(self.margin, theta=rows, lean=0), starts, self._reach(FLOOR)):
                aim = aim.mixed(found, 0.25)
        return _LogProbability(self, aim.fan(96, self.run.rng), lean, guess * 1e-7)

    def read(self, theta: Array, *, precisely: bool) -> Reading:
        (aim, guess), (wide, _) = self._aimed(theta, 0), self._aimed(theta, 1)
        fan = aim.mixed(wide, 0.5).fan(256, self.run.rng)
        furthest = self._reach(1e-3 * guess)
        least, mean, most = (
            cross(self._field(theta, lean), fan.directions, ladder(furthest)) for lean in (-1, 0, 1)
        )
        value, error = _estimate(fan.weights * len(fan.directions), mean.masses)
        rough = float(fan.weights @ mean.masses)
        down = max(float(fan.weights @ (mean.masses - least.masses)), 0.0)
        up = max(float(fan.weights @ (most.masses - mean.masses)), 0.0)
        doubts = self._doubts(theta, fan, least, mean, most)
        cancelled = min(up, down) * (1 - max(0.5, self.surrogate.coherence(doubts)))
        up, down = up - cancelled, down - cancelled
        if precisely:
            first = 0.8 * most.radii.min(initial=furthest)
            steps = max(4, math.ceil((furthest - first) / (0.3 if self.size == 2 else 0.7)))
            radii = np.linspace(first, furthest, steps + 1)
            value, error = self._sampled(theta, aim, radii, max(up, down))
        if min(value, rough) > 0:
            up, down = up * value / rough, down * value / rough
        noise = Z95 * error * precisely
        low, high = value - math.hypot(down, noise), value + math.hypot(up, noise)
        if refusal := self._refusal(theta, value):
            return Reading(value, low, high, 1.0, doubts, message=refusal, is_refusal=True)
        if value < FLOOR:
            message = f"the surrogate has no failure region with a probability above {FLOOR:g}"
            size = FLOOR / self.tolerance * 2
            return Reading(0.0, 0.0, max(high, FLOOR), size, doubts, message=message)
        return Reading(value, low, high, value, doubts, noise=Z95 * error - noise)

    def outskirts(self, theta: Array, reading: Reading) -> Array:
        index = float(np.clip(-ndtri(min(reading.value, 0.5)), 1, 7))
        directions = self.run.rng.normal(size=(60, self.size))
        directions *= (
            math.sqrt((index + 1) ** 2 + self.size - 2)
            / np.linalg.norm(directions, axis=1)[:, None]
        )
        directions[::2] *= self.run.rng.uniform(0.5, 1, (30, 1))
        axes = (index + 1.2) * np.eye(self.size)
        u = np.vstack([directions, axes, -axes])
        safe = self.margin(u, theta, 0) > 0
        return self.inputs(u[safe] if safe.any() else u, theta)

    def _field(self, theta: Array, lean: int) -> Field:
        return partial(self.margin, theta=theta, lean=lean)

    def _reach(self, mass: float) -> float:
        return reach(self.size, max(mass, 1e-3 * FLOOR))

    def _aimed(self, theta: Array, lean: int) -> tuple[Aim, float]:
        """Directions that suit θ and the present surrogate, and a rough probability."""
        state, rng = (self.surrogate.tried, self.surrogate.band, theta.tobytes()), self.run.rng
        if self._aimed_at.get(lean) != state:
            field, aim, guess = self._field(theta, lean), self._aims[lean], self._guesses[lean]
            for _ in range(3):
                furthest = self._reach(1e-5 * guess)
                starts = rng.normal(size=(8, self.size)) * math.sqrt(1 + 8 / self.size)
                starts = np.vstack([np.zeros(self.size), starts, self._landings[lean]])
                scouted = scout(field, starts, self._reach(FLOOR)) or Aim.anywhere(self.size)
                fan = aim.mixed(scouted, 0.5).fan(160, rng)
                found = cross(field, fan.directions, ladder(furthest))
                masses = fan.weights * found.masses
                before, guess, aim = guess, float(masses.sum()), scouted
                if guess > 0:
                    aim = scouted.fitted(fan.directions, masses).mixed(scouted, 0.25)
                if masses[found.rays].any():
                    rows = resample(np.sqrt(masses[found.rays]), 8, rng)
                    self._landings[lean] = (
                        fan.directions[found.rays[rows]] * found.radii[rows, None]
                    )
                if 0.03 * before <= guess <= 30 * before or max(guess, before) <= FLOOR:
                    break
            self._aims[lean], self._guesses[lean] = aim, min(guess, 1.0)
            self._aimed_at[lean] = state
        return self._aims[lean], self._guesses[lean]

    def _sampled(self, theta: Array, aim: Aim, radii: Array, doubt: float) -> tuple[float, float]:
        """The probability, with a standard error that is small beside the tolerance or doubt."""
        field, fan = self._field(theta, 0), aim.fan(512, self.run.rng)
        if (masses := fan.weights * cross(field, fan.directions, radii).masses).any():
            aim = aim.fitted(fan.directions, masses).mixed(aim, 0.2)
        weights, masses, count = np.empty(0), np.empty(0), 1024
        while True:
            self.run.budget.require()
            fan = aim.fan(count, self.run.rng)
            found = cross(field, fan.directions, radii)
            weights = np.append(weights, fan.weights * len(fan.directions))
            masses = np.append(masses, found.masses)
            value, error = _estimate(weights, masses)
            wanted = max(self.tolerance * value / 4, doubt / 4, FLOOR)
            if error <= wanted or len(masses) >= _MOST_RAYS:
                return value, error
            count = int(np.clip(len(masses) * (1.2 * (error / wanted) ** 2 - 1), 512, 8192))

    def _doubts(
        self, theta: Array, fan: Fan, least: Crossings, mean: Crossings, most: Crossings
    ) -> Doubts:
        """On each ray, where the mean changes its sign, or else just inside what may fail."""
        widths = fan.weights * np.maximum(most.masses - least.masses, 1e-9 * mean.masses)
        unseen = mean.masses < 0.05 * most.masses
        parts = []
        for found, counts, depth in ((mean, ~unseen, 0.0), (most, unseen, 0.4)):
            own = density(self.size, found.radii) + 1e-300
            own /= np.bincount(found.rays, own, len(widths))[found.rays]
            radii = np.abs(found.radii - depth * np.sign(found.slopes))
            x = self.inputs(fan.directions[found.rays] * radii[:, None], theta)
            parts.append(Doubts(x, own * (widths * counts)[found.rays]))
        doubts = Doubts.joined(parts)
        if not doubts.shares.any():  # the band changes its sign nowhere, or only on its safe edge
            u = fan.directions * self.run.rng.uniform(1, 3, (len(widths), 1)) * math.sqrt(self.size)
            doubts = Doubts(self.inputs(u, theta), np.ones(len(u)))
        finite = np.isfinite(doubts.x).all(axis=1)
        return Doubts(doubts.x[finite], doubts.shares[finite])

    def _refusal(self, theta: Array, value: float) -> str:
        """Why there is no probability, if g is undefined on the safe side and within reach."""
        surrogate, transform = self.surrogate, self.run.transform
        if self._holes_fail or not len(surrogate.holes):
            return ""
        u = np.zeros((len(surrogate.holes), self.size))
        u[:, : self._random] = np.clip(transform.to_u(surrogate.holes, theta), -40, 40)
        near = (u**2).sum(axis=1) < ndtri(np.clip(value, FLOOR, 0.1)) ** 2 + self.size - 1
        place = surrogate.obstacle(self.inputs(u[near], theta), 1)
        return place and f"{place}; on_undefined = 'fail' counts such points as failures"


class _LogProbability(Objective):
    """log p on a fixed fan, which is smooth in θ. It levels off at `least`."""

    cost = "moderate"
    tolerance = 5e-4

    def __init__(self, gauge: _Gauge, fan: Fan, lean: int, least: float) -> None:
        self._gauge, self._directions, self._lean = gauge, fan.directions, lean
        self._weights = fan.weights / fan.weights.sum()
        self._least = max(least, 1e-3 * FLOOR)
        self._radii = ladder(reach(gauge.size, self._least))
        self._seen: dict[bytes, Crossings] = {}

    def values(self, thetas: Array) -> Array:
        return np.log([self._weights @ self._crossed(t).masses + self._least for t in thetas])

    def gradient(self, theta: Array) -> Array:
        """Each crossing moves by the field's change over its slope."""
        gauge, found = self._gauge, self._crossed(theta)
        pulls = self._weights[found.rays] * density(gauge.size, found.radii) / np.abs(found.slopes)
        kept = np.argsort(-pulls)[:48]
        if not pulls.any():
            return np.zeros(len(theta))
        low, high = gauge.run.space.box(0)
        steps = 1e-3 * (high - low) * np.where(theta > (low + high) / 2, -1, 1)
        thetas = np.repeat(np.vstack([theta, theta + np.diag(steps)]), len(kept), axis=0)
        u = np.tile(
            self._directions[found.rays[kept]] * found.radii[kept, None], (len(theta) + 1, 1)
        )
        margins = gauge.margin(u, thetas, self._lean).reshape(-1, len(kept))
        change = (margins[0] - margins[1:]) @ pulls[kept] * pulls.sum() / pulls[kept].sum()
        return change / np.where(steps, steps, 1) / (self._weights @ found.masses + self._least)

    def _crossed(self, theta: Array) -> Crossings:
        if (key := theta.tobytes()) not in self._seen:
            if len(self._seen) > 100:
                self._seen.clear()
            self._gauge.run.budget.require()
            field = partial(self._gauge.margin, theta=theta, lean=self._lean)
            self._seen[key] = cross(field, self._directions, self._radii)
        return self._seen[key]


def _estimate(weights: Array, masses: Array) -> tuple[float, float]:
    """The mean of weight times mass, and its standard error.

    Above a half it is taken from the safe side. Neighbouring pairs of rays share a stratum.
    """
    is_large = np.mean(weights * masses) > 0.5
    terms = (weights * (1 - masses if is_large else masses)).reshape(-1, 2).mean(axis=1)
    error = math.sqrt((np.diff(terms) ** 2).sum() / 2) / len(terms)
    return float(np.clip(1 - terms.mean() if is_large else terms.mean(), 0, 1)), error

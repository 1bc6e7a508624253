"""The failure probability of the surrogate, by directional importance sampling."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from optrel.arrays import Array
from optrel.estimators.design_points.geometry import Balls
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.surface import Differenced
from optrel.estimators.event import resample
from optrel.estimators.lines.directional import (
    Crossings,
    DirectionalSampler,
    FixedRays,
    crossings,
    even_radii,
    radial_density,
    reach,
)
from optrel.estimators.lines.directions import DirectionMixture, Directions, towards_design_points
from optrel.methods.kriging.learning import Candidates
from optrel.methods.kriging.margin import Z95
from optrel.methods.kriging.options import Options
from optrel.methods.kriging.outcomes import held_searches, towards_outcomes
from optrel.methods.kriging.quantity import Prediction, Predictor, Quantity
from optrel.methods.kriging.surrogate import Surrogate
from optrel.programs.estimand import Estimate
from optrel.programs.run import Run
from optrel.programs.screening import distance
from optrel.results.bound import Bound
from optrel.solvers.objective import Objective

FLOOR = 1e-30  # smaller probabilities are not told from zero
_ROOT = 5e-3  # the tolerance of a radius
_LEAST_COHERENCE = 0.3
_CONTENDERS = 16
_SAME_THETA = 0.15  # of a range, within which a search keeps its directions
_SEARCH_RAYS, _PILOT_RAYS, _BAND_RAYS, _AUDIT_RAYS = 64, 112, 192, 256


class Probability(Quantity):
    of, cautious = "failure probability", "upper"
    limits = (0.0, 1.0)

    def __init__(self, run: Run, options: Options, on_undefined: str) -> None:
        self._random, self.undefined_fails = len(run.transform.random), on_undefined == "fail"
        self.discrete = [run.transform.random.index(name) for name in run.transform.discrete]
        # Rays need two dimensions, so a lone variable gets an idle one beside it.
        super().__init__(run, run.space, options, max(2, self._random))

    def inputs(self, q: Array, theta: Array) -> Array:
        return self.run.transform.to_x(q[..., : self._random], theta)

    def spread(self, alpha: float, count: int) -> Array:
        rng = self.run.rng
        u = rng.normal(size=(count, self._random))
        radii = np.sqrt(self._random + rng.uniform(0, 15, (count, 1)))
        u *= radii / np.linalg.norm(u, axis=1, keepdims=True)
        u[:, self.discrete] = 3 * rng.normal(size=(count, len(self.discrete)))  # rare outcomes too
        return self.inputs(u, self.space.sample(alpha, count, rng))

    def least(self, typical: Array) -> Array:
        thetas = self.space.sample(0, 30, self.run.rng)
        tails = self.inputs(-5 * np.eye(self._random)[:, None], thetas)
        return np.minimum(typical.min(axis=0), tails.min(axis=(0, 1)))

    def indices(self, values: list[float]) -> list[float]:
        return [-ndtri(np.clip(value, FLOOR, 0.1)) for value in values]

    def predictor(self, surrogate: Surrogate, alpha: float) -> Predictor:
        return _Predictor(self, surrogate, alpha)


class _Predictor(Predictor):
    """Of the system, or of the `mode` with this number."""

    quantity: Probability

    def __init__(
        self, quantity: Probability, surrogate: Surrogate, alpha: float, mode: int | None = None
    ) -> None:
        super().__init__(quantity, surrogate, alpha)
        self._mode = mode
        # Each of these is kept for the mean, and for the upper end of the band.
        self._mixtures = dict.fromkeys((0, 1), DirectionMixture.uniform(self.size))
        self._guesses = dict.fromkeys((0, 1), FLOOR)
        self._roots = dict.fromkeys((0, 1), np.empty((0, self.size)))
        self._fitted_at: dict[int, tuple[tuple[int, float], Array]] = {}

    def surface(self, shift: int) -> Differenced:
        """Zero or less where it fails. A shift of 1 counts all that may fail or be undefined."""
        surrogate, mode = self.surrogate, self._mode

        def margin(u: Array, theta: Array) -> Array:
            x = self.quantity.inputs(u, theta)
            with np.errstate(all="ignore"):
                h = (
                    surrogate.margin(x, -shift)
                    if mode is None
                    else surrogate.margins(x, -shift)[:, mode]
                )
                if len(surrogate.undefined) and (self.quantity.undefined_fails or shift > 0):
                    h = np.minimum(h, surrogate.definedness(x) - 0.3 * shift)
            return np.where(np.isfinite(h), h, -shift or 1.0)

        ranges = self.run.space.box(0)
        return Differenced(margin, Balls([self.size]), accuracy=1e-2, ranges=ranges, halvings=4)

    def afresh(self, theta: Array, shift: int) -> Estimate[float]:
        return self.estimate(theta, shift, _AUDIT_RAYS)

    def estimate(self, theta: Array, shift: int, count: int = _SEARCH_RAYS) -> Estimate[float]:
        mixture, guess = self._fitted(theta, max(shift, 0), _SAME_THETA)
        drawn, least = mixture.draw(count, self.run.rng), max(guess * 1e-7, 1e-3 * FLOOR)
        grid, box = even_radii(reach(self.size, least), 6), self.run.space.box(0)
        rays = FixedRays(self.surface(shift), drawn.vectors, lambda _: grid, box, _ROOT)
        own = _LogProbability(self.run, rays, drawn.weights, least, theta)
        value = float(own.values(theta[None])[0])
        return Estimate(
            theta, value, own, self.tolerance / 5, math.exp(value), own.error, own.change_error
        )

    def screen(self, thetas: Array, shift: int, near: Estimate[float]) -> Array:
        """By FORM, from the origin and from a point of the limit state."""
        surface, points = self.surface(shift), self._roots[max(shift, 0)][:1]
        starts = np.repeat(np.vstack([np.zeros(self.size), points]), len(thetas), axis=0)
        tiled = np.tile(thetas, (1 + len(points), 1))
        ends, each = held_searches(surface, starts, tiled, self.quantity.discrete, 2)
        each = each.reshape(-1, len(thetas))
        indices = each.min(axis=0)
        if shift:
            rows = np.argsort(shift * indices)[:_CONTENDERS]
            q = ends[each.argmin(axis=0)[rows] * len(thetas) + rows]
            is_near = np.linalg.norm(q, axis=1) < self._reach(0)
            x = self.quantity.inputs(q[is_near], thetas[rows[is_near]])
            x = x[np.isfinite(x).all(axis=1)]
            self.contenders = [Candidates(x, np.ones(len(x)))]
        return log_ndtr(-np.clip(indices, -40, self._reach(0)))

    def predict(self, theta: Array, *, precisely: bool) -> Prediction:
        (mixture, guess), (wide, _) = self._fitted(theta, 0), self._fitted(theta, 1)
        drawn = mixture.mixed(wide, 0.5).draw(_BAND_RAYS, self.run.rng)
        furthest = self._reach(1e-3 * guess)
        least, mean, most = (self._crossed(drawn, theta, shift, furthest) for shift in (-1, 0, 1))
        rough = float(drawn.weights @ mean.masses)
        down = max(float(drawn.weights @ (mean.masses - least.masses)), 0.0)
        up = max(float(drawn.weights @ (most.masses - mean.masses)), 0.0)
        candidates = self._candidates(theta, drawn, least, mean, most)
        if 0 < down < rough:
            # Errors that go both ways cancel in part. They act on log p, in which they are even.
            logs = np.log([1 + up / rough, rough / (rough - down)])
            logs -= logs.min() * (1 - max(_LEAST_COHERENCE, self.surrogate.coherence(candidates)))
            up, down = rough * math.expm1(logs[0]), -rough * math.expm1(-logs[1])
        sampler = DirectionalSampler(self.surface(0), theta, self.run.rng, _ROOT / 2)
        value, error = sampler.add(drawn, mean.masses)
        if precisely:
            first = 0.8 * most.radii.min(initial=furthest)
            steps = max(4, math.ceil((furthest - first) / (0.3 if self.size == 2 else 0.7)))
            grid = np.append(0, np.linspace(first, furthest, steps + 1))
            wanted = self.tolerance / 4, max(up / 4, down / 4, FLOOR)
            value, error = sampler.until(mixture, grid, *wanted, self.run.budget.require)
        if min(value, rough) > 0:
            up, down = up * value / rough, down * value / rough
        noise = Z95 * error * precisely
        low, high = value - math.hypot(down, noise), value + math.hypot(up, noise)
        if refusal := self._refusal(theta, value):
            return Prediction(value, low, high, 1.0, candidates, message=refusal, is_refusal=True)
        if value < FLOOR:
            message = f"the surrogate has no failure region with a probability above {FLOOR:g}"
            size = FLOOR / self.tolerance * 2
            return Prediction(0.0, 0.0, max(high, FLOOR), size, candidates, message=message)
        points = drawn.vectors[mean.rays] * mean.radii[:, None]
        point = points[np.argmin(mean.radii)] if len(points) else None
        return Prediction(value, low, high, value, candidates, point, noise=Z95 * error - noise)

    def test_points(self, theta: Array, prediction: Prediction) -> Array:
        """Safe points a little beyond the design point's radius, and inside it."""
        index, rng = float(np.clip(-ndtri(min(prediction.value, 0.5)), 1, 7)), self.run.rng
        u = rng.normal(size=(60, self.size))
        u *= math.sqrt((index + 1) ** 2 + self.size - 2) / np.linalg.norm(u, axis=1)[:, None]
        u[::2] *= rng.uniform(0.5, 1, (30, 1))
        axes = (index + 1.2) * np.eye(self.size)
        u = np.vstack([u, axes, -axes])
        safe = self.surface(0).values(u, theta) > 0
        return self.quantity.inputs(u[safe] if safe.any() else u, theta)

    def failing_points(self, theta: Array, prediction: Prediction) -> Array:
        # A maximum of margins in different units looks like zero once the largest has failed.
        if (point := prediction.point) is None or len(self.surrogate.models) > 1:
            return self.surrogate.x[:0]
        radius = max(math.hypot(*point), 1)
        depths = self.run.rng.uniform(0.8, 1.2) * np.array([[1 / radius], [1]])
        x = self.quantity.inputs(point * (1 + depths / radius), theta)
        return x[self.surrogate.margin(x, 1) < 0]

    def located(self, bound: Bound, theta: Array, point: Array) -> tuple[Bound, Array]:
        surface = self.surface(0)
        ended = hlrf(surface, point[None], theta[None], tolerance=1e-3)
        if self.quantity.discrete or not ended.converged[0]:
            return bound, point
        x, beta = self.quantity.inputs(ended.q, theta)[0], ended.distances(surface.geometry)[0]
        named = dict(zip(self.run.transform.inputs, x.tolist(), strict=True))
        details = {**bound.details, "beta": float(beta)}
        return replace(bound, point=named, details=details), ended.q[0]

    def described(self, bound: Bound, theta: Array) -> Bound:
        """With the probability of each mode."""
        names = list(self.run.evaluator.modes)
        if len(names) != len(self.surrogate.models):
            return bound
        own = [_Predictor(self.quantity, self.surrogate, self.alpha, k) for k in range(len(names))]
        values = [each.predict(theta, precisely=True).value for each in own]
        self.run.log.explain(
            "The modes' own probabilities come from the surrogate, which was refined for the "
            "system: those of minor modes are rough."
        )
        return replace(bound, modes=dict(zip(names, values, strict=True)))

    def _reach(self, mass: float) -> float:
        return reach(self.size, max(mass, 1e-3 * FLOOR))

    def _crossed(self, drawn: Directions, theta: Array, shift: int, furthest: float) -> Crossings:
        return crossings(self.surface(shift), drawn.vectors, even_radii(furthest), theta, _ROOT)

    def _fitted(
        self, theta: Array, shift: int, near: float = 0.0
    ) -> tuple[DirectionMixture, float]:
        """Directions that suit θ and the present surrogate, and a rough probability."""
        state, rng = (len(self.surrogate.x), self.surrogate.widening), self.run.rng
        mixture, guess, size = self._mixtures[shift], self._guesses[shift], self.size
        was, at = self._fitted_at.get(shift, (None, theta))
        if was == state and distance(at, theta, self.run.space.box(0)) <= near:
            return mixture, guess
        for _ in range(3):
            starts = rng.normal(size=(5, size)) * math.sqrt(1 + 8 / size)
            starts = np.vstack([np.zeros(size), starts, self._roots[shift]])
            surface, held = self.surface(shift), self.quantity.discrete
            if held:
                first = towards_outcomes(surface, self.run.transform, starts, theta, held)
            else:
                first = towards_design_points(surface, starts, theta, self._reach(FLOOR))
            first = first or DirectionMixture.uniform(size)
            drawn = mixture.mixed(first, 0.5).draw(_PILOT_RAYS, rng)
            found = self._crossed(drawn, theta, shift, self._reach(1e-5 * guess))
            masses = drawn.weights * found.masses
            before, guess, mixture = guess, min(float(masses.sum()), 1.0), first
            if guess > 0:
                mixture = first.fitted(drawn.vectors, masses).mixed(first, 0.25)
            if masses[found.rays].any():
                rows = resample(np.sqrt(masses[found.rays]), 5, rng)
                rows = rows[np.argsort(found.radii[rows])]
                self._roots[shift] = drawn.vectors[found.rays[rows]] * found.radii[rows, None]
            if 0.03 * before <= guess <= 30 * before or max(guess, before) <= FLOOR:
                break
        self._mixtures[shift], self._guesses[shift] = mixture, guess
        self._fitted_at[shift] = state, theta
        return mixture, guess

    def _candidates(
        self, theta: Array, drawn: Directions, least: Crossings, mean: Crossings, most: Crossings
    ) -> Candidates:
        """On each ray, where the mean changes its sign, or else just inside what may fail."""
        widths = drawn.weights * np.maximum(most.masses - least.masses, 1e-9 * mean.masses)
        # A call on the limit state does not tell whether g has values in front of it.
        unseen = mean.masses < (0.6 if len(self.surrogate.undefined) else 0.05) * most.masses
        parts = []
        for found, counts, depth in ((mean, ~unseen, 0.0), (most, unseen, 0.4)):
            own = radial_density(self.size, found.radii) + 1e-300
            own /= np.bincount(found.rays, own, len(widths))[found.rays]
            radii = np.abs(found.radii + depth * found.signs)
            x = self.quantity.inputs(drawn.vectors[found.rays] * radii[:, None], theta)
            parts.append(Candidates(x, own * (widths * counts)[found.rays]))
        joined = Candidates.joined(parts)
        if not joined.weights.any():  # the band changes its sign nowhere, or on its safe edge
            u = drawn.vectors * self.run.rng.uniform(1, 3, (len(widths), 1)) * math.sqrt(self.size)
            joined = Candidates(self.quantity.inputs(u, theta), np.ones(len(u)))
        finite = np.isfinite(joined.x).all(axis=1)
        return Candidates(joined.x[finite], joined.weights[finite])

    def _refusal(self, theta: Array, value: float) -> str:
        """Why there is no probability, if g is undefined on the safe side and within reach."""
        surrogate, transform = self.surrogate, self.run.transform
        if self.quantity.undefined_fails or not len(surrogate.undefined):
            return ""
        u = np.clip(transform.to_u(surrogate.undefined, theta), -40, 40)
        near = (u**2).sum(axis=1) < ndtri(np.clip(value, FLOOR, 0.1)) ** 2 + self.size - 1
        place = surrogate.obstacle(self.quantity.inputs(u[near], theta), 1)
        return place and f"{place}; on_undefined = 'fail' counts such points as failures"


class _LogProbability(Objective):
    """log p on fixed rays, which is smooth in θ. It levels off at `least`."""

    cost = "moderate"
    tolerance = 5e-3

    def __init__(self, run: Run, rays: FixedRays, weights: Array, least: float, at: Array) -> None:
        self._budget, self._rays, self._least = run.budget, rays, least
        self._weights = weights / weights.sum()
        self._shares = self._shares_at(at)
        self.error = float(self._shares.std() * math.sqrt(len(weights)))

    def values(self, thetas: Array) -> Array:
        self._budget.require()
        return np.log(self._rays.masses(thetas) @ self._weights + self._least)

    def gradient(self, theta: Array) -> Array:
        mass = self._weights @ self._rays.at(theta).masses + self._least
        return self._weights @ self._rays.slopes(theta) / mass

    def change_error(self, theta: Array) -> float:
        return float(np.linalg.norm(self._shares_at(theta) - self._shares))

    def _shares_at(self, theta: Array) -> Array:
        masses = self._weights * self._rays.at(theta).masses
        return masses / (masses.sum() + self._least)

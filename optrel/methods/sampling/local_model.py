"""The index Φ⁻¹(p_F) around an anchor, as a smooth function of θ.

A parameter of a density acts by reweighting the anchor's sample, with no call of g. As the
effective sample size falls, that gives way to the tangent from the score function. For any other
coordinate of θ, g is called again at the same u, and a parabola is laid through the results.
"""

import math

import numpy as np

from optrel.arrays import Array
from optrel.estimators.event import Event, Sample, effective_size, occurs
from optrel.estimators.regions import Regions
from optrel.estimators.slopes import reweighs, scores
from optrel.methods.sampling.anchors import Anchor
from optrel.programs.program import Box
from optrel.solvers.objective import Objective

_REWEIGHTED = 1500  # points that carry the departure from the tangent
_FADE = 2.5  # the variance of the log-likelihood ratio at which reweighting fades out
_CHANGE = 0.35  # in the logarithm of the probability, that a difference step aims at


class LocalModel(Objective):
    """`limits` are the furthest moves that the search may make, and `box` is the cut."""

    cost = "moderate"
    tolerance = 1e-7

    def __init__(self, anchor: Anchor, regions: Regions, box: Box, limits: Array) -> None:
        self.anchor, self.run, self._box = anchor, regions.run, box
        sample, transform, theta = anchor.sample, self.run.transform, anchor.theta
        self.slopes, self.bends = np.zeros((2, len(theta)))  # of the logarithm of the probability
        self._steps = np.full(len(theta), np.inf)
        free = np.flatnonzero(box[0] < box[1]).tolist()
        scored = np.array([k for k in free if reweighs(transform, k, theta)], int)
        x = transform.to_x(sample.u[sample.hits][:8000], theta)
        weights = sample.weights[sample.hits][:8000]
        weights = weights / weights.sum()
        terms = scores(transform, x, theta, scored.tolist())
        self.slopes[scored] = means = terms @ weights
        terms -= means[:, None]
        errors = np.sqrt(terms**2 @ weights**2)

        # The score is mostly noise where a density moves far to little effect.
        unclear = np.abs(means) < 3 * errors
        at_stake = np.where(unclear, errors * limits[scored], 0.0)
        is_cheap = self.run.evaluator.is_vectorized
        bar = max(0.25 * anchor.noise / abs(anchor.rate), 0.002) if is_cheap else 0.15
        worst = np.argsort(-at_stake)[: 12 if is_cheap else 3]
        kept = np.ones(len(scored), bool)
        kept[worst[at_stake[worst] > bar]] = False
        if (vague := unclear & kept).any():
            self._lean_on_design_points(regions, scored[vague], errors[vague])
        for k in sorted({*free} - {*scored[kept].tolist()}):
            self._difference(k, limits[k])

        self._scored, terms = scored[kept], terms[kept]
        self._information = (terms * weights) @ terms.T
        self._x, self._weights = x[:_REWEIGHTED], weights[:_REWEIGHTED]
        self._weights = self._weights / self._weights.sum()
        self._tangent = terms[:, :_REWEIGHTED] @ self._weights + means[kept]
        self._base = transform.log_density(self._x, theta) if kept.any() else np.zeros(0)

    def values(self, thetas: Array) -> Array:
        moves = thetas - self.anchor.theta
        logs = moves @ self.slopes + 0.5 * moves**2 @ self.bends
        fades = self._fade(moves)
        for row in np.flatnonzero((fades > 1e-6) & moves[:, self._scored].any(axis=1)):
            logs[row] += fades[row] * self._departure(thetas[row])[0]
        return self.anchor.index + self.anchor.rate * logs

    def gradient(self, theta: Array) -> Array:
        move, scored = theta - self.anchor.theta, self._scored
        slopes = self.slopes + self.bends * move
        if move[scored].any() and (fade := float(self._fade(move))) > 1e-6:
            departure, weights = self._departure(theta)
            terms = scores(self.run.transform, self._x, self._shifted(theta), scored.tolist())
            pull = self._information @ move[scored] / _FADE
            fading = -4 * (pull @ move[scored]) * pull
            slopes[scored] += fade * (terms @ weights - self._tangent + departure * fading)
        return self.anchor.rate * slopes

    def holds_at(self, theta: Array) -> bool:
        """Whether the sample still speaks for θ. If not, a new one must be drawn there."""
        move = theta - self.anchor.theta
        stepped = np.abs(move / self._steps)
        change = np.abs(move * self.slopes)[stepped > 0].sum()
        if stepped.max() > 1 or change > 2 * _CHANGE or self._fade(move) < 0.8:
            return False
        if not move[self._scored].any():
            return True
        return effective_size(self._departure(theta)[1]) > 0.4 * effective_size(self._weights)

    def overstates(self, theta: Array, sense: float) -> Array:
        """The coordinates whose parabolas promise a gain at θ that real calls do not bear out.

        A parabola rounds off a kink, and its lowest point may lie well beside it.
        """
        anchor = self.anchor
        move = np.where(np.isfinite(self._steps), theta - anchor.theta, 0.0)
        if not move.any():
            return move != 0
        promised = move @ self.slopes + 0.5 * move**2 @ self.bends
        sample = self._stepped_sample()
        hits = occurs(Event(self.run, anchor.theta + move).g(sample.u), sample.sign)
        real = math.log(max(np.mean(sample.weights * hits) / sample.mass, 0.01))
        way = -sense * sample.sign
        return (move != 0) & (way * real < 0.5 * way * promised - 0.002)

    def _stepped_sample(self) -> Sample:
        sample = self.anchor.sample.head(6000 if self.run.evaluator.is_vectorized else 250)
        return sample if sample.mass > 0 else self.anchor.sample

    def corner(self, low: Array, high: Array, sense: float) -> Array:
        """The point of a box at which sense · index is least, by the parabolas alone."""
        theta, factor = self.anchor.theta, sense * self.anchor.rate
        with np.errstate(all="ignore"):
            turn = np.where(self.bends != 0, theta - self.slopes / self.bends, theta)
        options = np.clip([theta, low, high, turn], low, high)
        moves = options - theta
        best = np.argmin(factor * moves * (self.slopes + 0.5 * self.bends * moves), axis=0)
        return options[best, np.arange(len(theta))]

    def _fade(self, moves: Array) -> Array:
        own = moves[..., self._scored]
        return np.exp(-((((own @ self._information) * own).sum(axis=-1) / _FADE) ** 2))

    def _shifted(self, theta: Array) -> Array:
        shifted = self.anchor.theta.copy()
        shifted[self._scored] = theta[self._scored]
        return shifted

    def _departure(self, theta: Array) -> tuple[float, Array]:
        """How far the reweighted logarithm lies from its tangent, and the new weights."""
        with np.errstate(invalid="ignore"):
            ratios = self.run.transform.log_density(self._x, self._shifted(theta)) - self._base
        ratios = np.where(np.isfinite(ratios), ratios, 0.0)
        weights = self._weights * np.exp(ratios - ratios.max())
        total = max(float(weights.sum()), 1e-300)
        tangent = self._tangent @ (theta - self.anchor.theta)[self._scored]
        return math.log(total) + ratios.max() - tangent, weights / total

    def _lean_on_design_points(self, regions: Regions, columns: Array, errors: Array) -> None:
        """Take the first-order slopes where the scores are too noisy to contradict them."""
        sample = self.anchor.sample
        gradient = regions.first_order_slopes(Event(self.run, sample.theta, sample.sign))
        if gradient is not None:
            guess = gradient[columns]
            fits = np.abs(guess - self.slopes[columns]) < 3.5 * errors
            self.slopes[columns[fits]] = guess[fits]

    def _difference(self, k: int, limit: float) -> None:
        theta, low, high = self.anchor.theta, self._box[0][k], self._box[1][k]
        is_cheap = self.run.evaluator.is_vectorized
        sample = self._stepped_sample()
        way = 1.0 if high - theta[k] >= theta[k] - low else -1.0
        total = sample.mass * len(sample.g)

        def change(step: float, rows: slice = slice(None)) -> tuple[float, Array]:
            moved = theta.copy()
            moved[k] += step
            hits = occurs(Event(self.run, moved).g(sample.u[rows]), sample.sign)
            terms = sample.weights[rows] / total * (hits.astype(float) - sample.hits[rows])
            return math.log(max(1 + terms.sum() * len(sample.g) / len(terms), 0.01)), terms

        step = min(limit / 2, (high - low) / 5)
        for _ in range(5):  # a part of the sample finds the length of the step
            first = abs(change(way * step, slice(len(sample.g) // 4 + 1))[0])
            if first < 1.5 * _CHANGE:
                break
            step *= max(_CHANGE / first, 0.1)
        self._steps[k] = step
        a = way * step
        at_a, terms_a = change(a)
        has_room = low <= theta[k] - a <= high
        if not (has_room or is_cheap) and abs(at_a) > 0.3 * _CHANGE:
            self.slopes[k] = at_a / a
            return
        b = -a if has_room else a / 2
        at_b, terms_b = change(b)
        bend = 2 * (at_a / a - at_b / b) / (a - b)
        # Each term counts as a share of the probability at its own step.
        blur = terms_a / (a * math.exp(at_a)) - terms_b / (b * math.exp(at_b))
        if abs(bend) > 2 * np.linalg.norm(blur) * 2 / abs(a - b):
            self.slopes[k], self.bends[k] = at_a / a - bend * a / 2, bend
        else:
            self.slopes[k] = (at_a * a + at_b * b) / (a * a + b * b)

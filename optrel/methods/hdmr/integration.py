"""Whether a bound's value is the convolution's or that of Monte Carlo on the surrogate."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from optrel.arrays import Array
from optrel.estimators.estimate import Estimate, Goal
from optrel.estimators.event import Event, Sample, resample
from optrel.estimators.sampling.gaussian import Gaussian
from optrel.estimators.sampling.importance import MixtureSampler
from optrel.estimators.sampling.mixture import Mixture
from optrel.estimators.sequential import SequentialEstimate
from optrel.methods.hdmr.fitter import Fit, Fitter
from optrel.methods.hdmr.model import Piece
from optrel.programs.attained import stopped
from optrel.results.bound import Bound

Where = Literal["anywhere", "near", "far"]

_COV = 0.01
_FAR_SAMPLES, _MOST_SAMPLES = 10_000, 3_000_000
_SLACK = 0.1  # in units of u
_TYPICAL = 6  # samples that real calls check
_TRUSTED = 2.0  # how far before its design point a rotated cut has nodes, about


class _Sampler(MixtureSampler):
    """Around the design points. It counts the samples `near` them, or the `far` ones, or all."""

    least = 10_000

    def __init__(self, event: Event, pieces: list[Piece], where: Where) -> None:
        size, self._pieces, self._where = event.size, pieces, where
        centres = np.array([piece.frame.u for piece in pieces] or [np.zeros(size)])
        squares = (centres**2).sum(axis=1)
        nearness = np.exp(-0.25 * (squares - squares[0]))
        # Wider copies reach along a boundary that bends towards the origin.
        parts = [Gaussian.round(u, width) for width in (1, 1 + size**-0.5) for u in centres]
        shares = [*3 * nearness, *nearness]
        if where != "near":
            parts.append(Gaussian.round(np.zeros(size), math.sqrt(1 + squares[0] / size)))
            shares.append(20 if where == "far" else 1)
        super().__init__(event, Mixture(parts, shares))
        self.may_occur = bool(pieces)

    def sample(self, count: int) -> Sample:
        drawn, sign = super().sample(count), self.event.sign
        if self._where == "anywhere":
            return drawn
        depths = [sign * (drawn.u - p.frame.u) @ p.frame.axes[:, -1] for p in self._pieces]
        counts = (np.max(depths, axis=0) > -_TRUSTED) == (self._where == "near")
        return replace(drawn, weights=drawn.weights * counts)


@dataclass(frozen=True)
class Integration:
    """Sampling a surrogate is free, so by default it also checks each convolution."""

    fitter: Fitter
    cov: float | None
    samples: int | None

    def final(self, bound: Bound, fit: Fit, theta: Array) -> Bound:
        """The bound that the search found by convolution, as it is to be reported."""
        options, run, pieces = self.fitter.options, self.fitter.run, fit.pieces
        convolved = replace(bound, details={**bound.details, "integration": "fft"})
        asked = options.integration == "monte-carlo" or bool(self.cov or self.samples)
        if not asked and (fit.model.is_sum or not options.check or not pieces):
            return convolved
        # One sample in a hundred differs by chance, so a second one has to differ too.
        for _ in range(1 if asked else 2):
            found = self._sample(fit, theta)
            gap = abs(found.value - (bound.value or 0.0))
            if gap <= max(options.aim * found.value, 2.5 * found.error):
                return self._sampled(convolved, found) if asked else convolved
        if pieces and options.check and not self._real(found, pieces[0], theta).all():
            self.fitter.warn_of_misfit()
        elif not asked and options.integration == options.components == "auto":
            run.log.explain(
                "Where quadratic components missed the surrogate's own probability, Monte Carlo "
                "on the surrogate gave the value. Those bounds have an interval."
            )
            return self._sampled(bound, found)
        elif not asked and gap > options.tolerance * found.value:
            run.log.warn(
                "The components in rotated Gaussian space miss the surrogate's own probability by "
                f"more than {options.tolerance:.0%}. Set integration to monte-carlo."
            )
        return self._sampled(convolved, found) if asked else convolved

    def _sample(self, fit: Fit, theta: Array) -> Estimate:
        """Far from its design point a rotated cut counts only where real calls bear it out."""
        options, draw = self.fitter.options, partial(self._drawn, fit, theta)
        goal = Goal(self.cov or _COV, max_samples=_MOST_SAMPLES)
        goal = Goal(samples=self.samples) if self.samples else goal
        if fit.model.whole or not fit.pieces:
            return draw(goal, "anywhere")
        near = draw(goal, "near")
        if not options.check:
            return near
        far = draw(Goal(samples=_FAR_SAMPLES), "far")
        if far.mass <= options.aim * near.mass:
            return near
        real = self._real(far, fit.pieces[0], theta)
        if real.all():
            return draw(goal, "anywhere")
        if real.any() and real.mean() * far.mass > options.tolerance * near.mass:
            self.fitter.warn_of_misfit()
        return near

    def _drawn(self, fit: Fit, theta: Array, goal: Goal, where: Where) -> Estimate:
        model, origin = fit.model, np.zeros(fit.model.region.random)
        is_safe = fit.pieces[0].frame.beta > 0 if fit.pieces else model.at(origin, theta) > 0
        event = Event(self.fitter.run, theta, 1 if is_safe else -1, model)
        sequence = SequentialEstimate(_Sampler(event, fit.pieces, where), keep=True)
        with np.errstate(all="ignore"):
            return replace(sequence.draw_until(goal), sample=sequence.sample())

    def _real(self, found: Estimate, piece: Piece, theta: Array) -> Array:
        """For a few typical samples, whether a real call finds them beyond the limit state too."""
        if (sample := found.sample) is None or not (weights := sample.weights * sample.hits).any():
            return np.zeros(0, bool)
        values = self.fitter.calls(sample.x[resample(weights, _TYPICAL, self.fitter.run.rng)])
        return found.sign * values <= _SLACK * piece.frame.slope

    def _sampled(self, bound: Bound, found: Estimate) -> Bound:
        details = {**bound.details, "integration": "monte-carlo"}
        if not found.mass and bound.value not in (0, 1):
            # A sample that met nothing says only that the convolution's value is small.
            message = "no sample of the surrogate crossed the limit state"
            return stopped(bound, message)
        bound = replace(bound, value=found.value, ci=found.ci, details=details)
        if found.shortfall and found.mass:
            return stopped(bound, f"on the surrogate, {found.shortfall}")
        return bound

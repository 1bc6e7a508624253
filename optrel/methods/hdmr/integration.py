"""Whether a bound's value is the convolution's or that of Monte Carlo on the surrogate."""

from dataclasses import dataclass, replace
from functools import partial

from optrel.arrays import Array
from optrel.methods.hdmr.fitter import Fitter
from optrel.methods.hdmr.model import Model, Piece
from optrel.methods.hdmr.sampling import Sampled, sample
from optrel.results.bound import Bound

_COV = 0.01
_FAR_SAMPLES = 10_000
_SLACK = 0.1  # in units of u


@dataclass(frozen=True)
class Integration:
    """Sampling a surrogate is free, so by default it also checks each convolution."""

    fitter: Fitter
    cov: float | None
    samples: int | None

    def final(self, bound: Bound, model: Model, pieces: list[Piece], theta: Array) -> Bound:
        """The bound that the search found by convolution, as it is to be reported."""
        options, run = self.fitter.options, self.fitter.run
        convolved = replace(bound, details={**bound.details, "integration": "fft"})
        asked = options.integration == "monte-carlo" or bool(self.cov or self.samples)
        if not asked and (model.is_sum or not options.check or not pieces):
            return convolved
        found = self._sample(model, pieces, theta)
        gap = abs(found.value - (bound.value or 0.0))
        differs = gap > max(options.aim * found.value, 2.5 * found.error)
        if differs and pieces and options.check and not self._real(found, pieces[0], theta).all():
            self.fitter.warn_of_misfit()
        elif differs and not asked and options.integration == options.components == "auto":
            run.log.explain(
                "Where quadratic components missed the surrogate's own probability, Monte Carlo "
                "on the surrogate gave the value. Those bounds have an interval."
            )
            return self._sampled(bound, found)
        elif differs and not asked and gap > options.tolerance * found.value:
            run.log.warn(
                "The components in rotated Gaussian space miss the surrogate's own probability by "
                f"more than {options.tolerance:.0%}. Set integration to monte-carlo."
            )
        return self._sampled(convolved, found) if asked else convolved

    def _sample(self, model: Model, pieces: list[Piece], theta: Array) -> Sampled:
        """Far from its design point a rotated cut counts only where real calls bear it out."""
        run, options = self.fitter.run, self.fitter.options
        draw = partial(sample, model, pieces, theta, run.rng, run.budget, cov=self.cov or _COV)
        if model.whole or not pieces:
            return draw(samples=self.samples)
        near = draw(samples=self.samples, where="near")
        if not options.check:
            return near
        far = draw(samples=_FAR_SAMPLES, where="far")
        if far.mass <= options.aim * near.mass:
            return near
        real = self._real(far, pieces[0], theta)
        if real.all():
            return draw(samples=self.samples)
        if real.any() and real.mean() * far.mass > options.tolerance * near.mass:
            self.fitter.warn_of_misfit()
        return near

    def _real(self, found: Sampled, piece: Piece, theta: Array) -> Array:
        """For each typical sample, whether a real call finds it beyond the limit state too."""
        values = self.fitter.calls(self.fitter.run.transform.to_x(found.typical, theta))
        return found.sign * values <= _SLACK * piece.frame.slope

    def _sampled(self, bound: Bound, found: Sampled) -> Bound:
        details = {**bound.details, "integration": "monte-carlo"}
        if not found.typical.size and bound.value not in (0, 1):
            # A sample that met nothing says only that the convolution's value is small.
            message = "no sample of the surrogate crossed the limit state"
            return replace(bound, status="stopped", message=message)
        half = 1.96 * found.error
        ci = max(0.0, found.value - half), min(1.0, found.value + half)
        bound = replace(bound, value=found.value, ci=ci, details=details)
        if self.samples is None and found.value and found.cov > (self.cov or _COV):
            message = f"sampling the surrogate reached a cov of only {found.cov:.2g}"
            return replace(bound, status="stopped", message=message)
        return bound

"""The failure probability of the HDMR, as the search over θ sees it.

A surrogate along the original axes serves every θ, and is checked where a bound is reported.
Rotated cuts hold only near their design points. They are checked, and refitted if need be, at each
θ that the search goes to, and the search's trust region keeps it where they hold.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.inputs.space import widths
from optrel.methods.hdmr.checks import hazard
from optrel.methods.hdmr.fitter import Fit, Fitter
from optrel.methods.hdmr.integration import Integration
from optrel.methods.hdmr.model import Model
from optrel.programs.admissible import admissible_start
from optrel.programs.attained import Attained
from optrel.programs.estimand import Estimand, Estimate, Optimum, Screening
from optrel.programs.run import Run
from optrel.programs.screening import distance
from optrel.programs.subproblem import Subproblem
from optrel.results.bound import Bound
from optrel.solvers.objective import Objective

_STEP = 0.005  # of the widest cut: well above the grid's ripple
_LEAST_GAIN = 1e-3  # in the index
_CLOSE = 0.05  # of each range
_MANY = 8  # quantities in θ, above which only the widest cut is screened


class Index(Objective):
    """Φ⁻¹ of a model's failure probability. It makes no call of g."""

    cost = "moderate"

    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.model, self.tolerance = run, model, 1e-5 if model.whole else 2e-4
        self._known: dict[bytes, float] = {}

    def values(self, thetas: Array) -> Array:
        return np.array([self._value(theta) for theta in thetas])

    def gradient(self, theta: Array) -> Array:
        low, high = self.run.space.box(0.0)
        low, high = np.minimum(low, theta), np.maximum(high, theta)
        free = np.flatnonzero(low < high)
        steps = _STEP * np.diag(high - low)[free]
        ahead, behind = (np.clip(theta + s * steps, low, high) for s in (1, -1))
        slopes = np.zeros(len(theta))
        slopes[free] = (self.values(ahead) - self.values(behind)) / (ahead - behind).sum(axis=1)
        return slopes

    def _value(self, theta: Array) -> float:
        # Local searches end at the same vertices, give or take the last digits.
        key = (np.round(theta / widths(*self.run.space.box(0.0)), 10) + 0.0).tobytes()
        if key not in self._known:
            self.run.budget.require()
            self._known[key] = self.model.index(theta)
        return self._known[key]


class HdmrProbability(Estimand[Fit]):
    """Each fit starts from that at the nearest θ so far, or else from the model `first`."""

    of = "failure probability of the HDMR"

    def __init__(self, fitter: Fitter, integration: Integration) -> None:
        self.run, self.options = fitter.run, fitter.options
        self.fitter, self.integration, self.first = fitter, integration, fitter.first()
        self.forget()

    def forget(self) -> None:
        self._known: dict[bytes, Estimate[Fit]] = {}
        self._at_a_point: dict[bytes, Bound] = {}  # which both sides share
        self._is_widest = True
        self._is_exact = False  # while the checks find no error at all, inner cuts get brief ones

    def at(self, theta: Array) -> Estimate[Fit]:
        if theta.tobytes() in self._known:
            return self._known[theta.tobytes()]
        model = self._nearest(theta).anchored(theta)
        if self.options.check and not model.whole:
            return self._kept(theta, self.fitter.mended(model, theta))
        if self.options.check:
            model = self.fitter.reaching(model, model.index(theta))
        return self._kept(theta, Fit(model, model.pieces(theta)))

    def afresh(self, theta: Array) -> Estimate[Fit]:
        estimate = self.at(theta)
        if not self.options.check or estimate.basis.misfit is not None:
            return estimate
        brief = self._is_exact and not self._is_widest
        return self._kept(theta, self.fitter.mended(estimate.basis.model, theta, brief))

    def attained(self, estimate: Estimate[Fit], aim: float) -> Attained:
        return Attained(float(ndtr(estimate.value)), self.run.space.named(estimate.theta))

    def screening(self, is_widest: bool) -> Screening | None:
        if not is_widest:
            return Screening(8, 16, 1) if len(self.run.space) <= _MANY else None
        takes_calls = any(estimate.is_local for estimate in self._known.values())
        is_costly = takes_calls and not self.run.effort.looks_everywhere
        return Screening(8, 12, 2) if is_costly else Screening(32, 40, 2)

    def screen(self, thetas: Array, near: Estimate[Fit]) -> Array:
        """On the widest cut, a real call at each θ corrects what rotated cuts say of it."""
        if not (near.is_local and self._is_widest):
            return near.objective.values(thetas)
        return self.fitter.shifted_indices(near.basis.model, thetas)

    def start(self, cut: Subproblem) -> Estimate[Fit]:
        """The nearest level's optimum. `auto` takes the fuzzy part at its exact extreme."""
        self._is_widest = cut.is_widest
        model = self._nearest(theta := cut.carried())
        is_first = not any(np.less(*box).any() for _, box in cut.optima.values())  # with a width
        if cut.is_auto and is_first:
            theta = cut.carried(-cut.aim * Index(self.run, model).gradient(theta))
        theta = admissible_start(cut.compiler, theta)
        if cut.is_auto and (model.whole or is_first):
            theta = model.anchored(theta).extremes(theta, *cut.compiler.box(), -cut.aim)
        return self.noted(cut, admissible_start(cut.compiler, theta))

    def confirmed(self, cut: Subproblem, optimum: Optimum) -> Optimum:
        """On the widest cut, rotated cuts are held against a scan for the design points of g."""
        estimate = self.afresh(theta := optimum.estimate.theta)
        is_local = estimate.is_local and cut.is_widest
        if is_local and (better := self.fitter.completed(estimate.basis, theta)):
            # The other fits lack that failure mode too.
            self._known.clear()
            estimate = self._kept(theta, better)
            if cut.optima:
                self.run.log.warn(
                    f"At alpha = {cut.program.alpha:g} a last check found a failure mode that the "
                    "HDMR had missed, so the cuts above it may be wrong. Use the method auto."
                )
        return replace(optimum, estimate=estimate)

    def finished(self, cut: Subproblem, optimum: Optimum, bound: Bound) -> Bound:
        theta, fit, run = optimum.estimate.theta, optimum.estimate.basis, self.run
        shared = self._at_a_point if cut.is_one_point else {}
        if theta.tobytes() in shared:
            return shared[theta.tobytes()]
        radius = abs(fit.pieces[0].frame.beta) if fit.pieces else math.inf
        self.fitter.calls.require_defined(theta, radius, cut.program.alpha, *cut.compiler.box())
        details: dict[str, object] = {"axes": "original" if fit.model.whole else "rotated"}
        details["design_points"] = len(fit.pieces)
        messages = [bound.message]
        if fit.misfit is not None:
            details["misfit"], self._is_exact = fit.misfit, fit.misfit < self.options.aim / 100
            misfit = max(fit.misfit, self.fitter.misfit_of(fit.model))
            if misfit > self.options.tolerance or self._misleads(optimum.estimate):
                messages.append("the surrogate failed its check")
                self.fitter.warn_of_misfit()
        bound = replace(bound, details=details, message="; ".join(filter(None, messages)))
        if fit.pieces:
            x = run.transform.to_x(fit.pieces[0].frame.u, theta)
            bound = replace(bound, point=dict(zip(run.evaluator.inputs, x.tolist(), strict=True)))
        cut.program.incumbent = bound
        return shared.setdefault(theta.tobytes(), self.integration.final(bound, fit, theta))

    def _misleads(self, estimate: Estimate[Fit]) -> bool:
        """Whether its model is far off at a θ close by, so that the search could not follow it."""
        box = self.run.space.box(0.0)
        near = [e for e in self._known.values() if distance(e.theta, estimate.theta, box) < _CLOSE]
        errors = (abs(e.value - estimate.objective.values(e.theta[None])[0]) for e in near)
        return estimate.is_local and max(errors) * hazard(estimate.value) > 1  # in log p

    def _nearest(self, theta: Array) -> Model:
        box = self.run.space.box(0.0)
        near = min(self._known.values(), key=lambda e: distance(e.theta, theta, box), default=None)
        return near.basis.model if near else self.first

    def _kept(self, theta: Array, fit: Fit) -> Estimate[Fit]:
        known = self._known.get(theta.tobytes())
        is_same = known and known.basis.model is fit.model  # a check that passed changes no value
        objective = known.objective if known and is_same else Index(self.run, fit.model)
        value = float(objective.values(theta[None])[0])
        estimate = Estimate(theta, value, objective, _LEAST_GAIN, fit)
        if fit.misfit is not None and not fit.model.whole:
            # A gain counts only beside the fit's own error, or the search would follow its refits.
            error = min(fit.misfit / hazard(value) / 4, 0.25)
            gain = max(3 * _LEAST_GAIN, error)
            estimate = replace(estimate, tolerance=gain, error=error, change_error=lambda _: 0.0)
        self._known[theta.tobytes()] = estimate
        return estimate

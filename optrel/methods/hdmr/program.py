"""One bound: a search on the surrogate, a check at its optimum, and a better fit if need be."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.methods.hdmr import checks
from optrel.methods.hdmr.cuts import Cut
from optrel.methods.hdmr.fitter import Fitter
from optrel.methods.hdmr.integration import Integration
from optrel.methods.hdmr.model import Model, Piece
from optrel.methods.hdmr.objective import HdmrProbability, Index
from optrel.programs.admissible import admissible, admissible_start
from optrel.programs.estimand import Screening
from optrel.programs.search import SearchedProgram
from optrel.results.bound import Bound, Side

_OTHER_POINTS = 6
_WIDEST, _INNER = Screening(32, 40, 2), Screening(8, 16, 1)
_MANY = 8  # free quantities, above which only the widest cut is screened


@dataclass(frozen=True, eq=False)
class Round:
    """The extreme on one model. `misfit` is None where nothing was checked."""

    bound: Bound
    index: float
    theta: Array
    fit: Model
    pieces: list[Piece]
    misfit: float | None = None


class HdmrProgram(SearchedProgram):
    """`fit` is the surrogate that this side has come to. The widest cut gets extra checks."""

    estimand: HdmrProbability

    def __init__(self, fitter: Fitter, fit: Model, integration: Integration, side: Side) -> None:
        super().__init__(fitter.run, fitter.run.space, side, HdmrProbability())
        self.fitter, self.options, self.integration = fitter, fitter.options, integration
        self.fit = self._first = fit
        self._has_failed = False  # once no fit has passed, further calls are spared
        self._is_exact = False  # while the checks find no error at all, they are brief

    def forget(self) -> None:
        super().forget()
        self.fit, self._has_failed, self._is_exact = self._first, False, False

    def optimise(self) -> Bound:
        cut, free = self.search.cut, int(np.less(*self.compiler.box()).sum())
        self.estimand.admit_solver(cut)
        best = self._settled(self._start(), local=free > _MANY and not cut.is_widest)
        if cut.is_widest and free and self.options.check:
            best = self._validated(best)
        self.fit = best.fit
        cut.settle_at(best.theta)
        return self._concluded(best)

    def _start(self) -> Array:
        """The nearest level's optimum. `auto` takes the fuzzy part at its exact extreme."""
        cut, box = self.search.cut, self.compiler.box()
        start = cut.carried()
        if cut.is_auto and not cut.optima:
            start = cut.carried(-self.sense * Index(self.run, self.fit, *box).gradient(start))
        start = admissible_start(self.compiler, start)
        self.fit = self.fit.anchored(start)
        if not cut.is_auto:
            return start
        return admissible_start(self.compiler, self.fit.extremes(start, *box, -self.sense))

    def _search(self, start: Array, *, local: bool) -> Round:
        """The optimum of the present fit, sought again if new design points appear there."""
        estimand, box = self.estimand, self.compiler.box()
        estimand.plan = None if local else _WIDEST if self.search.cut.is_widest else _INNER
        for _ in range(3):
            estimand.objective, self.start = Index(self.run, self.fit, *box), start
            self.search.known = []  # they were optima of another fit
            bound = super().optimise()
            start = self.search.optimum.estimate.theta
            index = estimand.at(start).value
            searched = self.fit = self.fit.anchored(start)
            if self.options.check:
                self.fit = self.fitter.reaching(searched, index)
            if abs(self.fit.index(start) - index) < 2e-3:
                break
        return Round(bound, index, start, self.fit, self.fit.pieces(start))

    def _settled(self, start: Array, *, local: bool) -> Round:
        """Search, check and refit, until the check passes or nothing more helps."""
        options, rounds = self.options, list[Round]()
        remedies = ["refine", "refine", "correct", "turn", "correct", "scan", "correct"]
        while True:
            found = self._search(start, local=local)
            if not options.check:
                return found
            brief = self._is_exact and self.alpha > self.widest
            check = self.fitter.checked(found.fit, found.pieces, found.theta, brief=brief)
            self._is_exact = check.misfit < options.aim / 100
            rounds.append(replace(found, misfit=check.misfit))
            # What a fresh rotated cut misses beside its axes mostly averages out.
            allowed = options.aim if found.fit.whole or len(rounds) == 1 else options.tolerance
            if check.central <= options.aim and check.misfit <= allowed:
                break
            if (better := self._refitted(found, check.points, remedies)) is None:
                self._has_failed |= check.misfit > options.tolerance
                break
            self.fit, start, local = better.anchored(found.theta), found.theta, True
        # A refit can lead the search astray, so an earlier round that is surely further stands.
        elsewhere = [r for r in rounds if not self._same(r, rounds[-1])]
        return min([rounds[-1], *elsewhere], key=self._discounted)

    def _discounted(self, found: Round) -> float:
        """sense · Φ⁻¹(p), with twice the misfit counted against it."""
        return self.sense * found.index + 2 * (found.misfit or 0) / checks.hazard(found.index)

    def _same(self, one: Round, other: Round) -> bool:
        low, high = self.compiler.box()
        return bool((np.abs(one.theta - other.theta) <= 0.01 * (high - low)).all())

    def _refitted(self, found: Round, x: Array, remedies: list[str]) -> Model | None:
        """A better fit, by the first of the remedies left that applies. They rise in cost."""
        fit, fitter = found.fit, self.fitter
        may_turn = self.options.axes != "original" and not (self._has_failed and not fit.whole)
        while remedies:
            remedy = remedies.pop(0)
            if remedy == "refine" and isinstance(fit.whole, Cut) and found.pieces:
                return fitter.refined(fit, x)
            if remedy == "correct" and not fit.whole and found.pieces:
                return fitter.corrected(fit, found.pieces, found.theta)
            if remedy in ("turn", "scan") and may_turn:
                return fitter.turned(found.theta, scan=remedy == "scan" or bool(fit.whole))
        return None

    def _validated(self, best: Round) -> Round:
        """The optimum after a look for what a local fit cannot see: other modes and other θ."""
        if isinstance(best.fit.whole, Cut) or self.options.axes == "original":
            return best
        if not best.fit.whole and self._misses_a_mode(best):
            self.fit = self.fitter.turned(best.theta) or best.fit
            best = self._further(best, self._settled(best.theta, local=True))
        if not self.run.is_auto:
            return best
        thetas = self.space.sample(self.alpha, _OTHER_POINTS, self.run.rng)
        thetas = admissible(self.compiler, np.clip(thetas, *self.compiler.box()))
        gains = [self._gain(best, theta) for theta in thetas]
        if gains and max(gains) > self.options.aim:
            other = thetas[int(np.argmax(gains))]
            self.fit = self.fitter.turned(other, scan=bool(best.fit.whole)) or best.fit
            best = self._further(best, self._settled(other, local=True))
        return best

    def _misses_a_mode(self, best: Round) -> bool:
        real = self.fitter.design_points(best.theta)
        tails = ndtr([-point.radius for point in real])
        known = [piece.frame.u for piece in best.pieces]
        return any(
            tail > self.options.aim * tails.sum()
            and all(np.linalg.norm(point.q - u) > 1.5 for u in known)
            for point, tail in zip(real, tails, strict=True)
        )

    def _gain(self, best: Round, theta: Array) -> float:
        """By how much log p at θ passes the optimum, once a real call has corrected the model."""
        if not (pieces := best.fit.pieces(theta)):
            return -math.inf
        x = self.run.transform.to_x(pieces[0].frame.u[None], theta)
        behind = checks.offsets(pieces[0].function, pieces[0], x, self.fitter.calls)[0]
        gain = (
            self.sense * (best.index - best.fit.index(theta) + behind) * checks.hazard(best.index)
        )
        return float(np.nan_to_num(gain, nan=-math.inf))

    def _further(self, best: Round, other: Round) -> Round:
        """The one that stands. At the same θ, that is the newer."""
        old, new = best.bound.value or 0.0, other.bound.value or 0.0
        if self.sense * new > self.sense * old and not self._same(best, other):
            return best
        if abs(new - old) > self.options.tolerance * old and len(self.search.cut.optima) > 1:
            self.run.log.warn(
                f"At alpha = {self.alpha:g} a last check found what the HDMR had missed. That cut "
                "was mended, but the cuts above it may be wrong too. Use the method auto."
            )
        return other

    def _concluded(self, best: Round) -> Bound:
        pieces, run = best.pieces, self.run
        radius = abs(pieces[0].frame.beta) if pieces else math.inf
        self.fitter.calls.require_defined(best.theta, radius, self.alpha, *self.compiler.box())
        details: dict[str, object] = {"axes": "original" if best.fit.whole else "rotated"}
        details["design_points"] = len(pieces)
        messages = [best.bound.message]
        if best.misfit is not None:
            details["misfit"] = best.misfit
            if max(best.misfit, self.fitter.misfit_of(best.fit)) > self.options.tolerance:
                messages.append("the surrogate failed its check")
                self.fitter.warn_of_misfit()
        bound = replace(best.bound, details=details, message="; ".join(filter(None, messages)))
        if pieces:
            x = run.transform.to_x(pieces[0].frame.u, best.theta)
            bound = replace(bound, point=dict(zip(run.evaluator.inputs, x.tolist(), strict=True)))
        self.incumbent = bound
        return self.integration.final(bound, best.fit, pieces, best.theta)

"""Every cut from one reliability run: the methods `intervening` and `linear`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.errors import InputError, choose
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import SAMPLERS, Estimator
from optrel.inputs.numbers import finite, switch
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.intervening.expansion import Expansion
from optrel.methods.intervening.points import theta_of
from optrel.methods.intervening.powers import powers_of
from optrel.methods.intervening.tangent import by_form, by_sampling
from optrel.methods.intervening.verification import verified
from optrel.problem import Problem, resolved
from optrel.programs.attained import stopped
from optrel.programs.audit import without_proof
from optrel.programs.outcome import Outcome
from optrel.programs.run import Run
from optrel.programs.single import AlgebraicProgram
from optrel.results.bound import Bound, Cut, Side


@dataclass(frozen=True)
class Options:
    """`estimator` makes the one run, at the θ⁰ that `about` gives: by default the core's middle.

    With `verify`, p_F is sampled anew at every extreme that is found.
    """

    estimator: str = "importance"
    about: Mapping[str, Any] = field(default_factory=dict)
    verify: bool = False

    def __post_init__(self) -> None:
        estimator = choose("estimator", self.estimator, (*SAMPLERS, "form"))
        if not isinstance(self.about, Mapping):
            raise InputError(f"about must map imprecise quantities to values, not {self.about!r}")
        about = {name: finite(f"about: '{name}'", value) for name, value in _flat(self.about)}
        vars(self).update(estimator=estimator, about=about, verify=switch("verify", self.verify))


def _flat(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """In a file, the key `x.mean` is a table within a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", item) for inner, item in value.items())
        else:
            yield key, value


class Expanding(Analysis):
    """It makes the run itself, unless it is given the `expansion` of an earlier one."""

    expansion: Expansion

    def __init__(self, run: Run, settings: Settings, expansion: Expansion | None = None) -> None:
        super().__init__(run, settings.method)
        self.settings, self.options = settings, settings.options
        self.is_given = expansion is not None
        if expansion is not None:
            self.expansion = expansion
            self.method = "intervening" if expansion.powers else "linear"

    @property
    def goal(self) -> Goal:
        return Goal.of(self.run, self.settings.cov, self.settings.samples)

    def prepare(self, alphas: Sequence[float]) -> None:
        super().prepare(alphas)
        if not self.is_given:
            self.expansion = self._fitted()
        run, tangent, powers = self.run, self.expansion.tangent, self.expansion.powers
        record = {
            "estimator": self.options.estimator,
            "samples": tangent.samples,
            "about": run.space.stated(run.space.named(tangent.theta)),
            "pf": float(ndtr(tangent.terms[0])),
        }
        if powers:
            record["exponents"] = dict(
                zip(run.transform.inputs, powers.exponents.tolist(), strict=True)
            )
        run.log.details["expansion"] = record
        if self.is_given or not self.options.verify:
            run.log.warn(
                "These are the bounds of a surrogate from one run, and may be too narrow; an "
                "interval holds only that run's noise. The option verify measures the rest."
            )

    def program(self, side: Side) -> _Program:
        return _Program(self.run, side, self.expansion)

    def finish(self, cuts: list[Cut]) -> list[Cut]:
        if self.is_given or not self.options.verify:
            return cuts
        estimator = Estimator(self.run, "importance", self.settings.on_undefined)
        return verified(cuts, estimator, self.goal)

    def _fitted(self) -> Expansion:
        run, settings = self.run, self.settings
        theta = theta_of(run.space, self.options.about, "about")
        powers = powers_of(run, theta) if self.method == "intervening" else None
        if self.options.estimator == "form":
            return Expansion(run.transform, by_form(run, theta), powers)
        estimator = Estimator(run, self.options.estimator, settings.on_undefined)
        sharpen = not settings.is_sized and run.evaluator.is_algebraic
        return Expansion(run.transform, by_sampling(estimator, theta, self.goal, sharpen), powers)


class _Program(AlgebraicProgram):
    def __init__(self, run: Run, side: Side, expansion: Expansion) -> None:
        super().__init__(run, side, expansion.graph, "the surrogate of -beta = Phi^-1(pf)")
        self.expansion = expansion

    def reported(self, value: float) -> float:
        return float(ndtr(value))

    def optimise(self) -> Bound:
        if not self.compiler.side_variables():
            # Something to report, should the run have used up the time.
            tangent, (low, high) = self.expansion.tangent, self.compiler.box()
            theta = np.where(self.sense * tangent.terms[1:] > 0, low, high)
            height = float(self.expansion.heights(theta[None])[0])
            self.offer(self._bound(Outcome(None, height, "stopped"), theta))
        return super().optimise()

    def _bound(self, outcome: Outcome, theta: Array) -> Bound:
        bound, tangent = super()._bound(outcome, theta), self.expansion.tangent
        details = {"beta": -outcome.value}
        if bound.limit is not None:  # what is proved of a surrogate is not proved of p_F
            details["surrogate_limit"] = bound.limit
        bound = without_proof(replace(bound, details=details))
        if tangent.samples:
            margin = 1.959964 * self.expansion.error(theta)
            ci = self.reported(outcome.value - margin), self.reported(outcome.value + margin)
            bound = replace(bound, ci=ci)
        return stopped(bound, tangent.shortfall) if tangent.shortfall else bound


class InterveningMethod(Method):
    """An expansion in intervening variables, or a linear one (Valdebenito et al.)."""

    options = Options

    def check(self, problem: Problem, settings: Settings) -> None:
        super().check(problem, settings)
        options = settings.options
        theta_of(resolved(problem).transform.space, options.about, "about")
        if options.estimator == "form" and settings.is_sized and not options.verify:
            raise InputError("estimator form draws no samples, so it takes neither cov nor samples")

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Expanding(run, settings)

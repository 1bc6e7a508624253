"""Bounds of the failure probability."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from optrel.errors import InputError, UnsupportedError, choose, suggest
from optrel.formulations import worst_case
from optrel.formulations.base import Formulation
from optrel.formulations.methods import METHODS, NOTIONS, method_for
from optrel.formulations.proof import Proof, Prove
from optrel.formulations.surrogate import Surrogate
from optrel.inputs.numbers import positive, whole
from optrel.methods.base import Analysis, Settings
from optrel.methods.evidence import views
from optrel.methods.evidence.checks import check_method
from optrel.methods.evidence.envelopes import Envelopes
from optrel.methods.hdmr.fitter import Fitter
from optrel.methods.hdmr.method import HdmrMethod
from optrel.methods.hdmr.surrogate import HdmrSurrogate
from optrel.methods.intervening.method import InterveningMethod
from optrel.problem import Problem
from optrel.programs.run import Run, budget_of, seed_of
from optrel.results.bound import Cut, Side
from optrel.results.comparison import Comparison
from optrel.results.result import Result

_VIEW_OPTIONS = ("alpha", "rng", "max_calls", "time_limit", "workers", "cache")


class FailureProbability(Formulation):
    """The least and the greatest failure probability over each cut.

    For the imprecise quantities θ, the bounds at level α are the extremes over their cut of::

        p_F(θ) = P(g(X, θ) ≤ 0)

    Parameters
    ----------
    problem : Problem
        The limit state and its inputs.
    method : str
        `auto`; the approximations `form` and `sorm`; `quadrature`; the samplers `monte-carlo`,
        `importance`, `line` and `subset`; the surrogates `adaptive`, `hdmr`, `intervening` and
        `linear`.
    independence : str
        `strong`, `irrelevance`, `random-set` or `random-set-irrelevance`. It matters only with
        random sets or model variables.
    cov : float, optional
        The coefficient of variation that a sampled value has to reach: by default 0.01 for a
        formula, and 0.05 for a black box.
    samples : int, optional
        A fixed sample size, in place of `cov`.
    on_undefined : {"stop", "fail"}
        Whether points at which g has no value stop the bound, or count as failures.
    **options
        Those of the method.

    Examples
    --------
    >>> from optrel import Interval, Normal, Problem
    >>> problem = Problem("5 - load", {"load": Normal(mean=Interval(1, 2), std=1)})
    >>> round(FailureProbability(problem, "form").solve().cut(0).upper.value, 6)
    0.00135
    """

    quantity = "pf"
    _cautious = "upper"

    def __init__(
        self,
        problem: Problem,
        method: str = "auto",
        independence: str = "random-set",
        cov: float | None = None,
        samples: int | None = None,
        *,
        on_undefined: str = "stop",
        **options: Any,
    ) -> None:
        super().__init__(problem)
        self.method = choose("method", method, METHODS)
        self.independence = choose("independence", independence, NOTIONS)
        if cov is not None and samples is not None:
            raise InputError("give either cov or samples, not both")
        self.cov = None if cov is None else positive("cov", cov)
        self.samples = None if samples is None else whole("samples", samples)
        self.on_undefined = choose("on_undefined", on_undefined, ("stop", "fail"))
        self._method = method_for(problem, self.method, self.independence, self.samples)
        known = [field.name for field in fields(self._method.options)]
        for key in options:
            if key not in known:
                hint = suggest(key, [*known, "independence", "cov", "samples", "on_undefined"])
                raise InputError(f"method {self.method} has no option '{key}'.{hint}")
        self._given, self._options = options, self._method.options(**options)
        self._method.check(problem, self._settings)

    @property
    def _settings(self) -> Settings:
        return Settings(
            self.method, self.independence, self.cov, self.samples, self.on_undefined, self._options
        )

    def surrogate(
        self,
        *,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        workers: Any = None,
        cache: Any = None,
    ) -> Surrogate | HdmrSurrogate:
        """The surrogate of the method `intervening`, `linear` or `hdmr`, to keep and to call.

        The keywords are those of `solve`. It raises an OptrelError where the run gives none.
        """
        if not isinstance(self._method, InterveningMethod | HdmrMethod):
            raise UnsupportedError(
                f"method {self.method} has no surrogate of pf to hand over; the methods "
                "intervening, linear and hdmr have one, where the problem holds no random set"
            )
        with Run(
            self.problem,
            rng=rng,
            max_calls=max_calls,
            time_limit=time_limit,
            workers=workers,
            cache=cache,
        ) as run:
            if isinstance(self._method, HdmrMethod):
                return HdmrSurrogate(Fitter(run, self._options))
            return Surrogate(run, self._settings)

    def solve_all(self, **options: Any) -> Comparison:
        """The bounds under each notion of independence, side by side. It takes what `solve` takes.

        A notion that does not apply is listed with the reason. They share `max_calls` and
        `time_limit`.
        """
        twins, refusals = {}, {}
        for notion in NOTIONS:
            try:
                twins[notion] = self._under(notion)
            except InputError as error:
                refusals[notion] = error
        seed = seed_of(options.get("rng"))
        if seed is None and options.get("cache") is None:  # a cache keeps a seed of its own
            seed = secrets.randbits(31)
        limits = budget_of(options.get("max_calls"), options.get("time_limit"))
        if limits.calls_left < len(twins):
            raise InputError(f"max_calls must leave a call for each of the {len(twins)} notions")
        results: dict[str, Result] = {}
        for done, (notion, twin) in enumerate(twins.items()):
            left = len(twins) - done
            share: dict[str, Any] = {
                "rng": seed,
                "max_calls": limits.max_calls and int(limits.calls_left) // left,
                "time_limit": limits.time_limit and max(limits.seconds_left / left, 1e-3),
            }
            try:
                results[notion] = result = twin.solve(**options | share)
            except InputError as error:
                refusals[notion] = error
                continue
            limits.calls += result.calls
            if any(b.message == "interrupted" for c in result.cuts for b in c.bounds.values()):
                break
        if not results:
            raise refusals[self.independence]
        skipped = {n: str(refusals.get(n, "interrupted")) for n in NOTIONS if n not in results}
        return Comparison(results, skipped)

    def conditional_probability(self, x: Mapping[str, Any], **options: Any) -> Envelopes:
        """The envelopes of q(x), the probability of failure given the basic variables x.

        `x` maps each of them to a number, or to the rising values of one axis of a grid. The
        options are `alpha` (0 by default), `rng`, `max_calls`, `time_limit`, `workers` and `cache`.
        """
        with self._view({} if x is None else x, options) as view:
            return views.conditional_probability(view)

    def distribution(
        self, thresholds: Any = None, *, x: Mapping[str, float] | None = None, **options: Any
    ) -> Envelopes:
        """The envelopes of P(g ≤ threshold), or of that probability given one `x`.

        With only random sets, they are the curves of belief and plausibility. The options are
        those of `conditional_probability`.
        """
        with self._view(x, options) as view:
            return views.distribution(view, thresholds)

    def limit_states(self, x: Mapping[str, Any], **options: Any) -> Envelopes:
        """The family of limit states g(x) that the model variables span, with its envelopes.

        A random model variable runs from its 5% to its 95% quantile. The arguments are those of
        `conditional_probability`.
        """
        with self._view({} if x is None else x, options) as view:
            return views.limit_states(view)

    @contextmanager
    def _view(self, x: Any, options: dict[str, Any]) -> Iterator[views.View]:
        for key in options:
            if key not in _VIEW_OPTIONS:
                raise InputError(f"unknown option '{key}'.{suggest(key, _VIEW_OPTIONS)}")
        check_method(self.problem, self.method)
        (alpha,) = self._alphas(None, [options.pop("alpha", 0.0)])
        options.setdefault("rng", 0)
        with Run(self.problem, **options) as run:
            yield views.View(self._settings, run, alpha, x)

    def _under(self, notion: str) -> "FailureProbability":
        changed = {
            k: v for k, v in self._given.items() if v != getattr(self._method.options, k, None)
        }
        settings = self.method, notion, self.cov, self.samples
        return FailureProbability(
            self.problem, *settings, on_undefined=self.on_undefined, **changed
        )

    def _proof(self, run: Run, alpha: float, prove: Prove, sides: list[Side]) -> Proof | None:
        is_auto = self.method == "auto" and run.solver is None
        if prove and self.method == "form":
            raise UnsupportedError(
                "prove bounds the true failure probability, and the method form gives a "
                "first-order one; use the method auto"
            )
        if prove and "upper" not in sides:
            raise InputError("prove limits the upper bound, and only the lower one was asked for")
        if prove is False or "upper" not in sides or not (prove or is_auto):
            return None
        if "irrelevance" in self.independence or not run.transform.random:
            tell = run.log.warn if prove else run.log.explain
            tell("No limit is proved: that needs random variables, and no epistemic irrelevance.")
            return None
        return Proof(run, alpha, prove, is_audit=is_auto)

    def _described(self, analysis: Analysis, widest: Cut) -> Cut:
        return replace(widest, upper=widest.upper and worst_case.described(analysis, widest.upper))

    def _analysis(self, run: Run) -> Analysis:
        return self._method.analysis(run, self._settings)

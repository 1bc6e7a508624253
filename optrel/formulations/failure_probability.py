"""Bounds of the failure probability."""

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from optrel.errors import InputError, UnsupportedError, choose, suggest
from optrel.formulations.analysis import Analysis
from optrel.formulations.base import Formulation
from optrel.inputs.numbers import positive, whole
from optrel.limit_states.black_box import BlackBox
from optrel.problem import Problem
from optrel.programs.run import Run

if TYPE_CHECKING:
    from optrel.formulations.evidence.comparison import Comparison
    from optrel.formulations.evidence.envelopes import Envelopes
    from optrel.formulations.probability.surrogate import Surrogate
    from optrel.surrogates.hdmr.surrogate import HdmrSurrogate

# Each method's module in `formulations.probability`. It has a dataclass `Options`, and a function
# `analyse(run, formulation)` that gives its Analysis. It may have `check(formulation)`, which
# refuses what needs no solve.
METHODS = {
    "auto": "auto",
    "form": "form",
    "sorm": "sorm",
    "monte-carlo": "sampled",
    "importance": "sampled",
    "line": "sampled",
    "subset": "sampled",
    "quadrature": "quadrature",
    "linear": "expansion",
    "intervening": "expansion",
    "hdmr": "hdmr",
    "adaptive": "adaptive",
}
NOTIONS = ("strong", "irrelevance", "random-set", "random-set-irrelevance")


class FailureProbability(Formulation):
    """The least and the greatest P(g ≤ 0) over each cut.

    `independence` says how the inputs combine. `cov` is the coefficient of variation that a
    sampled value has to reach, and `samples` fixes the sample size instead. `on_undefined` is
    `stop` or `fail`: what a sample at which g has no value does. Further keywords are options of
    the method.

    >>> from optrel import Interval, Normal, Problem
    >>> problem = Problem("5 - load", {"load": Normal(mean=Interval(1, 2), std=1)})
    >>> round(FailureProbability(problem, "form").solve().cut(0).upper.value, 6)
    0.00135
    """

    quantity = "pf"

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
        module = self._module()
        known = [field.name for field in fields(module.Options)]
        for key in options:
            if key not in known:
                hint = suggest(key, [*known, "independence", "cov", "samples", "on_undefined"])
                raise InputError(f"method {self.method} has no option '{key}'.{hint}")
        self._options = module.Options(**options)
        if hasattr(module, "check"):
            module.check(self)

    def surrogate(
        self,
        *,
        rng: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        workers: Any = None,
        cache: Any = None,
    ) -> "Surrogate | HdmrSurrogate":
        """The surrogate of the method `intervening`, `linear` or `hdmr`, to keep and to call.

        The keywords are those of `solve`. It raises an OptrelError where the run gives none.
        """
        module = self._module()
        if not hasattr(module, "surrogate"):
            raise UnsupportedError(
                f"method {self.method} has no surrogate of pf to hand over; the methods "
                "intervening, linear and hdmr have one, where the problem holds no random set"
            )
        limited = {"max_calls": max_calls, "time_limit": time_limit}
        run = Run(self.problem, rng=rng, workers=workers, cache=cache, **limited)  # type: ignore[arg-type]
        try:
            return module.surrogate(run, self)
        finally:
            run.evaluator.close()

    def solve_all(self, **options: Any) -> "Comparison":
        """The bounds under each notion of independence, side by side. It takes what `solve` takes.

        A notion that does not apply is listed with the reason. They share `max_calls` and
        `time_limit`.
        """
        from optrel.formulations.evidence.comparison import solve_all

        return solve_all(self, options)

    def conditional_probability(self, x: Mapping[str, Any], **options: Any) -> "Envelopes":
        """The envelopes of q(x), the probability of failure given the basic variables x.

        `x` maps each of them to a number, or to the rising values of one axis of a grid. The
        options are `alpha` (0 by default), `rng`, `max_calls`, `time_limit`, `workers` and `cache`.
        """
        from optrel.formulations.evidence import views

        return views.conditional_probability(self, x, options)

    def distribution(
        self, thresholds: Any = None, *, x: Mapping[str, float] | None = None, **options: Any
    ) -> "Envelopes":
        """The envelopes of P(g ≤ threshold), or of that probability given one `x`.

        With only random sets, they are the curves of belief and plausibility. The options are
        those of `conditional_probability`.
        """
        from optrel.formulations.evidence import views

        return views.distribution(self, thresholds, x, options)

    def limit_states(self, x: Mapping[str, Any], **options: Any) -> "Envelopes":
        """The family of limit states g(x) that the model variables span, with its envelopes.

        A random model variable runs from its 5% to its 95% quantile. The arguments are those of
        `conditional_probability`.
        """
        from optrel.formulations.evidence import views

        return views.limit_states(self, x, options)

    def _module(self) -> ModuleType:
        """Evidence, irrelevance and a problem with no random variable have their own programs."""
        problem = self.problem
        # The four notions are compared by one integral, also where two of them need no nest.
        is_compared = bool(problem.model_variables) or self.independence == "strong"
        is_small = len(problem._transform.random) <= 2 and self.samples is None
        g = problem.limit_state
        is_quick = not isinstance(g, BlackBox) or g.vectorized
        if (
            problem._evidence()
            or (self.method == "auto" and is_compared and is_small and is_quick)
            or "irrelevance" in self.independence
            or not problem._transform.random
        ):
            return import_module("optrel.formulations.evidence")
        return import_module(f"optrel.formulations.probability.{METHODS[self.method]}")

    def _analysis(self, run: Run) -> Analysis:
        return self._module().analyse(run, self)

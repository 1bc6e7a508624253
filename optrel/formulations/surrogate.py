"""The surrogate of p_F that a user holds."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from optrel.errors import InputError, UnsupportedError
from optrel.estimators.estimate import Goal
from optrel.estimators.sampling.estimator import Estimator
from optrel.formulations.base import Formulation
from optrel.formulations.proof import Prove
from optrel.inputs.marginal import LOG_ROOT_2PI
from optrel.inputs.numbers import finite, positive, whole
from optrel.limit_states.black_box import BlackBox
from optrel.methods.base import Analysis, Settings
from optrel.methods.intervening.expansion import Expansion
from optrel.methods.intervening.method import Expanding
from optrel.methods.intervening.points import theta_of
from optrel.problem import resolved
from optrel.programs.run import Run, seed_of
from optrel.results.bound import Side
from optrel.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Surrogate(Formulation):
    """p_F as an explicit function of θ, from `FailureProbability.surrogate`.

    Call it with a mapping of imprecise quantities to numbers or arrays; those left out keep their
    value in `about`. `solve` and `program` work as for any formulation, and never call g. `calls`
    is what the one run took.

    >>> from optrel import FailureProbability, Fuzzy, Lognormal, Problem
    >>> problem = Problem("1 - 10/k", {"k": Lognormal(mean=Fuzzy(18, 20, 22), std=4)})
    >>> surrogate = FailureProbability(problem, "intervening").surrogate(rng=1)
    >>> surrogate.exponents
    {'k': -1.0}
    >>> surrogate({"k.mean": 19}) > surrogate({"k.mean": 21})
    True
    """

    quantity = "pf"
    _cautious = "upper"

    def __init__(self, run: Run, settings: Settings) -> None:
        analysis = Expanding(run, settings)
        analysis.prepare([0.0])
        problem = self._original = run.problem
        if callable(problem.limit_state) and not isinstance(problem.limit_state, BlackBox):
            # A plain function would be called again, to check its trace.
            problem = problem.replace(limit_state=BlackBox(problem.limit_state))
        super().__init__(problem)
        self.calls = run.budget.calls
        self._settings, self._expansion = settings, analysis.expansion
        self._warnings = (*run.evaluator.warnings, *run.log.warnings)

    def __call__(self, theta: Mapping[str, Any]) -> Any:
        space, expansion = resolved(self.problem).transform.space, self._expansion
        points = theta_of(space, theta, "theta", expansion.tangent.theta)
        rows = points.reshape(int(np.prod(points.shape[:-1])), len(space))
        values = ndtr(expansion.heights(rows)).reshape(points.shape[:-1])
        return values if values.ndim else float(values)

    @property
    def about(self) -> dict[str, float]:
        """The expansion point θ⁰."""
        space = resolved(self.problem).transform.space
        return space.stated(space.named(self._expansion.tangent.theta))

    @property
    def gradient(self) -> dict[str, float]:
        """dp_F/dθ at θ⁰, as the run estimated it, for each quantity that has a width."""
        space, terms = resolved(self.problem).transform.space, self._expansion.tangent.terms
        slopes = np.exp(-0.5 * terms[0] ** 2 - LOG_ROOT_2PI) * terms[1:]
        for variable, region in space.regions.items():
            columns, steps = space.columns(variable), 1e-5 * np.eye(region.size)
            w = self._expansion.tangent.theta[columns]
            ahead, behind = region.coordinates.stated(w + np.array([steps, -steps]))
            slopes[columns] = np.linalg.solve((ahead - behind) / 2e-5, slopes[columns])
        rows = zip(space.stated_names, slopes.tolist(), np.less(*space.box(0.0)), strict=True)
        return {name: slope for name, slope, is_wide in rows if is_wide}

    @property
    def exponents(self) -> dict[str, float]:
        """The power of each input, where zero is the logarithm. The linear baseline has none."""
        powers, names = self._expansion.powers, resolved(self.problem).transform.inputs
        return dict(zip(names, powers.exponents.tolist(), strict=True)) if powers else {}

    def linear(self) -> Surrogate:
        """The linear baseline from the same run."""
        other = copy.copy(self)
        other._expansion = Expansion(
            resolved(self.problem).transform, self._expansion.tangent, None
        )
        return other

    def plot_memberships(self, reference: Result | None = None, ax: Axes | None = None) -> Axes:
        """Draw this surrogate's membership function, the baseline's, and that of a reference."""
        if reference is not None and not (
            isinstance(reference, Result) and reference.quantity == "pf"
        ):
            raise InputError("the reference must be a Result of a FailureProbability")
        from optrel.results.parity import plot_memberships

        alphas = None if reference is None else [cut.alpha for cut in reference.cuts]
        results = {k: s.solve(alpha=alphas, rng=0) for k, s in self._both().items()}
        return plot_memberships(results, reference, ax)

    def plot_parity(
        self,
        reference: Callable[[dict[str, float]], float] | None = None,
        ax: Axes | None = None,
        *,
        points: int = 100,
        cov: float = 0.05,
        rng: Any = None,
    ) -> Axes:
        """Draw this surrogate and the baseline against the true p_F, at random θ of the widest cut.

        `reference` gives p_F from a dictionary of θ. Without it, each point is sampled from the
        real model to `cov`, which takes a thousand calls of g or more.
        """
        if reference is not None and not callable(reference):
            raise InputError(f"the reference must be a function of theta, not {reference!r:.60}")
        from optrel.results.parity import plot_parity

        space, goal = resolved(self.problem).transform.space, Goal(positive("cov", cov))
        generator = np.random.default_rng(seed_of(rng))
        shape = whole("points", points), len(space)
        thetas = space.inside(generator.uniform(*space.box(0.0), shape))
        if reference is not None:
            truth = [
                finite("the reference", reference(space.stated(space.named(theta))))
                for theta in thetas
            ]
        else:
            with Run(self._original, rng=generator) as run:
                estimator = Estimator(run, "importance", self._settings.on_undefined)
                truth = [estimator.estimate(theta, goal).value for theta in thetas]
        values = {k: ndtr(s._expansion.heights(thetas)) for k, s in self._both().items()}
        return plot_parity(np.array(truth), values, self.problem.title, ax)

    def __repr__(self) -> str:
        kind = "intervening" if self._expansion.powers else "linear"
        return f"<Surrogate ({kind}) about pf = {self({}):.4g}, from {self.calls:,} calls>"

    def _proof(self, run: Run, alpha: float, prove: Prove, sides: list[Side]) -> None:
        if prove:
            raise UnsupportedError("a surrogate never calls g; give prove to FailureProbability")

    def _both(self) -> dict[str, Surrogate]:
        return ({"intervening": self} if self._expansion.powers else {}) | {"linear": self.linear()}

    def _analysis(self, run: Run) -> Analysis:
        for warning in self._warnings:
            run.log.warn(warning)
        return Expanding(run, self._settings, self._expansion)

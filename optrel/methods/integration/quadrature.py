"""Bounds by numerical integration, for few random variables."""

from dataclasses import dataclass, replace

from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.estimators.event import Event
from optrel.estimators.lines import quadrature
from optrel.estimators.lines.parallel import Bundles
from optrel.estimators.sampling.cross_check import compare
from optrel.estimators.sampling.estimator import admit_undefined
from optrel.inputs.numbers import positive
from optrel.methods.base import Analysis, Method, Settings
from optrel.methods.integration.analysis import Integrated, Integration
from optrel.problem import Problem, resolved
from optrel.programs.attained import Attained
from optrel.programs.run import Run


@dataclass(frozen=True)
class Options:
    """A value whose relative error may pass `tolerance` is `stopped`.

    On a formula, the work aims at a hundredth of it.
    """

    tolerance: float = 0.01

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", positive("tolerance", self.tolerance))


class Quadrature(Integrated):
    tolerance = 1e-4

    def __init__(self, run: Run, settings: Settings) -> None:
        super().__init__(run, settings)
        self._accepted: float = settings.options.tolerance
        self._spacing = 1.0

    def look_at(self, theta: Array) -> None:
        """The search keeps the lattice that suits its start, so that its objective is smooth."""
        bundles = self._bundles(theta, self.regions.side(theta), thorough=True)
        calls = self.run.effort.lattice_calls / 50
        integral = quadrature.refine(bundles, 0.003, calls)
        self._spacing = integral.spacing * (1.4 if integral.error < 0.003 else 1.0)

    def mass(self, theta: Array, sign: int) -> float:
        return quadrature.integrate(self._bundles(theta, sign, thorough=False), self._spacing).mass

    def conclude(self, theta: Array, found: Attained) -> Attained:
        run, sign = self.run, self.regions.side(theta)
        aim = self._accepted / (100 if run.evaluator.is_algebraic else 1)
        calls = min(run.effort.lattice_calls, run.budget.calls_left / 4)
        bundles = self._bundles(theta, sign, thorough=True)
        integral = quadrature.refine(bundles, aim, calls)
        value = integral.mass if sign > 0 else 1 - integral.mass
        if undefined := integral.undefined:
            admit_undefined(run, self.estimator.on_undefined, undefined.x, undefined.mass, value)
        compare(self.estimator, theta, value, 0.0, self.settings.method)
        if not value:
            run.log.warn("Quadrature met no failure point at some bounds. That is no proof of 0.")
        error = integral.error * (integral.mass / value if value and integral.mass else 1.0)
        found = replace(found, value=value, details={"relative_error": error})
        if error <= self._accepted:
            return found
        message = f"the finest lattices still differ by {min(error, 1):.1%}; use the method auto"
        return found.short(message)

    def _bundles(self, theta: Array, sign: int, thorough: bool) -> Bundles:
        event = Event(self.run, theta, sign)
        return Bundles(event, self.regions.centres(event, thorough))


class QuadratureMethod(Method):
    """Numerical integration along a lattice of lines."""

    options = Options
    draws_samples = False

    def check(self, problem: Problem, settings: Settings) -> None:
        super().check(problem, settings)
        count = len(resolved(problem).transform.random)
        if count > quadrature.MOST_VARIABLES:
            raise UnsupportedError(
                f"method quadrature takes at most {quadrature.MOST_VARIABLES} random variables, "
                f"and the problem has {count}; use the method auto"
            )

    def analysis(self, run: Run, settings: Settings) -> Analysis:
        return Integration(run, Quadrature(run, settings))

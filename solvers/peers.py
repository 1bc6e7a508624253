"""The peers' best shot at the benchmark's work: OpenTURNS and Pystra.

Each runs its FORM inside L-BFGS-B, from the last level's optimum and the last design point, with
the gradient of β in θ. Every variable is normal, with a fuzzy mean and deviation.
"""

from collections.abc import Callable

import numpy as np
import openturns as ot
import pystra
from scipy.optimize import minimize

import optrel

# β, its gradient in (mean, std) of each variable, and the design point, from θ and a start.
Form = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]
Cuts = list[tuple[float, float]]

ot.Log.Show(ot.Log.NONE)


def fuzzy_numbers(problem: optrel.Problem) -> list[optrel.Fuzzy]:
    return [v.parameters[key] for v in problem.variables.values() for key in ("mean", "std")]


def sweep(problem: optrel.Problem, form: Form, levels: int) -> Cuts:
    """The cuts of β, rising in alpha."""
    numbers = fuzzy_numbers(problem)
    core = np.array([number.cut(1)[0] for number in numbers])
    beta, slopes, u = form(core, np.zeros(len(core) // 2))
    sides = []
    for sense in (1, -1):
        place, point, values = (sense * slopes < 0).astype(float), u, [beta]
        for alpha in np.linspace(1, 0, levels)[1:]:
            low, high = np.array([number.cut(alpha) for number in numbers]).T

            def objective(t, low=low, width=high - low, sense=sense):
                nonlocal point
                value, gradient, point = form(low + t * width, point)
                return sense * value, sense * gradient * width

            box = [(0, 1)] * len(low)
            found = minimize(objective, place, jac=True, method="L-BFGS-B", bounds=box)
            place = found.x
            values.append(sense * found.fun)
        sides.append(values[::-1])
    return list(zip(*sides, strict=True))


def _symbolic(problem: optrel.Problem) -> ot.SymbolicFunction:
    formula = problem.limit_state.replace("**", "^").replace("pi", "pi_")
    return ot.SymbolicFunction(list(problem.variables), [formula])


def _event(g: ot.Function, theta: np.ndarray) -> ot.ThresholdEvent:
    inputs = ot.JointDistribution([ot.Normal(*pair) for pair in theta.reshape(-1, 2).tolist()])
    response = ot.CompositeRandomVector(g, ot.RandomVector(inputs))
    return ot.ThresholdEvent(response, ot.LessOrEqual(), 0.0)


def _design_point(event: ot.ThresholdEvent, start: np.ndarray, search: str) -> ot.FORMResult:
    solver = getattr(ot, search)()
    solver.setMaximumAbsoluteError(1e-7)
    solver.setStartingPoint(start.tolist())
    analysis = ot.FORM(solver, event)
    analysis.run()
    return analysis.getResult()


def openturns_cuts(problem: optrel.Problem, levels: int, search: str) -> Cuts:
    """With a symbolic function, and OpenTURNS's own sensitivities of β."""
    g = _symbolic(problem)

    def form(theta, u):
        result = _design_point(_event(g, theta), theta[::2] + theta[1::2] * u, search)
        sign = -1 if result.getIsStandardPointOriginInFailureSpace() else 1
        marginals = list(result.getHasoferReliabilityIndexSensitivity())[: len(u)]
        slopes = np.concatenate([np.array(part) for part in marginals])
        point = np.array(result.getStandardSpaceDesignPoint())
        return sign * result.getHasoferReliabilityIndex(), slopes, point

    return sweep(problem, form, levels)


def pystra_cuts(problem: optrel.Problem, levels: int, g: Callable[..., float]) -> Cuts:
    """Pystra's own sensitivities repeat the analysis, so the closed form for normals stands in."""

    def form(theta, u):
        model = pystra.StochasticModel()
        for name, (mean, std), score in zip(
            problem.variables, theta.reshape(-1, 2), u, strict=True
        ):
            model.addVariable(pystra.Normal(name, mean, std, startpoint=mean + std * score))
        options = pystra.AnalysisOptions()
        options.setE1(1e-2)
        options.setImax(15)
        options.setStepSize(1)
        analysis = pystra.Form(model, pystra.LimitState(g), options)
        analysis.run()
        point, alpha = analysis.getDesignPoint(), analysis.getAlpha()
        slopes = -np.column_stack([alpha, alpha * point]) / theta[1::2, None]
        return float(analysis.getBeta()), slopes.ravel(), point

    return sweep(problem, form, levels)


def openturns_importance(problem: optrel.Problem, cov: float, block: int) -> float:
    """Importance sampling around the design point, for a problem with precise parameters."""
    theta = np.array([v.parameters[k] for v in problem.variables.values() for k in ("mean", "std")])
    result = _design_point(_event(_symbolic(problem), theta), theta[::2], "AbdoRackwitz")
    sampler = ot.PostAnalyticalImportanceSampling(result)
    sampler.setBlockSize(block)
    sampler.setMaximumOuterSampling(10**6)
    sampler.setMaximumCoefficientOfVariation(cov)
    sampler.run()
    return sampler.getResult().getProbabilityEstimate()

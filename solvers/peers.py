"""The peers' best shot at the benchmark's work: OpenTURNS and Pystra.

Each runs its FORM inside L-BFGS-B, from the last level's optimum and the last design point, with
the gradient of β in θ. For the cuts of β every variable is normal, with a fuzzy mean and deviation.
"""

import re
from collections.abc import Callable

import numpy as np
import openturns as ot
import pystra
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

import optrel

# β, its gradient in θ, and the design point, from θ and a start.
Form = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]
Cuts = list[tuple[float, float]]
Optimum = tuple[float, np.ndarray, np.ndarray]  # β, θ and the design point

FAMILIES = {
    optrel.Normal: ot.Normal,
    optrel.Lognormal: lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
    optrel.Gumbel: lambda mean, std: ot.GumbelMuSigma(mean, std).getDistribution(),
}

ot.Log.Show(ot.Log.NONE)


def fuzzy_numbers(problem: optrel.Problem) -> list[optrel.Fuzzy]:
    return [v.parameters[key] for v in problem.variables.values() for key in ("mean", "std")]


def optima(numbers: list, form: Form, start: np.ndarray, levels: int) -> list[list[Optimum]]:
    """The least β at each level, rising in alpha, and then the greatest."""
    core = np.mean([number.cut(1) for number in numbers], axis=1)
    beta, slopes, u = form(core, start)
    centre, sides = (beta, core, u), []
    for sense in (1, -1):
        place, last, found = (sense * slopes < 0).astype(float), centre, []
        for alpha in np.linspace(1, 0, levels):
            low, high = np.array([number.cut(alpha) for number in numbers]).T

            def objective(t, low=low, width=high - low, sense=sense):
                nonlocal last
                value, gradient, point = form(low + t * width, last[2])
                last = value, low + t * width, point
                return sense * value, sense * gradient * width

            if (high > low).any():
                box = [(0, 1)] * len(low)
                place = minimize(objective, place, jac=True, method="L-BFGS-B", bounds=box).x
            found.append(last)
        sides.append(found[::-1])
    return sides


def sweep(problem: optrel.Problem, form: Form, levels: int) -> Cuts:
    """The cuts of β, rising in alpha."""
    sides = optima(fuzzy_numbers(problem), form, np.zeros(len(problem.variables)), levels)
    return [(least[0], greatest[0]) for least, greatest in zip(*sides, strict=True)]


def _symbolic(problem: optrel.Problem) -> ot.SymbolicFunction:
    """g of the random variables, with the constants written in."""
    constants = {n: f"({v})" for n, v in problem.variables.items() if isinstance(v, int | float)}
    words = constants | {"pi": "pi_"}
    formula = re.sub(r"\w+", lambda word: words.get(word[0], word[0]), problem.limit_state)
    names = [name for name in problem.variables if name not in constants]
    return ot.SymbolicFunction(names, [formula.replace("**", "^")])


def _normals(theta: np.ndarray) -> list[ot.Distribution]:
    return [ot.Normal(*pair) for pair in theta.reshape(-1, 2).tolist()]


def _event(g: ot.Function, marginals: list[ot.Distribution]) -> ot.ThresholdEvent:
    response = ot.CompositeRandomVector(g, ot.RandomVector(ot.JointDistribution(marginals)))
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
        result = _design_point(_event(g, _normals(theta)), theta[::2] + theta[1::2] * u, search)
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
    result = _design_point(_event(_symbolic(problem), _normals(theta)), theta[::2], "AbdoRackwitz")
    return _sampled(result, cov, block)


def _sampled(result: ot.FORMResult, cov: float, block: int) -> float:
    sampler = ot.PostAnalyticalImportanceSampling(result)
    sampler.setBlockSize(block)
    sampler.setMaximumOuterSampling(10**6)
    sampler.setMaximumCoefficientOfVariation(cov)
    sampler.run()
    return sampler.getResult().getProbabilityEstimate()


def openturns_pf_cuts(problem: optrel.Problem, levels: int, cov: float, block: int) -> Cuts:
    """The cuts of p_F: FORM's search over θ, and one importance sample at each distinct bound.

    The slope of β comes from the scores of the design point as θ moves, at no call of g.
    """
    g = _symbolic(problem)
    variables = [problem.variables[name] for name in g.getInputDescription()]
    slots = [
        (i, key)
        for i, variable in enumerate(variables)
        for key, value in variable.parameters.items()
        if isinstance(value, optrel.Fuzzy | optrel.Interval)
    ]
    results = {}

    def marginal(i, theta):
        given = dict(variables[i].parameters)
        given |= {key: value for (j, key), value in zip(slots, theta, strict=True) if j == i}
        std = given["std"] if "std" in given else given["cov"] * given["mean"]
        return FAMILIES[type(variables[i])](given["mean"], std)

    def form(theta, u):
        marginals = [marginal(i, theta) for i in range(len(variables))]
        start = [m.computeScalarQuantile(ndtr(z)) for m, z in zip(marginals, u, strict=True)]
        result = _design_point(_event(g, marginals), np.array(start), "AbdoRackwitz")
        results[theta.tobytes()] = result
        sign = -1 if result.getIsStandardPointOriginInFailureSpace() else 1
        beta = sign * result.getHasoferReliabilityIndex()
        x, u = result.getPhysicalSpaceDesignPoint(), np.array(result.getStandardSpaceDesignPoint())
        slopes = []
        for (i, _), step in zip(slots, np.diag(1e-5 * theta), strict=True):
            before, after = (m.computeCDF(x[i]) for m in (marginals[i], marginal(i, theta + step)))
            slopes.append(u[i] / beta * (ndtri(after) - ndtri(before)) / step.sum())
        return beta, np.array(slopes), u

    numbers = [variables[i].parameters[key] for i, key in slots]
    sides = optima(numbers, form, np.zeros(len(variables)), levels)
    upper, lower = ([theta.tobytes() for _, theta, _ in side] for side in sides)
    values = {key: _sampled(results[key], cov, block) for key in dict.fromkeys(lower + upper)}
    return [(values[low], values[high]) for low, high in zip(lower, upper, strict=True)]

"""Bounds of a derivative of the failure probability."""

from optrel.errors import InputError, choose, suggest
from optrel.formulations.base import Formulation
from optrel.inputs.numbers import positive, switch, whole
from optrel.inputs.sets.fuzzy import Interval
from optrel.methods.base import Analysis
from optrel.methods.sensitivity import measures
from optrel.methods.sensitivity.analysis import FirstOrder, Linearisation
from optrel.problem import Problem, resolved
from optrel.programs.run import Run


class Sensitivity(Formulation):
    """The least and the greatest ∂p_F/∂θ over each cut (Jafari and Jahani, 2016).

    Parameters
    ----------
    problem : Problem
        It needs a random variable.
    parameter : str
        A parameter of a distribution such as `x.mean`, imprecise or not; or a shared parameter,
        an imprecise input or a constant. All other parameters stay as given.
    method : {"form", "importance"}
        `form` takes −φ(β) · ∂β/∂θ, and `importance` samples the true derivative.
    cov, samples : optional
        For `importance`: the coefficient of variation to reach, or a fixed sample size.
    frozen : bool
        Keep the tangent plane of the core, as Jafari and Jahani do. By default the design point
        follows θ.

    Examples
    --------
    >>> from optrel import Interval, Normal, Problem
    >>> problem = Problem("5 - load", {"load": Normal(mean=Interval(2, 6), std=1)})
    >>> upper = Sensitivity(problem, "load.mean").solve().cut(0).upper
    >>> round(upper.value, 6), round(upper.at["load.mean"], 3)
    (0.398942, 5.0)
    """

    def __init__(
        self,
        problem: Problem,
        parameter: str,
        method: str = "form",
        cov: float | None = None,
        samples: int | None = None,
        *,
        frozen: bool = False,
    ) -> None:
        super().__init__(problem)
        self.quantity = f"dpf/d{parameter}"
        self._require_random()
        self.problem, self.parameter = _varying(problem, parameter), parameter
        self.method = choose("method", method, ("auto", "form", "importance")).replace(
            "auto", "form"
        )
        self.cov = None if cov is None else positive("cov", cov)
        self.samples = None if samples is None else whole("samples", samples, least=2)
        self.frozen = switch("frozen", frozen)
        if cov is not None and samples is not None:
            raise InputError("give either cov or samples, not both")
        if self.method == "form" and (cov is not None or samples is not None):
            raise InputError("method form draws no samples, so it takes neither cov nor samples")
        if self.method == "importance" and self.frozen:
            raise InputError(
                "method importance samples the limit state itself, and freezes nothing"
            )

    def _analysis(self, run: Run) -> Analysis:
        if self.method == "importance":
            from optrel.methods.sensitivity.sampled import Sampled

            return Sampled(run, self.parameter, self.cov, self.samples)
        measure = measures.sensitivity(self.parameter)
        return FirstOrder(Linearisation(run, [measure], self.frozen), measure)


def _varying(problem: Problem, parameter: str) -> Problem:
    """The problem, in which a constant that is to be differentiated has become an interval."""
    sources = resolved(problem).transform.sources
    own = [f"{name}.{key}" for name, keys in sources.items() for key in keys]
    known = list(dict.fromkeys([*own, *problem.imprecise, *resolved(problem).constants]))
    if not isinstance(parameter, str) or parameter not in known:
        variable = str(parameter).partition(".")[0]
        if variable in sources:
            known = [f"{variable}.{key}" for key in sources[variable]]
        raise InputError(
            f"'{parameter}' is no parameter of the problem.{suggest(parameter, known)} "
            f"The choices are: {', '.join(known[:30])}."
        )
    if parameter not in resolved(problem).constants:
        return problem
    value = resolved(problem).constants[parameter]
    return problem.set(**{parameter: Interval(value, value)})

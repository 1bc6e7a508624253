"""The methods of the failure probability."""

from optrel.limit_states.black_box import BlackBox
from optrel.methods.auto import AutoForFreeBoxes, AutoMethod
from optrel.methods.base import Method
from optrel.methods.evidence.analysis import EvidenceMethod
from optrel.methods.hdmr.method import HdmrMethod
from optrel.methods.index.form import FormMethod
from optrel.methods.integration.quadrature import QuadratureMethod
from optrel.methods.integration.sorm import SormMethod
from optrel.methods.intervening.method import InterveningMethod
from optrel.methods.kriging.method import KrigingMethod
from optrel.methods.sampling.method import SamplingMethod
from optrel.problem import Problem, resolved

METHODS: dict[str, Method] = {
    "auto": AutoMethod(),
    "form": FormMethod(),
    "sorm": SormMethod(),
    "monte-carlo": SamplingMethod(),
    "importance": SamplingMethod(),
    "line": SamplingMethod(),
    "subset": SamplingMethod(),
    "quadrature": QuadratureMethod(),
    "linear": InterveningMethod(),
    "intervening": InterveningMethod(),
    "hdmr": HdmrMethod(),
    "adaptive": KrigingMethod(),
}
NOTIONS = ("strong", "irrelevance", "random-set", "random-set-irrelevance")


def method_for(problem: Problem, name: str, independence: str, samples: int | None) -> Method:
    """The method of this name, unless the bound is a nested expectation over sets."""
    random, g = resolved(problem).transform.random, problem.limit_state
    # The four notions are compared by one integral, also where two of them need no nesting.
    is_compared = bool(problem.model_variables) or independence == "strong"
    is_small = len(random) <= 2 and samples is None
    is_quick = not isinstance(g, BlackBox) or g.vectorized
    sets = resolved(problem).evidence
    if sets and set(sets) <= set(random) and independence == "random-set":  # free p-boxes alone
        if name == "adaptive":
            return METHODS[name]
        if name == "auto" and resolved(problem).formula is None:
            return AutoForFreeBoxes()
    if (
        sets
        or (name == "auto" and is_compared and is_small and is_quick)
        or "irrelevance" in independence
        or not random
    ):
        return EvidenceMethod()
    return METHODS[name]

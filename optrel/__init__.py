"""Reliability bounds under imprecise knowledge.

Names are imported on first use, so that ``import optrel`` and ``optrel --help`` stay quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "BlackBox": "limit_states.black_box",
    "Bound": "results.bound",
    "Command": "limit_states.command",
    "Cut": "results.bound",
    "Ellipsoid": "inputs.ellipsoid",
    "Exponential": "inputs.distributions",
    "FailureProbability": "formulations.failure_probability",
    "FailureRegion": "formulations.evidence.region",
    "Fuzzy": "inputs.sets",
    "Gamma": "inputs.distributions",
    "Gumbel": "inputs.distributions",
    "Importance": "formulations.importance",
    "InputError": "errors",
    "Interval": "inputs.sets",
    "JointRandomSet": "inputs.random_sets",
    "Lognormal": "inputs.distributions",
    "NonProbabilisticIndex": "formulations.non_probabilistic_index",
    "Normal": "inputs.distributions",
    "OptrelError": "errors",
    "Problem": "problem",
    "RandomSet": "inputs.random_sets",
    "ReliabilityIndex": "formulations.reliability_index",
    "Response": "formulations.response",
    "Result": "results.result",
    "SciPyDistribution": "inputs.scipy_family",
    "Sensitivities": "formulations.sensitivities",
    "Sensitivity": "formulations.sensitivity",
    "Uniform": "inputs.distributions",
    "UnsupportedError": "errors",
    "Weibull": "inputs.distributions",
    "load": "files",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "solvers":
        return import_module("optrel.solvers")
    if name not in _HOMES:
        from optrel.errors import suggest

        raise AttributeError(f"optrel has no '{name}'.{suggest(name, _HOMES)}")
    value = getattr(import_module(f"optrel.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "solvers"]

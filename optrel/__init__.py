"""Reliability bounds under imprecise knowledge.

Names are imported on first use, so that ``import optrel`` and ``optrel --help`` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from optrel.version import __version__ as __version__

if TYPE_CHECKING:
    from optrel import solvers as solvers
    from optrel import studies as studies
    from optrel.errors import InputError as InputError
    from optrel.errors import OptrelError as OptrelError
    from optrel.errors import UnsupportedError as UnsupportedError
    from optrel.files import load as load
    from optrel.formulations.design import Design as Design
    from optrel.formulations.failure_probability import FailureProbability as FailureProbability
    from optrel.formulations.importance import Importance as Importance
    from optrel.formulations.non_probabilistic_index import (
        NonProbabilisticIndex as NonProbabilisticIndex,
    )
    from optrel.formulations.parameter_sweep import Sweep as Sweep
    from optrel.formulations.reliability_index import ReliabilityIndex as ReliabilityIndex
    from optrel.formulations.response import Response as Response
    from optrel.formulations.sensitivities import Sensitivities as Sensitivities
    from optrel.formulations.sensitivity import Sensitivity as Sensitivity
    from optrel.inputs.distributions.by_ends import Exponential as Exponential
    from optrel.inputs.distributions.by_ends import Uniform as Uniform
    from optrel.inputs.distributions.named import Gamma as Gamma
    from optrel.inputs.distributions.named import Gumbel as Gumbel
    from optrel.inputs.distributions.named import Lognormal as Lognormal
    from optrel.inputs.distributions.named import Normal as Normal
    from optrel.inputs.distributions.named import Weibull as Weibull
    from optrel.inputs.distributions.scipy_family import SciPyDistribution as SciPyDistribution
    from optrel.inputs.sets.ellipsoid import Ellipsoid as Ellipsoid
    from optrel.inputs.sets.fuzzy import Fuzzy as Fuzzy
    from optrel.inputs.sets.fuzzy import Interval as Interval
    from optrel.inputs.sets.random_sets import JointRandomSet as JointRandomSet
    from optrel.inputs.sets.random_sets import RandomSet as RandomSet
    from optrel.limit_states.black_box import BlackBox as BlackBox
    from optrel.limit_states.command.program import Command as Command
    from optrel.limit_states.target import Target as Target
    from optrel.methods.evidence.region import FailureRegion as FailureRegion
    from optrel.problem import Problem as Problem
    from optrel.results.bound import Bound as Bound
    from optrel.results.bound import Cut as Cut
    from optrel.results.result import Result as Result

_HOMES = {
    "BlackBox": "limit_states.black_box",
    "Bound": "results.bound",
    "Command": "limit_states.command.program",
    "Cut": "results.bound",
    "Design": "formulations.design",
    "Ellipsoid": "inputs.sets.ellipsoid",
    "Exponential": "inputs.distributions.by_ends",
    "FailureProbability": "formulations.failure_probability",
    "FailureRegion": "methods.evidence.region",
    "Fuzzy": "inputs.sets.fuzzy",
    "Gamma": "inputs.distributions.named",
    "Gumbel": "inputs.distributions.named",
    "Importance": "formulations.importance",
    "InputError": "errors",
    "Interval": "inputs.sets.fuzzy",
    "JointRandomSet": "inputs.sets.random_sets",
    "Lognormal": "inputs.distributions.named",
    "NonProbabilisticIndex": "formulations.non_probabilistic_index",
    "Normal": "inputs.distributions.named",
    "OptrelError": "errors",
    "Problem": "problem",
    "RandomSet": "inputs.sets.random_sets",
    "ReliabilityIndex": "formulations.reliability_index",
    "Response": "formulations.response",
    "Result": "results.result",
    "SciPyDistribution": "inputs.distributions.scipy_family",
    "Sensitivities": "formulations.sensitivities",
    "Sensitivity": "formulations.sensitivity",
    "Sweep": "formulations.parameter_sweep",
    "Target": "limit_states.target",
    "Uniform": "inputs.distributions.by_ends",
    "UnsupportedError": "errors",
    "Weibull": "inputs.distributions.named",
    "load": "files",
}

_PACKAGES = ("solvers", "studies")
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"optrel.{name}")
    if name not in _HOMES:
        from optrel.errors import suggest

        raise AttributeError(f"optrel has no '{name}'.{suggest(name, _HOMES)}")
    value = getattr(import_module(f"optrel.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]

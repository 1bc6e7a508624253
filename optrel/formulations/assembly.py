"""A Result, from the cuts and from the log of the run that found them."""

import sys
from dataclasses import replace

from optrel.formulations.statement import Statement
from optrel.methods.base import Analysis
from optrel.problem import resolved
from optrel.programs.run import Run
from optrel.results.bound import Bound, Cut
from optrel.results.digits import beta_of
from optrel.results.result import Result
from optrel.results.verdict import only_mode
from optrel.version import __version__

_MOST_NAMED = 20  # variables in one warning
_PACKAGES = ("numpy", "scipy", "pyomo.version", "cyipopt", "pygad", "pyscipopt")


def result_of(quantity: str, analysis: Analysis, cuts: list[Cut]) -> Result:
    run, evaluator, log = analysis.run, analysis.run.evaluator, analysis.run.log
    served = set(resolved(run.problem).arguments) | set(run.transform.shaping)
    statement, unused = Statement(run.problem), [n for n in evaluator.inputs if n not in served]
    if unused and not only_mode(statement):  # the other modes may use them
        names = ", ".join(unused[:_MOST_NAMED])
        log.warn(f"The limit state does not use: {names}. Check whether it should.")
    cuts = [Cut(c.alpha, *(_reported(b, quantity, run) for b in (c.lower, c.upper))) for c in cuts]
    return Result(
        quantity,
        analysis.method,
        ", ".join(log.solvers) or "none",
        run.seed,
        run.budget.calls,
        tuple(cuts),
        title=run.problem.title,
        reasons=tuple(log.reasons),
        warnings=(
            *(warning for warning, is_first in log.warnings.items() if is_first),
            *run.transform.fit_warnings,
            *evaluator.notes,
            *evaluator.warnings,
            *(warning for warning, is_first in log.warnings.items() if not is_first),
        ),
        details={**evaluator.details(), **log.details},
        versions=versions_of(run),
        problem=statement,
    )


def _reported(bound: Bound | None, quantity: str, run: Run) -> Bound | None:
    if bound is None or bound.value is None:
        return bound
    beta = beta_of(bound.value) if quantity == "pf" else bound.beta
    return replace(bound, at=run.space.stated(bound.at), beta=beta)


def versions_of(run: Run) -> dict[str, str]:
    """optrel's version, and those of Python and of the packages that the run used."""
    versions = {"optrel": __version__, "python": sys.version.split()[0]}
    for name in _PACKAGES:
        if name in sys.modules and (name in _PACKAGES[:3] or _used(name, run)):
            versions[name.split(".")[0]] = str(getattr(sys.modules[name], "__version__", ""))
    return versions


def _used(package: str, run: Run) -> bool:
    back_end = {"cyipopt": "ipopt", "pygad": "ga", "pyscipopt": "scip"}[package]
    return any(back_end in name for name in run.log.solvers)

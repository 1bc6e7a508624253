"""A method with its settings, and the labels of back-ends."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass
from typing import Any

from optrel.errors import InputError, UnsupportedError, choose
from optrel.files.analysis import formulation_for
from optrel.formulations.base import Formulation
from optrel.formulations.design import Design
from optrel.formulations.question import restated
from optrel.inputs.numbers import listed, names_of
from optrel.problem import Problem
from optrel.solvers.base import Solver
from optrel.solvers.selection import BACK_ENDS
from optrel.studies.case import Case


@dataclass(frozen=True)
class Method:
    """A method with `cov`, `samples` and `options` of its own.

    `solvers` takes the place of the study's back-ends for this method. `label` names it in the
    report; by default that is the name with the settings.

    >>> Method("importance", samples=500).label
    'importance(samples=500)'
    """

    name: str = "auto"
    _: KW_ONLY
    label: str = ""
    cov: float | None = None
    samples: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    solvers: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"a method is a name or a Method, not {self.name!r:.60}")
        if not isinstance(self.options, Mapping):
            raise InputError(f"the options of a method are a table, not {self.options!r:.60}")
        settings = {"cov": self.cov, "samples": self.samples, **self.options}
        label = self.label or _with(self.name, {k: v for k, v in settings.items() if v is not None})
        vars(self).update(
            label=names_of("labels", [label])[0],
            options=dict(self.options),
            solvers=None if self.solvers is None else labelled(self.solvers),
        )

    def _formulation(self, case: Case, problem: Problem | None = None) -> Formulation | Design:
        if case.design:
            if self.samples is not None or self.options:
                raise UnsupportedError("a design takes neither samples nor options")
            return restated(case.design, problem or case.problem, self.name, self.cov)
        return formulation_for(
            problem or case.problem,
            case.quantity,
            self.name,
            independence=case.independence,
            cov=self.cov,
            samples=self.samples,
            options=self.options,
        )


def several(what: str, given: Any, *single: type) -> list[Any]:
    """A list that is not empty. One item of a `single` kind may stand without brackets."""
    items = [given] if isinstance(given, single) else listed(what, given)
    if not items:
        raise InputError(f"the list of {what} is empty")
    return items


def labelled(solvers: Any) -> dict[str, Solver | str]:
    """Back-ends by label, from a list of them or from a mapping that gives the labels."""
    is_named = isinstance(solvers, Mapping)
    given = several("solvers", solvers.values() if is_named else solvers, str, Solver)
    checked = [_checked(solver) for solver in given]
    labels = names_of(
        "the labels of the solvers", solvers.keys() if is_named else map(label_of, checked)
    )
    return dict(zip(labels, checked, strict=True))


def label_of(solver: Solver | str) -> str:
    """The name of a back-end, with the numbers among its options that are not the default."""
    if isinstance(solver, str):
        return solver
    return _with(solver.name, _changed(solver))


def _changed(solver: Any) -> dict[str, Any]:
    changed: dict[str, Any] = {}
    for option in fields(solver) if is_dataclass(solver) else ():
        value = getattr(solver, option.name, None)
        if isinstance(value, Solver):
            changed |= _changed(value)
        elif isinstance(value, int | float | str) and value != option.default:
            changed[option.name] = value
    return changed


def _checked(solver: Any) -> Solver | str:
    # One that is not installed is no mistake in the study: its runs are refused.
    if isinstance(solver, str):
        return choose("solver", solver, ["auto", *BACK_ENDS])
    if not isinstance(solver, Solver):
        raise InputError(
            f"a solver is a name or an instance of optrel.solvers.Solver, not {solver!r:.60}"
        )
    return solver


def _with(name: str, settings: Mapping[str, Any]) -> str:
    shown = ", ".join(f"{key}={value}" for key, value in settings.items())
    return f"{name}({shown})" if shown else name

"""The runs that are done, kept in a file so that a study can resume."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from optrel.errors import InputError, check_format
from optrel.execution.callee import Callee
from optrel.execution.fingerprint import Fingerprint
from optrel.files.keys import within
from optrel.formulations.question import terms
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.model_key import ModelKey
from optrel.limit_states.system import SERIES
from optrel.problem import Problem
from optrel.results.records import plain
from optrel.studies.trial import Record, Trace, Trial
from optrel.version import __version__

FORMAT = 1


class Journal:
    """One line of JSON for each run, under a key that changes with anything that bears on the run.

    Labels, references and tolerances do not: to change them costs no run.
    """

    def __init__(self, path: Path, trials: Sequence[Trial]) -> None:
        self.path, self.keys = path, _keys(trials)

    def read(self) -> dict[int, Record]:
        """The records of these trials, by their place. A line that was cut short is passed over."""
        try:
            with self.path.open("a+b") as file:
                file.seek(0)
                lines = file.readlines()
                if lines and not lines[-1].endswith(b"\n"):
                    file.write(b"\n")
        except OSError as error:
            raise InputError(f"cannot write '{self.path}': {error.strerror}") from None
        found: dict[str, Record] = {}
        for line in lines:
            try:
                entry = json.loads(line)
                stored = entry["format"]
            except (ValueError, TypeError, KeyError):
                continue
            with within(self.path):
                check_format(stored, FORMAT)
            with suppress(ValueError, TypeError, KeyError):
                found[entry["key"]] = _record(entry["record"])
        return {place: found[key] for place, key in enumerate(self.keys) if key in found}

    def add(self, place: int, record: Record) -> None:
        line = {"format": FORMAT, "key": self.keys[place], "record": plain(asdict(record))}
        try:
            with self.path.open("ab", buffering=0) as file:
                file.write(f"{json.dumps(line)}\n".encode())
        except OSError as error:
            raise InputError(f"cannot write '{self.path}': {error.strerror}") from None


def _record(stored: dict[str, Any]) -> Record:
    """An infinity is stored as text."""
    for trace in stored["traces"]:
        trace["value"] = None if trace["value"] is None else float(trace["value"])
        trace["ci"] = trace["ci"] and [float(edge) for edge in trace["ci"]]
        trace["values"] = [float(value) for value in trace["values"]]
    stored["traces"] = [Trace(**trace) for trace in stored["traces"]]
    return Record(**stored)


def _keys(trials: Sequence[Trial]) -> list[str]:
    problems = {id(trial.case.problem): trial.case.problem for trial in trials}
    solvers = {id(trial.solver): trial.solver for trial in trials}
    digests = {key: _identity(problem) for key, problem in problems.items()}
    digests |= {key: Fingerprint().digest(solver) for key, solver in solvers.items()}
    keys = []
    for trial in trials:
        case, method = trial.case, trial.method
        question: list[Any] = [digests[id(case.problem)], case.quantity, case.independence]
        question.append(trial.alphas)
        question += [[terms(case.design), case.design.target]] if case.design else []
        how = [method.name, method.cov, method.samples, method.options, digests[id(trial.solver)]]
        limits = [trial.seed, trial.max_calls, trial.time_limit, trial.black_box]
        keys.append(Fingerprint().digest([__version__, question, how, limits]).hex()[:32])
    return keys


def _identity(problem: Problem) -> bytes:
    """A digest of the inputs and of g, with its code and files where it is no formula."""
    g = problem.limit_state
    if not isinstance(g, str | Mapping):
        box = g if isinstance(g, BlackBox) else BlackBox(g)
        code = ModelKey(box, Callee(box.function, (), {}, box.vectorized), Path()).first
        g = f"{code} {box is g} {box.noise}"
    inputs = problem.variables, problem.parameters, problem.ellipsoids, problem.random_sets
    links = problem.definitions, problem.correlations, problem.model_variables
    system = [problem.system] * (problem.system != SERIES)  # so that earlier keys still hold
    return Fingerprint().digest([g, inputs, links, *system])

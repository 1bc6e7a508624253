"""A study: every contender on every case, with every seed."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from optrel.errors import InputError
from optrel.files.keys import within
from optrel.formulations.progress import Report
from optrel.formulations.question import Question
from optrel.inputs.numbers import whole
from optrel.paths import path_of
from optrel.studies.case import Case
from optrel.studies.findings import Findings
from optrel.studies.journal import Journal
from optrel.studies.method import Method
from optrel.studies.plan import MOST_RUNS, cases_of, contenders_of, seeds_of, tolerance_for
from optrel.studies.runner import perform_all
from optrel.studies.scoring import score
from optrel.studies.study_file import arguments_in
from optrel.studies.trial import Trial

_FILES = {
    "runs.csv": Findings.to_csv,
    "bounds.csv": Findings.bounds_to_csv,
    "report.html": Findings.to_html,
}


class Study:
    """Each of `methods` with each of `solvers`, under each budget, on each of `problems`.

    A problem is a Case, a Problem, a Design, or a name or a tag of the `collection`. `quantities`
    picks among the built-in cases, and says what to ask of a Problem. `solvers` is a list of names
    and back-ends, or a mapping from labels to them. `seeds` is a list, or a number n for 1 to n.
    Each run solves the levels `alpha`, or as many `levels`; by default only alpha 0.

    `max_calls` and `time_limit` hold for each run, and may be lists. A bound is right if its error
    is within `tolerance`: a number, or one for each quantity. With `black_box`, each limit state
    is only ever called at one point at a time, so that gradients cost calls.

    >>> findings = Study("ridges", solvers=["vertex", "de"]).run(workers=0)
    >>> [(row["solver"], row["unsafe"]) for row in findings.runs]
    [('vertex', True), ('de', False)]
    """

    def __init__(
        self,
        problems: Any,
        *,
        quantities: str | Iterable[str] | None = None,
        methods: Any = "auto",
        solvers: Any = "auto",
        seeds: int | Iterable[int] = 1,
        levels: int | None = None,
        alpha: float | Iterable[float] | None = None,
        max_calls: int | Iterable[int] | None = None,
        time_limit: float | Iterable[float] = 600,
        tolerance: float | Mapping[str, float] | None = None,
        black_box: bool = False,
        title: str = "Solver study",
    ) -> None:
        if not isinstance(title, str):
            raise InputError(f"the title must be text, not {title!r:.60}")
        if not isinstance(black_box, bool):
            raise InputError(f"black_box must be true or false, not {black_box!r:.60}")
        self.title, self.cases = title, tuple(cases_of(problems, quantities))
        self._tolerance = tolerance_for(self.cases, tolerance)
        contenders = contenders_of(self.cases, methods, solvers, max_calls, time_limit)
        numbers = seeds_of(seeds)
        if len(numbers) * len(self.cases) * len(contenders) > MOST_RUNS:
            raise InputError(f"the study has more runs than the limit of {MOST_RUNS:,}")
        alpha = 0 if alpha is None and levels is None else alpha
        alphas = {case.label: _alphas(case, levels, alpha) for case in self.cases}
        # Seed by seed, so that a study that is cut short has seen as many cases as it could.
        self._trials = [
            Trial(case=case, seed=seed, alphas=alphas[case.label], black_box=black_box, **contender)
            for seed, case, contender in itertools.product(numbers, self.cases, contenders)
        ]

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Study:
        """The study in a TOML file."""
        file = path_of("a study file", path)
        with within(file):
            return cls(**arguments_in(file))

    def __len__(self) -> int:
        """The number of runs."""
        return len(self._trials)

    def run(
        self,
        output: str | PathLike[str] | None = None,
        *,
        workers: int = 1,
        resume: bool = True,
        progress: Report | None = None,
    ) -> Findings:
        """Make the runs, in as many processes as `workers`; with 0, in this one.

        The folder `output` gets runs.csv, bounds.csv, report.html, and a journal of the runs that
        are done. With `resume`, those are not made again. Ctrl-C ends the study with what it has.
        `progress` is a function of (runs done, runs in all).
        """
        count, trials = whole("workers", workers, least=0), self._trials
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function, not {progress!r:.60}")
        report = progress or (lambda done, total: None)
        folder = None if output is None else _prepared(path_of("output", output))
        journal = Journal(folder / "journal.jsonl", trials) if folder else None
        stored = journal.read() if journal else {}
        # A refusal costs little, and what was missing may have been installed since.
        records = {i: r for i, r in stored.items() if resume and r.status != "refused"}
        waiting = [place for place in range(len(trials)) if place not in records]
        with suppress(KeyboardInterrupt), closing(perform_all(trials, waiting, count)) as ended:
            report(len(records), len(trials))
            for place, record in ended:
                records[place] = record
                if journal:
                    journal.add(place, record)
                report(len(records), len(trials))
        runs = [(trials[place], records[place]) for place in sorted(records)]
        findings = Findings(self.title, score(runs, self._tolerance), len(trials))
        if folder and runs:
            _write(findings, folder)
        return findings


def _alphas(case: Case, levels: int | None, alpha: Any) -> tuple[float, ...]:
    return Question(Method()._formulation(case)).alphas(levels, alpha)


def _prepared(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"cannot make the folder '{folder}': {reason}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in '{folder}': it is read-only")
    for name in _FILES:
        if (folder / name).is_dir():
            raise InputError(f"cannot write '{folder / name}': it is a folder")
    return folder


def _write(findings: Findings, folder: Path) -> None:
    """What an interrupted study found goes beside the files of an earlier one, not over them."""
    for name, write in _FILES.items():
        partial = folder / name.replace(".", ".partial.")
        write(findings, folder / name if findings.is_complete else partial)
        if findings.is_complete and partial.is_file():
            partial.unlink()

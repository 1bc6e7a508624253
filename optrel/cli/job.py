"""A problem file and the command line, merged."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from optrel.cli.flags import command_of, flags_of
from optrel.cli.outputs import Outputs
from optrel.cli.streams import tell
from optrel.errors import InputError, choose
from optrel.files.analysis import default_quantity, formulation_for, solver_for
from optrel.files.problem_file import read
from optrel.files.settings import Settings, overridden
from optrel.formulations.base import Formulation
from optrel.problem import Problem
from optrel.results.bound import SIDES

_OF_METHOD = ("method", "independence", "cov", "samples", "options")
_Answer = TypeVar("_Answer", bound=Any)


@dataclass(frozen=True)
class Job:
    """The problem, the flags, and what they leave of the file's `[analysis]`."""

    FILES: ClassVar = ("csv", "plot", "report")

    problem: Problem
    flags: Settings
    inherited: Settings
    sources: tuple[Path, ...]
    stated: Settings  # the file's `[analysis]` in full
    arguments: argparse.Namespace
    design: dict[str, Any] | None = None  # the file's `[design]`

    @property
    def settings(self) -> Settings:
        return self._merged(())

    def _merged(self, without: tuple[str, ...]) -> Settings:
        kept = {key: value for key, value in self.inherited.items() if key not in without}
        tables = {k: kept[k] | v for k, v in self.flags.items() if k in kept}
        return kept | self.flags | tables

    def _changes(self, key: str, default: str) -> bool:
        """Whether a flag chooses something else than the file does."""
        return self.flags.get(key) not in (None, self.stated.get(key, default))

    def outputs(self, unused: Iterable[str] = ()) -> Outputs:
        """The file's `unused` settings belong to `optrel solve`, and are left out with a note."""
        left = [key for key in unused if key in self.inherited and key not in self.flags]
        outputs = Outputs({k: v for k, v in self.settings.items() if k not in left}, self.sources)
        _note_left_out(left)
        return outputs

    def signed(self, answer: _Answer, results: Sequence[Any]) -> _Answer:
        """The answer with the `command` that repeats it. Its `results` have a seed and a method."""
        settled: dict[str, Any] = {"seed": results[0].seed}
        # The one choice of `auto` that may depend on the clock.
        if all(result.method == "adaptive" for result in results):
            settled["method"] = "adaptive"
        return replace(answer, command=command_of(self.arguments, **settled))

    def formulation(self) -> Formulation:
        return self._chosen()[0]

    def formulator(self) -> Callable[[Problem], Formulation]:
        """What makes this job's formulation, for a problem with other values."""
        return partial(_formulation, settings=self._chosen()[1])

    def _chosen(self) -> tuple[Formulation, Settings]:
        """Where flags choose another formulation, what the file has for its own gives way."""
        quantity = self._changes("quantity", default_quantity(self.problem))
        # The notion of independence says what is computed, so it outlasts a change of method.
        loose = [k for k in _OF_METHOD if k in self.inherited and (quantity or k != "independence")]
        spare = len(loose) if quantity or self._changes("method", "auto") else 0
        refusals = []
        for without in (c for count in range(spare + 1) for c in combinations(loose, count)):
            settings = self._merged(without)
            try:
                formulation = _formulation(self.problem, settings)
            except InputError as error:
                refusals.append(error)
                continue
            _note_left_out(without)
            return formulation, settings
        raise refusals[-1]

    @contextmanager
    def solving(self) -> Iterator[dict[str, Any]]:
        """The keywords of `Formulation.solve`, with the scheduler connected."""
        foreign = self._changes("solver", "auto") and "solver_options" in self.inherited
        if foreign:
            tell("note: the file's solver_options belong to another solver, and were left out")
        settings = self._merged(("solver_options",) if foreign else ())
        same = ("levels", "alpha", "max_calls", "time_limit", "workers", "cache", "prove")
        options = {key: settings[key] for key in same if key in settings}
        if (side := choose("side", settings.get("side", "both"), (*SIDES, "both"))) != "both":
            options["side"] = side
        options["rng"] = settings.get("seed")
        options["solver"] = solver_for(settings.get("solver"), settings.get("solver_options"))
        idle = [key for key in ("workers", "scheduler", "cache") if key in settings]
        if idle and isinstance(self.problem.limit_state, str | Mapping):
            tell(f"note: a formula has no use for {' or '.join(idle)}; only a black box has")
        with ExitStack() as stack:
            if "scheduler" in settings:
                from optrel.execution.workers import dask_executor

                options["workers"] = stack.enter_context(dask_executor(settings["scheduler"]))
            yield options


def job_of(arguments: argparse.Namespace) -> Job:
    flags = flags_of(arguments)
    file = read(arguments.file)
    problem, inherited = file.problem, overridden(file.settings, flags)
    if "set" in flags:
        problem = problem.set(**flags["set"])
    if (mode := (inherited | flags).get("mode")) is not None:
        problem = problem.mode(mode)
    return Job(problem, flags, inherited, file.sources, file.settings, arguments, file.design)


def _formulation(problem: Problem, settings: Settings) -> Formulation:
    given = {key: settings.get(key) for key in _OF_METHOD}
    if wants_all_notions(settings):
        given["independence"] = "random-set"
    return formulation_for(problem, settings.get("quantity"), **given)


def _note_left_out(keys: Sequence[str]) -> None:
    if keys:
        tell(f"note: the file's {' and '.join(keys)} would not apply, and was left out")


def wants_all_notions(settings: Settings) -> bool:
    return str(settings.get("independence")).strip().casefold() == "all"

"""A problem file and the command line, merged."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from optrel.cli.flags import flags_of
from optrel.cli.streams import tell
from optrel.errors import InputError
from optrel.files.analysis import default_quantity, formulation_for, solver_for
from optrel.files.problem_file import read
from optrel.files.settings import Settings, overridden
from optrel.formulations.base import Formulation
from optrel.problem import Problem

_OF_METHOD = ("method", "independence", "cov", "samples", "options")


@dataclass(frozen=True)
class Job:
    """The problem, the flags, and what they leave of the file's `[analysis]`."""

    problem: Problem
    flags: Settings
    inherited: Settings
    sources: tuple[Path, ...]
    stated: Settings  # the file's `[analysis]` in full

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

    def formulation(self) -> Formulation:
        """The formulation. Where flags choose another, what the file has for its own gives way."""
        quantity = self._changes("quantity", default_quantity(self.problem))
        # The notion of independence says what is computed, so it outlasts a change of method.
        loose = [k for k in _OF_METHOD if k in self.inherited and (quantity or k != "independence")]
        spare = len(loose) if quantity or self._changes("method", "auto") else 0
        refusals = []
        for without in (c for count in range(spare + 1) for c in combinations(loose, count)):
            try:
                formulation = self._formulation(self._merged(without))
            except InputError as error:
                refusals.append(error)
                continue
            if without:
                tell(f"note: the file's {' and '.join(without)} would not apply, and was left out")
            return formulation
        raise refusals[-1]

    def _formulation(self, settings: Settings) -> Formulation:
        given = {key: settings.get(key) for key in _OF_METHOD}
        if wants_all_notions(settings):
            given["independence"] = "random-set"
        return formulation_for(self.problem, settings.get("quantity"), **given)

    @contextmanager
    def solving(self) -> Iterator[dict[str, Any]]:
        """The keywords of `Formulation.solve`, with the scheduler connected."""
        foreign = self._changes("solver", "auto") and "solver_options" in self.inherited
        if foreign:
            tell("note: the file's solver_options belong to another solver, and were left out")
        settings = self._merged(("solver_options",) if foreign else ())
        same = ("levels", "alpha", "max_calls", "time_limit", "workers", "cache")
        options = {key: settings[key] for key in same if key in settings}
        options["rng"] = settings.get("seed")
        options["solver"] = solver_for(settings.get("solver"), settings.get("solver_options"))
        idle = [key for key in ("workers", "scheduler", "cache") if key in settings]
        if idle and isinstance(self.problem.limit_state, str):
            tell(f"note: a formula has no use for {' or '.join(idle)}; only a black box has")
        with ExitStack() as stack:
            if "scheduler" in settings:
                from optrel.execution.workers import dask_executor

                options["workers"] = stack.enter_context(dask_executor(settings["scheduler"]))
            yield options


def job_of(arguments: argparse.Namespace) -> Job:
    flags = flags_of(arguments)
    file = read(arguments.file)
    return Job(file.problem, flags, overridden(file.settings, flags), file.sources, file.settings)


def wants_all_notions(settings: Settings) -> bool:
    return str(settings.get("independence")).strip().casefold() == "all"
